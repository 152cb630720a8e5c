//! Any setup of gdnsd gets an error, or is converted; all that is said of it can be shown.

use usher::unstable::{Diagnostics, convert_gdnsd};

use crate::files::{NEXT_FILE, check_outcome, check_shown, folder};

/// A level down, so that `..` is still the input's own folder.
const FILES: [&str; 4] = ["etc/config", "etc/zones/example.org", "etc/admin_state", "etc/part"];

pub fn check(bytes: &[u8]) {
    if may_name_other_files(bytes) {
        return;
    }
    let contents = bytes.split(|&byte| byte == NEXT_FILE).chain(std::iter::repeat(&[][..]));
    let folder = folder(&Vec::from_iter(FILES.into_iter().zip(contents)));
    match convert_gdnsd(&folder.path().join("etc"), Some(&folder.path().join(FILES[2]))) {
        Ok(converted) => {
            converted.notes.iter().for_each(check_shown);
            let mut diagnostics = Diagnostics::default();
            check_outcome(&converted.check(folder.path(), &mut diagnostics), &diagnostics);
        }
        Err(error) => check_shown(&error),
    }
}

/// A slash may stand only where a prefix or a server's state has one, and never in an escape.
fn may_name_other_files(bytes: &[u8]) -> bool {
    let is_within_word = |at: usize| at > 0 && (bytes[at - 1].is_ascii_alphanumeric() || bytes[at - 1] == b':');
    let has_root = (0..bytes.len()).any(|at| bytes[at] == b'/' && !is_within_word(at));
    has_root || bytes.contains(&0) || bytes.windows(4).any(|escape| escape == br"\047")
}

//! A `.key` and a `.private` file give a key, or an error that can be shown.

use hickory_proto::rr::Name;
use usher::unstable::KeyFile;

use crate::files::{NEXT_FILE, check_shown, folder};

pub fn check(bytes: &[u8]) {
    let contents = bytes.splitn(2, |&byte| byte == NEXT_FILE);
    let folder = folder(&Vec::from_iter(["K.key", "K.private"].into_iter().zip(contents)));
    match KeyFile::read(&Name::from_ascii("example.").unwrap(), &folder.path().join("K")) {
        Ok(key) => assert!(key.stem.starts_with("Kexample.+01")),
        Err(error) => check_shown(&format!("{error:#}")),
    }
}

//! What the targets share that read files.

use std::fs;

use tempfile::TempDir;
use usher::unstable::Diagnostics;

/// Parts the files of one input.
pub const NEXT_FILE: u8 = 0x0c;

/// A new folder with these files in it.
pub fn folder(files: &[(&str, &[u8])]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, contents) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }
    folder
}

/// A reader gives a result or an error, and what it says can be shown.
pub fn check_outcome<T>(result: &Option<T>, diagnostics: &Diagnostics) {
    assert_eq!(result.is_none(), diagnostics.errors() > 0, "{diagnostics}");
    check_shown(diagnostics);
}

pub fn check_shown(message: &impl ToString) {
    let shown = message.to_string();
    assert!(!shown.contains('\x1b'), "a file can steer the terminal: {shown:?}");
}

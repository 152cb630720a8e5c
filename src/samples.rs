//! Finds the frozen samples of what usher stores and sends. See `tests/fixtures/formats/README.md`.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::Value;

/// The Unix time at which the samples of version 1 are set.
pub const TIME: u64 = 1_800_000_000;

pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/formats").join(name)
}

#[track_caller]
pub fn bytes(name: &str) -> Vec<u8> {
    fs::read(path(name)).unwrap()
}

/// All that was read, for types whose fields are private.
pub fn shown(value: &impl Serialize) -> Value {
    serde_json::to_value(value).unwrap()
}

//! Any file is a config or gets errors that can be shown.

use std::path::Path;

use usher::unstable::{Config, Diagnostics, decode_source};

use crate::files::check_outcome;

pub fn check(bytes: &[u8]) {
    let mut diagnostics = Diagnostics::default();
    let config = Config::parse(&decode_source(Path::new("usher.toml"), bytes.to_vec()), &mut diagnostics);
    check_outcome(&config, &diagnostics);
}

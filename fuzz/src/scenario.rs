//! Any file is a scenario or gets errors that can be shown.

use std::path::Path;

use usher::unstable::{Diagnostics, Scenario, decode_source};

use crate::files::check_outcome;

pub fn check(bytes: &[u8]) {
    let mut diagnostics = Diagnostics::default();
    let scenario = Scenario::parse(&decode_source(Path::new("scenario.toml"), bytes.to_vec()), &mut diagnostics);
    check_outcome(&scenario, &diagnostics);
}

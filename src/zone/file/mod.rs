//! Reads zone files (RFC 1035 §5) as people write them for BIND.
//!
//! Every record that comes out holds valid wire data for its type. Faults of the zone as a whole are not looked for.

mod addresses;
mod advice;
mod data;
mod generate;
mod header;
mod layout;
mod lexer;
mod location;
mod presentation;
mod reader;
pub(super) mod service_binding;
#[cfg(test)]
mod tests;
mod wire;

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hickory_proto::rr::Name;

use super::Record;
use crate::config::NamedFile;
use crate::input::{Diagnostic, Diagnostics, ReadError, Source, read_source};
pub use lexer::{Entry, Lexer, bytes_as_saved};
pub use presentation::seconds;
use reader::Reader;
pub use reader::{Limits, MAX_INCLUDE_DEPTH, MAX_INCLUDES};

/// Five times the million records of a very large zone, and little enough that a slip in a `$GENERATE` range cannot
/// take all of a server's memory.
const LIMITS: Limits = Limits { records: 5_000_000, bytes: MAX_ZONE_BYTES as usize };
pub const MAX_ZONE_BYTES: u64 = 512 << 20;

/// Why an entry is wrong. The reader adds the place.
type Fault = Cow<'static, str>;

/// Opens the file that an `$INCLUDE` names.
type Include<'a> = dyn FnMut(&Path) -> Result<Arc<Source>, ReadError> + 'a;

/// Reads a zone file, and the files that it includes, from disk.
pub fn read_file(file: &NamedFile, origin: &Name, diagnostics: &mut Diagnostics) -> Vec<Record> {
    let mut open = |path: &Path| read_source(path, MAX_ZONE_BYTES);
    match open(&file.path) {
        Ok(source) => read(&source, origin, &mut open, diagnostics),
        Err(error) => {
            diagnostics.push(Diagnostic::error(error.to_string()).at(&file.span));
            Vec::new()
        }
    }
}

/// The files that reading this zone would open, at any depth. Faults are left for [`read_file`] to report.
pub fn included_files(path: &Path, origin: &Name) -> Vec<PathBuf> {
    let mut included = Vec::new();
    let is_include = |rest: &str| rest.get(.."INCLUDE".len()).is_some_and(|word| word.eq_ignore_ascii_case("INCLUDE"));
    // Most zones include nothing, and are spared a second parse.
    if let Ok(source) = read_source(path, MAX_ZONE_BYTES)
        && source.text.split('$').skip(1).any(is_include)
    {
        let mut open = |path: &Path| read_source(path, MAX_ZONE_BYTES).inspect(|_| included.push(path.to_owned()));
        read(&source, origin, &mut open, &mut Diagnostics::default());
    }
    included
}

/// Returns the sound records in the order written, and reports every other entry.
///
/// `include` gets each `$INCLUDE` path joined to the folder of the zone's own file, as if BIND ran there. If no such
/// file exists, it gets the path joined to the folder of the included file that names it.
pub fn read(source: &Arc<Source>, origin: &Name, include: &mut Include, diagnostics: &mut Diagnostics) -> Vec<Record> {
    read_within(LIMITS, source, origin, include, diagnostics)
}

/// As [`read`], with other limits.
pub fn read_within(
    limits: Limits,
    source: &Arc<Source>,
    origin: &Name,
    include: &mut Include,
    diagnostics: &mut Diagnostics,
) -> Vec<Record> {
    Reader::new(limits, include, diagnostics).read(source, origin)
}

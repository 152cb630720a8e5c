//! Reads the files that operators write, and says where and why one is wrong.

mod diagnostic;
mod table;
mod text;

pub use diagnostic::{Diagnostic, Diagnostics, Source, Span};
pub use table::{Cell, Column, MAX_TABLE_BYTES, read_table};
#[cfg(feature = "unstable")]
pub use text::decode_source;
pub use text::{ReadError, read_bytes, read_source};

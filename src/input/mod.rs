//! Reads the files that operators write, and says where and why one is wrong.

mod diagnostic;
mod file;
mod format;
mod lookalike;
mod secrecy;
mod source;
mod table;
mod text;

pub use diagnostic::{Diagnostic, Diagnostics};
pub use file::{ReadError, read_bytes};
pub use lookalike::Lookalike;
pub use secrecy::without_secrets;
pub use source::{Source, Span};
pub use table::{Cell, Column, MAX_TABLE_BYTES, Time, read_table};
#[cfg(feature = "unstable")]
pub use text::decode_source;
pub use text::read_source;

//! Reads the files that operators write, and says where and why one is wrong.

mod diagnostic;
mod text;

pub use diagnostic::{Diagnostic, Diagnostics, Source, Span};
pub use text::{ReadError, decode, read_bytes, read_source};

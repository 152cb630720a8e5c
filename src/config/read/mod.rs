//! Walks a TOML document, keeping on after an error so that one run reports them all.
//!
//! A key is declared by asking a [`Table`] for it with a [`Form`]; any key that nobody asked for is unknown. Readers
//! ask for all their keys whatever the file holds, so a run over empty tables visits every key and its form.
//! [`Table::schema`] is such a run.

mod forms;
mod item;
mod names;
mod outline;
mod syntax;
mod table;

pub use forms::{File, Flag, Integer, List, Located, Number, Text, Time, Word};
pub use item::{Form, Item};
pub use names::{Names, parse_name};
pub use table::{Table, document, excerpt};

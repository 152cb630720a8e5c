//! `[query_log]`.

use super::unique::Seen;
use crate::config::model::{LogOutput, QueryLog};
use crate::config::read::{File, Located, Number, Table};

/// One query a second from the busiest of routers.
const SMALLEST_SAMPLE: f64 = 0.000_001;

/// `None` if it has no output.
pub fn query_log(table: &mut Table) -> Option<QueryLog> {
    let mut seen = Seen::new("path in [query_log]");
    let outputs = LogOutput::ALL.into_iter().filter_map(|output| {
        let (file, item) = table.optional(output.key(), Located(File))?;
        seen.insert(file.path.clone(), item).then_some((output, file))
    });
    let outputs: Vec<_> = outputs.collect();
    let sample = table.optional("sample", Number(SMALLEST_SAMPLE..=1.0)).unwrap_or(1.0);
    (!outputs.is_empty()).then_some(QueryLog { outputs, sample })
}

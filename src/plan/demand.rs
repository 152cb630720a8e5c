//! Demand by prefix and class name, which means the same under any config.

use std::sync::Arc;

use crate::config::{Config, DEFAULT_CLASS, Family, LoadUnit, MAX_CAPACITY, Prefix, parse_bit_rate};
use crate::input::{Column, Diagnostic, Diagnostics, Source, read_table};

const COLUMNS: [Column; 3] = [
    Column::PREFIX,
    Column::required("demand", &["load", "traffic", "qps", "bps"]),
    Column::optional("class", &["traffic_class"]),
];

#[derive(Debug, Clone)]
pub struct Row {
    pub(super) prefix: Prefix,
    /// The prefix as its source spells it.
    pub(super) written: String,
    pub(super) class: String,
    pub(super) demand: f64,
    /// Of the addresses that the clients ask for, where that is known.
    pub(super) family: Option<Family>,
    /// The router's network that the row stands for.
    pub(super) network: Option<KnownNetwork>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct KnownNetwork {
    pub key: u64,
    /// Whether the row's prefix is all of it.
    pub is_one_block: bool,
}

/// Reads `prefix,demand[,class]`. A class must be in `config` or `candidate`. `None` comes with an error.
pub fn read_demand(
    source: &Arc<Source>,
    config: &Config,
    candidate: Option<&Config>,
    diagnostics: &mut Diagnostics,
) -> Option<Vec<Row>> {
    let (mut rows, errors) = (Vec::new(), diagnostics.errors());
    read_table(source, &COLUMNS, diagnostics, |[prefix, amount, class], _| {
        let (written, prefix) = (prefix.text().to_owned(), prefix.parse()?);
        let range = 0.0..=MAX_CAPACITY;
        // Plain capacities may count bits too. A unit in the header is then taken to be theirs.
        let rate = parse_bit_rate(amount.text()).filter(|it| config.load_unit == LoadUnit::Plain && range.contains(it));
        let demand = rate.map_or_else(|| config.load_unit.read(&amount, range), Ok)?;
        let name = class.filled().map_or(DEFAULT_CLASS, |class| class.text());
        if candidate.is_none_or(|candidate| candidate.class_named(name).is_err()) {
            config.class_named(name).map_err(|error| class.invalid(error))?;
        }
        // `abs` turns -0 into 0.
        rows.push(Row { prefix, written, class: name.to_owned(), demand: demand.abs(), family: None, network: None });
        Ok(())
    });
    if rows.is_empty() && diagnostics.errors() == errors {
        let error = Diagnostic::error("the file has no demand").in_file(&source.path);
        diagnostics.push(error.help("each row is prefix,demand or prefix,demand,class"));
    }
    (diagnostics.errors() == errors).then_some(rows)
}

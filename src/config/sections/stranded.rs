//! Warns of rules that leave their clients without any server.

use std::collections::BTreeSet;

use crate::config::model::Config;
use crate::config::prefix::Family;
use crate::input::{Diagnostic, Diagnostics};

/// An `only` rule is obeyed even when none of its clusters can answer, and its clients then get SERVFAIL.
pub fn warn_of_stranded_clients(config: &Config, diagnostics: &mut Diagnostics) {
    let steered: BTreeSet<_> = config.services.iter().map(|service| service.class).collect();
    for id in &steered {
        let class = &config.classes[id.index()];
        for (family, record_type) in [(Family::V4, "A"), (Family::V6, "AAAA")] {
            let mut able = class.clusters.clone();
            let overflows = config.overflows(class, family);
            able.retain(|&it| config.has_address(it, class, family) || overflows && config.host(it).is_some());
            for rule in config.rules.iter().filter(|rule| rule.only && rule.classes.contains(id)) {
                let is_served = able.is_empty() || rule.prefer.iter().any(|it| able.binary_search(it).is_ok());
                let Some(first) = rule.matches.first().filter(|_| !is_served) else { continue };
                let message = format!("this rule's clients get SERVFAIL for {record_type} in class \"{}\"", class.name);
                let help = "none of its clusters has such a server; prefer one that has, or narrow `classes`";
                diagnostics.push(Diagnostic::warning(message).at(&first.span).help(help));
            }
        }
    }
}

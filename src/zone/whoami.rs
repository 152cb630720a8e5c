//! Makes the whoami name exist in its zone, unless something else already answers for it.

use super::name::show;
use super::record::RecordType;
use super::tree::{Found, Zone};
use crate::input::{Diagnostic, Span};

/// `zone` is the innermost one around `name`, and holds its steered names already.
pub(super) fn add(zone: Option<&mut Zone>, name: &[u8], span: &Span) -> Result<(), Diagnostic> {
    let error = |fault: String, help: String| {
        Diagnostic::error(format!("the whoami name {} {fault}", show(name))).at(span).help(help)
    };
    let zone = zone.ok_or_else(|| error("is outside every zone".into(), "add a [[zone]] that holds it".into()))?;
    if let Some(fault) = clash(zone, name) {
        return Err(error(fault, format!("choose a name that {} does not use", show(zone.origin()))));
    }
    if zone.written(name).is_none() {
        zone.add_records(name, &[]);
    }
    Ok(())
}

fn clash(zone: &Zone, name: &[u8]) -> Option<String> {
    match zone.find(name) {
        Found::Cut(cut) => Some(format!("is hidden by the delegation of {}", show(cut.name))),
        Found::Dname(above) => Some(format!("is hidden by the DNAME at {}", show(above.name))),
        Found::Name(node) if node.steering.is_some_and(|(_, serial)| serial.is_some() || node.name == name) => {
            Some("is also a steered name".into())
        }
        Found::Name(node) if node.name == name => {
            let rrset = node.rrset(RecordType::TXT).or_else(|| node.rrset(RecordType::CNAME))?;
            Some(format!("also has a static {} record", rrset.record_type))
        }
        // A wildcard gives way to it, as to any name that exists.
        Found::Name(_) | Found::Nothing => None,
    }
}

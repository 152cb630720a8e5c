//! Reads the domain names of zones and services.

use hickory_proto::rr::Name;

use crate::config::ids::Serial;
use crate::config::model::Pattern;

const SERIAL: &str = "{serial}";
/// RFC 1035, section 2.3.4.
const MAX_LABEL_BYTES: usize = 63;

/// A zone's name, in which a label `*` is a label like any other (RFC 4592, section 2.1.3).
pub fn parse_origin(text: &str) -> Result<Name, String> {
    parse_labels(text, |label| if label == "*" { Ok(()) } else { check_characters(label) })
}

pub fn parse_domain(text: &str) -> Result<Name, String> {
    parse_labels(text, check_characters)
}

/// An absolute name in lower case. The last dot may be left out.
fn parse_labels(text: &str, check: fn(&str) -> Result<(), String>) -> Result<Name, String> {
    let text = text.trim().to_ascii_lowercase();
    if text == "." {
        return Ok(Name::root());
    }
    let labels: Vec<&str> = text.strip_suffix('.').unwrap_or(&text).split('.').collect();
    for label in &labels {
        check(label)?;
        if !(1..=MAX_LABEL_BYTES).contains(&label.len()) {
            return Err(format!("each label between dots has 1 to {MAX_LABEL_BYTES} characters"));
        }
    }
    Name::from_labels(labels.into_iter().map(str::as_bytes)).map_err(|_| too_long())
}

/// A name whose first label may be `*` or hold `{serial}`.
pub fn parse_pattern(text: &str) -> Result<Pattern, String> {
    let text = text.trim().to_ascii_lowercase();
    let (first, rest) = text.split_once('.').unwrap_or((&text, "."));
    if let Some((before, after)) = first.split_once(SERIAL) {
        check_characters(before).and(check_characters(after))?;
        Ok(Pattern::Serial { before: before.to_owned(), after: after.to_owned(), parent: parse_domain(rest)? })
    } else if first == "*" {
        parse_domain(rest)?.prepend_label(&b"*"[..]).map(Pattern::Name).map_err(|_| too_long())
    } else {
        parse_domain(&text).map(Pattern::Name)
    }
}

/// Whether `pattern` is still a legal name with `serial` in it.
pub fn has_room_for(pattern: &Pattern, serial: Serial) -> bool {
    match pattern {
        Pattern::Name(_) => true,
        Pattern::Serial { before, after, parent } => {
            parent.prepend_label(format!("{before}{}{after}", serial.0).as_bytes()).is_ok()
        }
    }
}

fn check_characters(label: &str) -> Result<(), String> {
    // Classless reverse zones (RFC 2317) have a slash in their name.
    match label.chars().find(|&character| !character.is_ascii_alphanumeric() && !"-_/".contains(character)) {
        None => Ok(()),
        Some('*' | '{' | '}') => Err("only the first label of a service's name may be * or hold one {serial}".into()),
        Some(other) if other.is_alphabetic() => Err("write an international name in its xn-- form".into()),
        Some(other) => Err(format!("a domain name cannot hold {other:?}")),
    }
}

fn too_long() -> String {
    "a domain name has at most 253 characters".to_owned()
}

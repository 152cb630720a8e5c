//! Rewrites a zone in gdnsd's dialect as a standard one, keeping its layout and comments.
//!
//! Included files are written into it, since `@Z`, `@F` and `$TTL` make their meaning depend on who includes them.

use std::path::Path;
use std::sync::Arc;

use foldhash::HashSet;
use hickory_proto::rr::Name;

use super::classes::{Answer, Classes};
use super::options::Options;
use super::template;
use super::zone_entry::{Line, commented_out};
use crate::config::{MAX_TTL, Pattern, parse_pattern};
use crate::import::notes::{Note, Notes};
use crate::input::{Diagnostics, Source, read_source};
use crate::zone::{Lexer, MAX_INCLUDE_DEPTH, MAX_INCLUDES, MAX_ZONE_BYTES, read_records, seconds};

const LEFT_OUT: &str = "not imported";

/// An error means that the zone cannot be served at all. Names here are absolute, with their last dot.
pub fn convert(
    path: &Path,
    zone: &str,
    options: &Options,
    classes: &mut Classes,
    notes: &mut Notes,
) -> Result<String, Note> {
    let source = read_source(path, MAX_ZONE_BYTES).map_err(|error| Note::in_file(path, error.to_string()))?;
    let ttl = options.bounded(options.default_ttl);
    let states_ttl = source
        .text
        .lines()
        .find(|it| !it.trim().is_empty() && !it.starts_with(';'))
        .is_some_and(|it| it.starts_with("$TTL"));
    let text = if states_ttl { String::new() } else { format!("$TTL {ttl}\n") };
    let (apex_types, dynamic, steered) = Default::default();
    let mut writer =
        Writer { zone, options, classes, notes, text, last_owner: None, includes: 0, apex_types, dynamic, steered };
    writer.file(&source, zone, ttl, 0)?;
    if let Some(missing) = ["SOA", "NS"].into_iter().find(|&kind| !writer.apex_types.contains(kind)) {
        return Err(Note::in_file(path, format!("there is no usable {missing} record")));
    }
    for (class, ttl, name) in writer.steered {
        writer.classes.list[class].names.entry(ttl).or_default().push(name);
    }
    Ok(writer.text)
}

struct Writer<'a, 'config> {
    zone: &'a str,
    options: &'a Options,
    classes: &'a mut Classes<'config>,
    notes: &'a mut Notes,
    text: String,
    /// What an indented record would inherit in `text`.
    last_owner: Option<String>,
    includes: usize,
    apex_types: HashSet<String>,
    /// The owners of DYNA and DYNC records.
    dynamic: HashSet<String>,
    /// Class, TTL and name.
    steered: Vec<(usize, u32, String)>,
}

/// What holds within one file.
struct Scope<'a> {
    source: &'a Source,
    depth: usize,
    /// `@F`.
    first_origin: &'a str,
    origin: String,
    ttl: u32,
    /// `None` after a record whose owner could not be read.
    owner: Option<String>,
}

impl Writer<'_, '_> {
    fn file(&mut self, source: &Arc<Source>, origin: &str, ttl: u32, depth: usize) -> Result<(), Note> {
        let owner = Some(self.zone.to_owned());
        let mut scope = Scope { source, depth, first_origin: origin, origin: origin.to_owned(), ttl, owner };
        let (mut lexer, mut tokens, mut start) = (Lexer::new(&source.text), Vec::new(), 0);
        while let Some(entry) = lexer.next_entry(&mut tokens) {
            let extent = std::mem::replace(&mut start, lexer.position())..lexer.position();
            match entry.map(|entry| Line::new(source, entry, extent.clone())) {
                Ok(line) if line.fields[0].starts_with('$') => self.directive(line, &mut scope)?,
                Ok(mut line) => {
                    if let Err(note) = self.record(&mut line, &mut scope) {
                        self.notes.push(note.so("the record is left out"));
                        self.text += &line.commented_out(LEFT_OUT);
                    }
                }
                Err(malformed) => {
                    self.notes
                        .at(&source.span(malformed.place), format!("{}; the record is left out", malformed.cause));
                    self.text += &commented_out(&source.text[extent], LEFT_OUT);
                    scope.owner = None;
                }
            }
        }
        self.text.extend(source.text[start..].lines().flat_map(|line| [line, "\n"]));
        Ok(())
    }

    /// One that cannot be obeyed would change the meaning of all that follows, so it is an error.
    fn directive(&mut self, mut line: Line, scope: &mut Scope) -> Result<(), Note> {
        let fault = |line: &Line, message: &str| Note::at(&line.span, message);
        match (line.fields[0].to_ascii_uppercase().as_str(), &line.fields[1..]) {
            ("$ORIGIN" | "$TTL", _) if line.is_template() => return Err(fault(&line, template::UNRENDERED)),
            ("$ORIGIN", &[name]) => {
                scope.origin = self.absolute(name, scope);
                line.replace(1..2, &scope.origin);
                self.last_owner = None;
            }
            ("$TTL", &[ttl]) => {
                let ttl = seconds(ttl).ok_or_else(|| fault(&line, "expected a TTL"))?;
                scope.ttl = self.options.bounded(ttl);
                if scope.ttl != ttl {
                    line.replace(1..2, scope.ttl.to_string());
                }
            }
            ("$ORIGIN" | "$TTL", _) => return Err(fault(&line, "expected one value")),
            ("$INCLUDE", [_] | [_, _]) if !line.is_template() => return self.include(&line, scope),
            _ => {
                let cause = if line.is_template() { template::UNRENDERED } else { "usher has no such directive" };
                self.notes.push(fault(&line, cause).so("it is left out"));
                self.text += &line.commented_out(LEFT_OUT);
                return Ok(());
            }
        }
        self.text += &line.edited();
        Ok(())
    }

    fn include(&mut self, line: &Line, scope: &Scope) -> Result<(), Note> {
        self.includes += 1;
        if scope.depth >= MAX_INCLUDE_DEPTH || self.includes > MAX_INCLUDES || self.text.len() as u64 > MAX_ZONE_BYTES {
            return Err(Note::at(&line.span, "the includes pass the limits of a zone; does a file include itself?"));
        }
        let path = scope.source.path.with_file_name(line.fields[1].trim_matches('"'));
        let source = match read_source(&path, MAX_ZONE_BYTES) {
            Ok(source) => source,
            Err(error) => {
                self.notes.at(&line.span, format!("{error}; its records are left out"));
                self.text += &line.commented_out(LEFT_OUT);
                return Ok(());
            }
        };
        let origin = self.absolute(line.fields.get(2).unwrap_or(&"@"), scope);
        self.text += &format!("{}$ORIGIN {origin}\n", line.commented_out("its records follow"));
        self.last_owner = None;
        self.file(&source, &origin, scope.ttl, scope.depth + 1)?;
        self.text += &format!("; the end of {}\n$ORIGIN {}\n$TTL {}\n", line.fields[1], scope.origin, scope.ttl);
        self.last_owner = None;
        Ok(())
    }

    fn record(&mut self, line: &mut Line, scope: &mut Scope) -> Result<(), Note> {
        let span = line.span.clone();
        let fault = |message: &str| Note::at(&span, message);
        if !line.is_indented {
            let first = line.fields[0];
            scope.owner = (!template::opens_in(first)).then(|| self.absolute(first, scope));
        }
        let start = usize::from(!line.is_indented);
        let is_ttl = |field: &str| field.starts_with(|first: char| first.is_ascii_digit());
        let kind_at = (start..line.fields.len())
            .find(|&at| !is_ttl(line.fields[at]) && !line.fields[at].eq_ignore_ascii_case("IN"));
        let kind = kind_at.map(|at| line.fields[at].to_ascii_uppercase()).unwrap_or_default();
        if line.is_template() && kind != "SOA" {
            return Err(fault(template::UNRENDERED));
        }
        let owner = scope.owner.clone().ok_or_else(|| fault("its owner is that of a line that could not be read"))?;
        let kind_at = kind_at.ok_or_else(|| fault("expected a record type"))?;
        let ttl_at = (start..kind_at).find(|&at| is_ttl(line.fields[at]));
        if kind == "DYNA" || kind == "DYNC" {
            return self.dynamic(line, ttl_at, kind_at, &owner, scope);
        }

        let stated =
            ttl_at.map_or(Some(scope.ttl), |at| seconds(line.fields[at])).ok_or_else(|| fault("expected a TTL"))?;
        let mut ttl = self.options.bounded(stated);
        if kind == "SOA" {
            ttl = ttl.min(self.adjust_soa(line, kind_at + 1)?);
        }
        match ttl_at {
            _ if ttl == stated => {}
            Some(at) => line.replace(at..at + 1, ttl.to_string()),
            None => line.insert_before(kind_at, &ttl.to_string()),
        }
        let names = (0..start).chain(if kind == "TXT" { 0..0 } else { kind_at + 1..line.fields.len() });
        for at in names {
            if special_origin(line.fields[at]).is_some() {
                line.replace(at..at + 1, self.absolute(line.fields[at], scope));
            }
        }
        if line.is_indented && self.last_owner.as_ref() != Some(&owner) {
            line.set_owner(relative(&owner, &scope.origin));
        }
        let text = line.edited();
        try_record(&text, &scope.origin).map_err(|message| fault(&message))?;
        self.text += &text;
        if owner.eq_ignore_ascii_case(self.zone) {
            self.apex_types.insert(kind);
        }
        self.last_owner = Some(owner);
        Ok(())
    }

    /// Returns the TTL of negative answers, which is also the most that gdnsd gives the SOA record itself.
    fn adjust_soa(&mut self, line: &mut Line, data: usize) -> Result<u32, Note> {
        let (serial, end) = (data + 2, line.fields.len());
        let minimum = seconds(line.fields[end - 1]).filter(|_| end >= data + 7);
        let minimum = minimum.ok_or_else(|| Note::at(&line.span, "expected the seven fields of an SOA record"))?;
        // Serials are the one thing that nearly every template fills in, and without transfers any will do.
        if template::opens_in(line.fields[serial]) {
            self.notes.at(&line.span, format!("{}; the serial is set to 1", template::UNRENDERED));
            line.replace(serial..end - 4, "1");
        }
        let bounded = self.options.bounded_negative(minimum);
        if bounded != minimum {
            line.replace(end - 1..end, bounded.to_string());
        }
        Ok(bounded)
    }

    fn dynamic(
        &mut self,
        line: &Line,
        ttl_at: Option<usize>,
        kind_at: usize,
        owner: &str,
        scope: &Scope,
    ) -> Result<(), Note> {
        let fault = |message: &str| Note::at(&line.span, message);
        let &[reference] = &line.fields[kind_at + 1..] else { return Err(fault("expected plugin!resource")) };
        let bounds = ttl_at.map_or(Some((scope.ttl, scope.ttl / 2)), |at| ttl_bounds(line.fields[at]));
        let (most, least) = bounds.ok_or_else(|| fault("expected a TTL such as 300 or 300/10"))?;
        let outcome = self.classes.outcome(reference, &line.span, self.notes).map_err(|cause| {
            self.notes.push(cause);
            fault(&format!("{owner} cannot be answered without {reference}"))
        })?;
        if !self.dynamic.insert(owner.to_ascii_lowercase()) {
            return Err(fault("an earlier line makes this name dynamic"));
        }
        let ttl = self.options.bounded(outcome.ttl.map_or(most, |ttl| ttl.max(least).min(most)));
        let records = match outcome.answer {
            Answer::Steered(class) => {
                if !matches!(parse_pattern(owner).map_err(|error| fault(&error))?, Pattern::Name(_)) {
                    return Err(fault("a steered name cannot hold braces"));
                } else if ttl > MAX_TTL {
                    self.notes.at(&line.span, format!("the TTL is lowered to usher's limit of {MAX_TTL}"));
                }
                let name = owner.strip_suffix('.').filter(|name| !name.is_empty()).unwrap_or(owner);
                self.steered.push((class, ttl.min(MAX_TTL), name.to_ascii_lowercase()));
                self.text += &line.commented_out("steered in usher.toml");
                return Ok(());
            }
            Answer::Alias(target) => vec![format!("CNAME {target}")],
            Answer::Addresses(addresses) => {
                addresses.iter().map(|it| format!("{} {it}", if it.is_ipv4() { "A" } else { "AAAA" })).collect()
            }
        };
        self.text += &line.commented_out("the same for all clients:");
        self.text.extend(records.iter().map(|record| format!("{} {ttl} {record}\n", relative(owner, &scope.origin))));
        self.last_owner = Some(owner.to_owned());
        Ok(())
    }

    fn absolute(&self, name: &str, scope: &Scope) -> String {
        let (labels, origin) = match special_origin(name) {
            Some((labels, 'Z')) => (labels, self.zone),
            Some((labels, _)) => (labels, scope.first_origin),
            None if name == "@" => ("", &*scope.origin),
            None if name.ends_with('.') => return name.to_owned(),
            None => (name, &*scope.origin),
        };
        if labels.is_empty() { origin.to_owned() } else { format!("{labels}.{}", origin.trim_start_matches('.')) }
    }
}

/// The labels before `@Z` or `@F`, and that letter.
fn special_origin(name: &str) -> Option<(&str, char)> {
    let (labels, last) = name.rsplit_once('.').unwrap_or(("", name));
    [("@Z", 'Z'), ("@F", 'F')].into_iter().find(|(mark, _)| last == *mark).map(|(_, letter)| (labels, letter))
}

fn relative<'a>(name: &'a str, origin: &str) -> &'a str {
    if name == origin { "@" } else { name.strip_suffix(origin).and_then(|it| it.strip_suffix('.')).unwrap_or(name) }
}

/// The most and the least of `300/10`. Without a least, it is half the most.
fn ttl_bounds(text: &str) -> Option<(u32, u32)> {
    match text.split_once('/') {
        Some((most, least)) => seconds(most).zip(seconds(least)),
        None => seconds(text).map(|most| (most, most / 2)),
    }
}

/// Has usher read one record, so that a fault is told at its line in the old file.
fn try_record(text: &str, origin: &str) -> Result<(), String> {
    let source = Source::new("record", format!("$ORIGIN {origin}\n@ 1 TXT owner\n$TTL 1\n{text}"));
    let mut diagnostics = Diagnostics::default();
    read_records(&source, &Name::root(), &mut |path| Ok(Source::new(path, "")), &mut diagnostics);
    let Some(error) = diagnostics.first_error() else { return Ok(()) };
    Err(error.split_once(": ").map_or(&*error, |(_, message)| message).to_owned())
}

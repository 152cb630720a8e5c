//! Reads entries in order: obeys directives, and fills in what a record leaves out.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hickory_proto::rr::Name;

use super::data::Encoder;
use super::generate::{self, Template};
use super::header::{DefaultTtl, Header};
use super::lexer::{Entry, Fields, Lexer, Token};
use super::presentation::{WrittenName, name, unescape};
use super::{Fault, Include, advice};
use crate::input::{Diagnostic, Diagnostics, Lookalike, ReadError, Source, Span};
use crate::zone::{Record, RecordType};

/// Real zones nest two or three deep; this stops a file that includes itself.
pub const MAX_INCLUDE_DEPTH: usize = 16;
/// Enough for a file per customer. Without it, files that each include the next many times would multiply the work.
pub const MAX_INCLUDES: usize = 10_000;

/// The size of one zone, with all that it includes and generates.
#[derive(Clone, Copy)]
pub struct Limits {
    pub records: usize,
    /// Holds for the text, and again for the records' names and data.
    pub bytes: usize,
}

pub struct Reader<'a> {
    limits: Limits,
    include: &'a mut Include<'a>,
    diagnostics: &'a mut Diagnostics,
    /// Where the zone's own file is.
    folder: PathBuf,
    encoder: Encoder,
    records: Vec<Record>,
    /// Unlike the origin and the owner, it outlasts the included file that sets it.
    default_ttl: DefaultTtl,
    includes: usize,
    text_bytes: usize,
    record_bytes: usize,
    /// Past a limit, every further entry would only repeat the error.
    has_stopped: bool,
}

/// What holds within one file. An included file starts from a copy.
#[derive(Clone)]
struct Scope {
    source: Arc<Source>,
    depth: usize,
    origin: WrittenName,
    owner: Owner,
    /// Whether the origin has changed since the last record.
    has_new_origin: bool,
}

#[derive(Clone)]
#[expect(
    clippy::large_enum_variant,
    reason = "there is one for each open file, and a box would cost an allocation a record"
)]
enum Owner {
    Missing,
    /// Already reported, so the records that inherit it are checked and then dropped.
    Faulty,
    Known(WrittenName),
}

impl<'a> Reader<'a> {
    pub fn new(limits: Limits, include: &'a mut Include<'a>, diagnostics: &'a mut Diagnostics) -> Self {
        Self {
            limits,
            include,
            diagnostics,
            folder: PathBuf::new(),
            encoder: Encoder::default(),
            records: Vec::new(),
            default_ttl: DefaultTtl::Missing,
            includes: 0,
            text_bytes: 0,
            record_bytes: 0,
            has_stopped: false,
        }
    }

    pub fn read(mut self, source: &Arc<Source>, origin: &Name) -> Vec<Record> {
        // A `Name` is never longer than the wire format allows.
        let labels = origin.iter().flat_map(|label| [label.len() as u8].into_iter().chain(label.iter().copied()));
        let origin = labels.chain([0]).collect();
        self.folder = folder_of(source).to_owned();
        self.text_bytes = source.text.len();
        self.file(Scope { source: Arc::clone(source), depth: 0, origin, owner: Owner::Missing, has_new_origin: false });
        self.records
    }

    fn file(&mut self, mut scope: Scope) {
        let source = Arc::clone(&scope.source);
        let mut lexer = Lexer::new(&source.text);
        let mut tokens = Vec::new();
        while !self.has_stopped
            && let Some(entry) = lexer.next_entry(&mut tokens)
        {
            let (fault, place) = match entry {
                Ok(mut entry) => match self.entry(&mut entry, &mut scope) {
                    Ok(()) => continue,
                    Err(fault) => (fault, entry.fields.place),
                },
                Err(malformed) => {
                    scope.owner = Owner::Faulty;
                    (malformed.cause.into(), malformed.place)
                }
            };
            self.diagnostics.push(Diagnostic::error(fault).at(&source.span(place)));
        }
    }

    /// Record data is bytes, so an entry keeps those of the file even where they are not UTF-8.
    fn entry(&mut self, entry: &mut Entry, scope: &mut Scope) -> Result<(), Fault> {
        const HELP: &str = "save the file as UTF-8, or write each byte outside ASCII as \\DDD";
        let span = scope.source.span(entry.fields.place.clone());
        let is_ascii = entry.fields.iter().all(str::is_ascii);
        if !is_ascii {
            refuse_lookalikes(&mut entry.fields).inspect_err(|_| scope.owner = Owner::Faulty)?;
        }
        if !is_ascii && scope.source.has_guessed_characters {
            self.warn("the file is not valid UTF-8, so this entry's bytes are served as they are", HELP, &span);
            let (line, mut tokens) = (entry.fields.with_bytes_as_saved(), Vec::new());
            return self.directive_or_record(entry.is_indented, &mut split(&line, &mut tokens)?, scope, span);
        }
        if !is_ascii && entry.fields.iter().any(|field| scope.source.is_doubtful(field)) {
            self.warn("this entry has a character that could not be decoded", HELP, &span);
        }
        self.directive_or_record(entry.is_indented, &mut entry.fields, scope, span)
    }

    fn directive_or_record(
        &mut self,
        is_indented: bool,
        fields: &mut Fields,
        scope: &mut Scope,
        span: Span,
    ) -> Result<(), Fault> {
        if let Some(directive) = fields.take_if(|field| field.starts_with('$')) {
            return match directive.to_ascii_uppercase().as_str() {
                _ if is_indented => Err("a directive must start at the beginning of its line".into()),
                "$ORIGIN" => scope.set_origin(fields).and_then(|()| fields.finish("the origin")),
                "$TTL" => self.default_ttl.set(fields, &span, self.diagnostics),
                "$INCLUDE" => self.include(fields, scope),
                "$GENERATE" => self.generate(fields, scope, &span),
                _ => Err("unknown directive; there are $ORIGIN, $TTL, $INCLUDE and $GENERATE".into()),
            };
        }
        self.update_owner(is_indented, fields, scope, &span)?;
        let header = Header::read(fields, &mut self.default_ttl, &span, self.diagnostics)?;
        let owner = if let Owner::Known(owner) = &scope.owner { Some(owner) } else { None };
        let written = fields.clone();
        self.record(owner, header, fields, &scope.origin, span)?;
        if owner.is_some() {
            self.advise(&written);
        }
        Ok(())
    }

    fn include(&mut self, fields: &mut Fields, scope: &Scope) -> Result<(), Fault> {
        let mut file = Vec::new();
        unescape(fields.string("a file name")?, &mut file)?;
        let file = String::from_utf8(file).map_err(|_| "a file name must be UTF-8")?;
        let place = fields.place.clone();
        let mut inner = Scope { depth: scope.depth + 1, ..scope.clone() };
        if !fields.is_empty() {
            inner.set_origin(fields)?;
        }
        fields.finish("the origin")?;
        fields.place = place;

        self.includes += 1;
        if inner.depth > MAX_INCLUDE_DEPTH {
            return self
                .stop(format!("$INCLUDE nests more than {MAX_INCLUDE_DEPTH} deep; does a file include itself?"));
        } else if self.includes > MAX_INCLUDES {
            return self.stop(format!("the zone passes the limit of {MAX_INCLUDES} $INCLUDE directives"));
        }
        inner.source = self.open(&file, folder_of(&scope.source)).map_err(|error| {
            self.has_stopped = matches!(error, ReadError::TooLarge { .. } | ReadError::NotText { .. });
            error.to_string()
        })?;
        self.text_bytes += inner.source.text.len();
        self.check_size(0)?;
        self.file(inner);
        Ok(())
    }

    fn open(&mut self, file: &str, nearest_folder: &Path) -> Result<Arc<Source>, ReadError> {
        match (self.include)(&self.folder.join(file)) {
            Err(ReadError::Io { cause, .. })
                if cause.kind() == ErrorKind::NotFound && nearest_folder != self.folder =>
            {
                (self.include)(&nearest_folder.join(file))
            }
            outcome => outcome,
        }
    }

    fn generate(&mut self, fields: &mut Fields, scope: &Scope, span: &Span) -> Result<(), Fault> {
        let whole = fields.remainder();
        let (counters, count) = fields.parse("a rising range such as 1-254 or 0-100/5", generate::range)?;
        self.check_size(count)?;
        let owner_template = Template::parse(fields.string("an owner")?)?;
        let header = Header::read(fields, &mut self.default_ttl, span, self.diagnostics)?;
        let data_template = Template::parse(fields.string("the record's data")?)?;
        fields.finish("the data; put data of several fields in quotes")?;
        fields.place = whole.unwrap_or_default();

        let (mut owner, mut data, mut tokens) = (String::new(), String::new(), Vec::new());
        let mut has_advised = false;
        for counter in counters {
            owner_template.expand(counter, &mut owner)?;
            data_template.expand(counter, &mut data)?;
            self.text_bytes += owner.len() + data.len();
            let outcome = name(&owner, &scope.origin).and_then(|owner| {
                let written = split(&data, &mut tokens)?;
                self.record(Some(&owner), header, &mut written.clone(), &scope.origin, span.clone())?;
                has_advised = has_advised || self.advise(&written);
                Ok(())
            });
            outcome.map_err(|fault| format!("where $ is {counter}: {fault}"))?;
        }
        Ok(())
    }

    fn update_owner(
        &mut self,
        inherits: bool,
        fields: &mut Fields,
        scope: &mut Scope,
        span: &Span,
    ) -> Result<(), Fault> {
        let has_new_origin = std::mem::take(&mut scope.has_new_origin);
        if !inherits {
            scope.owner = Owner::Faulty;
            scope.owner = Owner::Known(name(fields.string("an owner")?, &scope.origin)?);
        } else if matches!(scope.owner, Owner::Missing) {
            scope.owner = Owner::Faulty;
            return Err("the first record needs an owner at the beginning of its line, such as @".into());
        } else if has_new_origin && matches!(&scope.owner, Owner::Known(owner) if *owner != scope.origin) {
            self.warn("this record keeps the owner from before the new origin", "write @ to mean the origin", span);
        }
        Ok(())
    }

    fn record(
        &mut self,
        owner: Option<&WrittenName>,
        Header { ttl, record_type }: Header,
        fields: &mut Fields,
        origin: &WrittenName,
        span: Span,
    ) -> Result<(), Fault> {
        let data: Box<[u8]> = match self.encoder.encode(record_type, fields, origin) {
            Ok(data) => data.into(),
            Err(fault) => {
                // Its minimum might have been the default TTL, whose absence is then no fault of its own.
                if record_type == RecordType::SOA && matches!(self.default_ttl, DefaultTtl::Missing) {
                    self.default_ttl = DefaultTtl::Fixed(0);
                }
                return Err(fault);
            }
        };
        let ttl = match ttl {
            Some(ttl) => ttl,
            None => self.default_ttl.inherit(record_type, &data, &span, self.diagnostics)?,
        };
        self.record_bytes += owner.map_or(0, WrittenName::len) + data.len();
        self.check_size(1)?;
        if let Some(owner) = owner {
            // Label lengths are below `A`, so they stay as they are.
            self.records.push(Record { owner: owner.to_ascii_lowercase().into(), record_type, ttl, data, span });
        }
        Ok(())
    }

    /// Warns if the record just added looks like a slip, and says whether it did.
    fn advise(&mut self, written: &Fields) -> bool {
        let warning = self.records.last().and_then(|Record { owner, record_type, data, span, .. }| {
            Some(advice::doubt(owner, *record_type, data, written)?.at(span))
        });
        warning.map(|warning| self.diagnostics.push(warning)).is_some()
    }

    fn check_size(&mut self, more_records: usize) -> Result<(), Fault> {
        let Limits { records, bytes } = self.limits;
        if self.records.len() + more_records > records {
            self.stop(format!("the zone passes the limit of {records} records"))
        } else if self.text_bytes.max(self.record_bytes) > bytes {
            self.stop(format!("the zone passes the limit of {} MiB", bytes >> 20))
        } else {
            Ok(())
        }
    }

    fn stop(&mut self, fault: String) -> Result<(), Fault> {
        self.has_stopped = true;
        Err(fault.into())
    }

    fn warn(&mut self, message: &str, help: &str, span: &Span) {
        self.diagnostics.push(Diagnostic::warning(message).help(help).at(span));
    }
}

impl Scope {
    fn set_origin(&mut self, fields: &mut Fields) -> Result<(), Fault> {
        self.origin = name(fields.word("an origin")?, &self.origin)?;
        self.has_new_origin = true;
        Ok(())
    }
}

/// BIND takes these as data, and so serves `“v=spf1` and `-all”`, or a name that nobody has.
fn refuse_lookalikes(fields: &mut Fields) -> Result<(), Fault> {
    let mut rest = fields.clone();
    while let Some(field) = rest.take_if(|_| true) {
        if !field.starts_with('"') && Lookalike::first_in(field).is_some() {
            fields.place = rest.place;
            return Err("a character here only looks plain; if it is meant, put it in quotes or write \\DDD".into());
        }
    }
    Ok(())
}

fn folder_of(source: &Source) -> &Path {
    source.path.parent().unwrap_or(Path::new(""))
}

/// The fields of a line that we made ourselves.
fn split<'a>(data: &'a str, tokens: &'a mut Vec<Token>) -> Result<Fields<'a>, Fault> {
    let entry = Lexer::new(data).next_entry(tokens).ok_or("the record has no data")?;
    Ok(entry.map_err(|malformed| malformed.cause)?.fields)
}

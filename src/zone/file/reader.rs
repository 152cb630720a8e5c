//! Reads entries in order: obeys directives, and fills in what a record leaves out.

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use hickory_proto::rr::Name;

use super::data::Encoder;
use super::generate::{self, Template};
use super::lexer::{Entry, Fields, Lexer, Token};
use super::presentation::{SECONDS, WireName, mnemonic, name, numbered, seconds, starts_with_digit, unescape};
use super::{Fault, Include};
use crate::input::{Diagnostic, Diagnostics, Source, Span};
use crate::zone::{Record, RecordType};

/// Real zones nest two or three deep; this stops a file that includes itself.
const MAX_INCLUDE_DEPTH: usize = 16;
/// Enough for a file per customer. Without it, files that each include the next many times would multiply the work.
const MAX_INCLUDES: usize = 10_000;
/// RFC 2181 §8.
const MAX_TTL: u32 = i32::MAX as u32;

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
    origin: WireName,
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
    Known(WireName),
}

/// Where the TTL of a record without one comes from.
#[derive(Clone, Copy)]
enum DefaultTtl {
    Missing,
    /// The last one that a record stated (RFC 1035 §5.1).
    Previous {
        ttl: u32,
        has_warned: bool,
    },
    /// `$TTL` (RFC 2308 §4), or else the minimum of an SOA record that had no TTL to inherit.
    Fixed(u32),
}

/// The fields between a record's owner and its data.
#[derive(Clone, Copy)]
struct Header {
    ttl: Option<u32>,
    record_type: RecordType,
}

impl<'a> Reader<'a> {
    pub fn new(limits: Limits, include: &'a mut Include<'a>, diagnostics: &'a mut Diagnostics) -> Self {
        Self {
            limits,
            include,
            diagnostics,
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

    fn entry(&mut self, Entry { is_indented, fields }: &mut Entry, scope: &mut Scope) -> Result<(), Fault> {
        let span = scope.source.span(fields.place.clone());
        if scope.source.has_guessed_characters && !fields.is_ascii() {
            let message = "the file is not valid UTF-8, so this entry's bytes differ from those in the file";
            self.warn(message, "save the file as UTF-8, or write each such byte as \\DDD", &span);
        }
        if let Some(directive) = fields.take_if(|field| field.starts_with('$')) {
            return match directive.to_ascii_uppercase().as_str() {
                _ if *is_indented => Err("a directive must start at the beginning of its line".into()),
                "$ORIGIN" => scope.set_origin(fields).and_then(|()| fields.finish("the origin")),
                "$TTL" => self.set_ttl(fields, &span),
                "$INCLUDE" => self.include(fields, scope),
                "$GENERATE" => self.generate(fields, scope, &span),
                _ => Err("unknown directive; there are $ORIGIN, $TTL, $INCLUDE and $GENERATE".into()),
            };
        }
        self.update_owner(*is_indented, fields, scope, &span)?;
        let header = self.header(fields, &span)?;
        let owner = if let Owner::Known(owner) = &scope.owner { Some(owner) } else { None };
        self.record(owner, header, fields, &scope.origin, span)
    }

    fn set_ttl(&mut self, fields: &mut Fields, span: &Span) -> Result<(), Fault> {
        let ttl = self.ttl(fields, span);
        // Even a faulty one counts, or each record after it would be reported too.
        self.default_ttl = DefaultTtl::Fixed(*ttl.as_ref().unwrap_or(&0));
        ttl.and_then(|_| fields.finish("the TTL"))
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
        let folder = scope.source.path.parent().unwrap_or(Path::new(""));
        inner.source = (self.include)(&folder.join(file)).map_err(|error| error.to_string())?;
        self.text_bytes += inner.source.text.len();
        self.check_size(0)?;
        self.file(inner);
        Ok(())
    }

    fn generate(&mut self, fields: &mut Fields, scope: &Scope, span: &Span) -> Result<(), Fault> {
        let whole = fields.remainder();
        let (counters, count) = fields.parse("a rising range such as 1-254 or 0-100/5", generate::range)?;
        self.check_size(count)?;
        let owner_template = Template::parse(fields.string("an owner")?)?;
        let header = self.header(fields, span)?;
        let data_template = Template::parse(fields.string("the record's data")?)?;
        fields.finish("the data; put data of several fields in quotes")?;
        fields.place = whole.unwrap_or_default();

        let (mut owner, mut data, mut tokens) = (String::new(), String::new(), Vec::new());
        for counter in counters {
            owner_template.expand(counter, &mut owner)?;
            data_template.expand(counter, &mut data)?;
            self.text_bytes += owner.len() + data.len();
            let outcome = name(&owner, &scope.origin).and_then(|owner| {
                self.record(
                    Some(&owner),
                    header,
                    &mut generated_fields(&data, &mut tokens)?,
                    &scope.origin,
                    span.clone(),
                )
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
            let text = fields.string("an owner")?;
            scope.owner = Owner::Known(name(text, &scope.origin)?);
            if !text.is_ascii() {
                self.warn("the owner is not ASCII, so clients will not ask for it", "write its xn-- form", span);
            }
        } else if matches!(scope.owner, Owner::Missing) {
            scope.owner = Owner::Faulty;
            return Err("the first record needs an owner at the beginning of its line, such as @".into());
        } else if has_new_origin && matches!(&scope.owner, Owner::Known(owner) if *owner != scope.origin) {
            self.warn("this record keeps the owner from before the new origin", "write @ to mean the origin", span);
        }
        Ok(())
    }

    fn header(&mut self, fields: &mut Fields, span: &Span) -> Result<Header, Fault> {
        let has_class = take_class(fields)?;
        let ttl = if fields.peek().is_some_and(starts_with_digit) { Some(self.ttl(fields, span)?) } else { None };
        if !has_class {
            take_class(fields)?;
        }
        if let Some(ttl) = ttl {
            self.default_ttl.remember(ttl);
        }
        let text = fields.word("a record type")?;
        let record_type: RecordType = text.parse().map_err(|error| format!("{error} \"{text:.20}\""))?;
        if record_type.is_meta() {
            return Err(format!("{record_type} is a type for messages, and cannot be in a zone").into());
        }
        Ok(Header { ttl, record_type })
    }

    fn ttl(&mut self, fields: &mut Fields, span: &Span) -> Result<u32, Fault> {
        Ok(self.bounded_ttl(fields.parse(SECONDS, seconds)?, span))
    }

    fn bounded_ttl(&mut self, ttl: u32, span: &Span) -> u32 {
        if ttl <= MAX_TTL {
            return ttl;
        }
        self.warn("a TTL above 2147483647 counts as 0", "write a smaller one", span);
        0
    }

    fn record(
        &mut self,
        owner: Option<&WireName>,
        Header { ttl, record_type }: Header,
        fields: &mut Fields,
        origin: &WireName,
        span: Span,
    ) -> Result<(), Fault> {
        let mut written = fields.clone();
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
        if matches!(record_type, RecordType::NS | RecordType::MX) && ends_in_address(&mut written) {
            self.warn("this address is taken as a name", "give the name of a host that has the address", &span);
        }
        let ttl = match ttl {
            Some(ttl) => ttl,
            None => self.inherited_ttl(record_type, &data, &span)?,
        };
        self.record_bytes += owner.map_or(0, WireName::len) + data.len();
        self.check_size(1)?;
        if let Some(owner) = owner {
            // Label lengths are below `A`, so they stay as they are.
            self.records.push(Record { owner: owner.to_ascii_lowercase().into(), record_type, ttl, data, span });
        }
        Ok(())
    }

    fn inherited_ttl(&mut self, record_type: RecordType, data: &[u8], span: &Span) -> Result<u32, Fault> {
        const HELP: &str = "put a line such as `$TTL 1h` at the top";
        match (self.default_ttl, data.last_chunk()) {
            (DefaultTtl::Fixed(ttl) | DefaultTtl::Previous { ttl, has_warned: true }, _) => Ok(ttl),
            (DefaultTtl::Previous { ttl, has_warned: false }, _) => {
                self.warn("with no $TTL, a record without a TTL takes the last one stated", HELP, span);
                self.default_ttl = DefaultTtl::Previous { ttl, has_warned: true };
                Ok(ttl)
            }
            (DefaultTtl::Missing, Some(minimum)) if record_type == RecordType::SOA => {
                self.warn("with no $TTL, the SOA record's minimum is the default TTL", HELP, span);
                let ttl = self.bounded_ttl(u32::from_be_bytes(*minimum), span);
                self.default_ttl = DefaultTtl::Fixed(ttl);
                Ok(ttl)
            }
            (DefaultTtl::Missing, _) => Err(format!("this record has no TTL; {HELP}").into()),
        }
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

impl DefaultTtl {
    fn remember(&mut self, stated: u32) {
        match self {
            Self::Missing => *self = Self::Previous { ttl: stated, has_warned: false },
            Self::Previous { ttl, .. } => *ttl = stated,
            Self::Fixed(_) => {}
        }
    }
}

/// Takes the class if it comes next, and says whether it did.
fn take_class(fields: &mut Fields) -> Result<bool, Fault> {
    const IN: u16 = 1;
    const CLASSES: &[(&str, u16)] = &[("IN", IN), ("CH", 3), ("CHAOS", 3), ("HS", 4), ("HESIOD", 4)];
    let class = |text: &str| mnemonic(CLASSES, text).or_else(|| numbered("CLASS", text));
    match fields.take_if(|field| class(field).is_some()).and_then(class) {
        None => Ok(false),
        Some(IN) => Ok(true),
        Some(_) => Err("only class IN is served".into()),
    }
}

fn generated_fields<'a>(data: &'a str, tokens: &'a mut Vec<Token>) -> Result<Fields<'a>, Fault> {
    let entry = Lexer::new(data).next_entry(tokens).ok_or("the record has no data")?;
    Ok(entry.map_err(|malformed| malformed.cause)?.fields)
}

fn ends_in_address(fields: &mut Fields) -> bool {
    let last = std::iter::from_fn(|| fields.take_if(|_| true)).last();
    last.is_some_and(|text| text.trim_end_matches('.').parse::<IpAddr>().is_ok())
}

//! The TTL, class and type of a record, and the TTL that one without its own inherits.

use super::Fault;
use super::lexer::Fields;
use super::presentation::{SECONDS, mnemonic, numbered, seconds, starts_with_digit};
use crate::input::{Diagnostic, Diagnostics, Span};
use crate::zone::RecordType;

/// RFC 2181 §8.
const MAX_TTL: u32 = i32::MAX as u32;

/// Where the TTL of a record without one comes from.
#[derive(Clone, Copy)]
pub enum DefaultTtl {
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
pub struct Header {
    pub ttl: Option<u32>,
    pub record_type: RecordType,
}

impl Header {
    pub fn read(
        fields: &mut Fields,
        default_ttl: &mut DefaultTtl,
        span: &Span,
        diagnostics: &mut Diagnostics,
    ) -> Result<Self, Fault> {
        let has_class = take_class(fields)?;
        let mut ttl = None;
        if fields.peek().is_some_and(starts_with_digit) {
            let stated = bounded(fields.parse(SECONDS, seconds)?, span, diagnostics);
            default_ttl.remember(stated);
            ttl = Some(stated);
        }
        if !has_class {
            take_class(fields)?;
        }
        let text = fields.word("a record type")?;
        let record_type: RecordType = text.parse().map_err(|error| format!("{error} \"{text:.20}\""))?;
        if record_type.is_meta() {
            return Err(format!("{record_type} is a type for messages, and cannot be in a zone").into());
        }
        Ok(Self { ttl, record_type })
    }
}

impl DefaultTtl {
    /// Obeys `$TTL`.
    pub fn set(&mut self, fields: &mut Fields, span: &Span, diagnostics: &mut Diagnostics) -> Result<(), Fault> {
        // Even a faulty one counts, or each record after it would be reported too.
        *self = Self::Fixed(0);
        *self = Self::Fixed(bounded(fields.parse(SECONDS, seconds)?, span, diagnostics));
        fields.finish("the TTL")
    }

    /// The TTL of a record that states none.
    pub fn inherit(
        &mut self,
        record_type: RecordType,
        data: &[u8],
        span: &Span,
        diagnostics: &mut Diagnostics,
    ) -> Result<u32, Fault> {
        const HELP: &str = "put a line such as `$TTL 1h` at the top";
        let mut warn = |message| diagnostics.push(Diagnostic::warning(message).help(HELP).at(span));
        match (*self, data.last_chunk()) {
            (Self::Fixed(ttl) | Self::Previous { ttl, has_warned: true }, _) => Ok(ttl),
            (Self::Previous { ttl, has_warned: false }, _) => {
                warn("with no $TTL, a record without a TTL takes the last one stated");
                *self = Self::Previous { ttl, has_warned: true };
                Ok(ttl)
            }
            (Self::Missing, Some(minimum)) if record_type == RecordType::SOA => {
                warn("with no $TTL, the SOA record's minimum is the default TTL");
                let ttl = bounded(u32::from_be_bytes(*minimum), span, diagnostics);
                *self = Self::Fixed(ttl);
                Ok(ttl)
            }
            (Self::Missing, _) => Err(format!("this record has no TTL; {HELP}").into()),
        }
    }

    fn remember(&mut self, stated: u32) {
        match self {
            Self::Missing => *self = Self::Previous { ttl: stated, has_warned: false },
            Self::Previous { ttl, .. } => *ttl = stated,
            Self::Fixed(_) => {}
        }
    }
}

fn bounded(ttl: u32, span: &Span, diagnostics: &mut Diagnostics) -> u32 {
    if ttl <= MAX_TTL {
        return ttl;
    }
    diagnostics.push(Diagnostic::warning("a TTL above 2147483647 counts as 0").help("write a smaller one").at(span));
    0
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

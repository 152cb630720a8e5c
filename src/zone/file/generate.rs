//! The ranges and templates of BIND's `$GENERATE` directive.

use std::fmt::Write;
use std::iter::StepBy;
use std::ops::RangeInclusive;

use super::Fault;
use super::presentation::number;

/// No record's data is longer, and it bounds the text of one step.
const MAX_TEMPLATE: usize = 65_535;

/// Reads `start-stop[/step]`, and returns the values with their count.
pub fn range(text: &str) -> Option<(StepBy<RangeInclusive<i32>>, usize)> {
    let (bounds, step) = text.split_once('/').unwrap_or((text, "1"));
    let (start, stop) = bounds.split_once('-')?;
    let (start, stop, step) = (number::<i32>(start)?, number(stop)?, number(step)?);
    (start <= stop && step > 0).then(|| ((start..=stop).step_by(step), (stop - start) as usize / step + 1))
}

/// Text in which `$` and `${offset,width,base}` stand for the counter.
pub struct Template<'a>(Vec<Piece<'a>>);

enum Piece<'a> {
    Text(&'a str),
    Counter { offset: i32, width: u8, base: Base },
}

#[derive(Clone, Copy)]
enum Base {
    Decimal,
    Octal,
    Hex {
        upper: bool,
    },
    /// Hexadecimal digits as labels, lowest first, as under ip6.arpa.
    Nibbles {
        upper: bool,
    },
}

impl<'a> Template<'a> {
    pub fn parse(mut text: &'a str) -> Result<Self, Fault> {
        const BAD_MODIFIER: &str =
            "expected ${offset,width,base}, with a width up to 255 and a base of d, o, x, X, n or N";
        if text.len() > MAX_TEMPLATE {
            return Err(format!("a template is at most {MAX_TEMPLATE} bytes long").into());
        }
        let mut pieces = Vec::new();
        while !text.is_empty() {
            let (piece, length) = match text.as_bytes() {
                [b'$', b'$', ..] => (Piece::Text("$"), 2),
                [b'$', b'{', ..] => {
                    let end = text.find('}').ok_or(BAD_MODIFIER)?;
                    (modifier(&text[2..end]).ok_or(BAD_MODIFIER)?, end + 1)
                }
                [b'$', ..] => (Piece::Counter { offset: 0, width: 0, base: Base::Decimal }, 1),
                // Quoted data is split into fields once more, so these become its own quotes.
                [b'\\', b'"', ..] => (Piece::Text("\""), 2),
                bytes => {
                    let length = match bytes {
                        [b'\\', ..] => text.ceil_char_boundary(2),
                        _ => text.find(['$', '\\']).unwrap_or(text.len()),
                    };
                    (Piece::Text(&text[..length]), length)
                }
            };
            pieces.push(piece);
            text = &text[length..];
        }
        Ok(Self(pieces))
    }

    /// Replaces `out` with the text for one value of the counter.
    pub fn expand(&self, counter: i32, out: &mut String) -> Result<(), Fault> {
        out.clear();
        for piece in &self.0 {
            match *piece {
                Piece::Text(text) => out.push_str(text),
                Piece::Counter { offset, width, base } => {
                    let value = counter.checked_add(offset).ok_or("the counter and its offset pass 2147483647")?;
                    write_counter(value, width.into(), base, out).map_err(|error| error.to_string())?;
                }
            }
        }
        Ok(())
    }
}

fn modifier(text: &str) -> Option<Piece<'static>> {
    let mut parts = text.splitn(3, ',');
    let offset = parts.next()?.parse().ok()?;
    let width = parts.next().map_or(Some(0), number)?;
    let base = match parts.next().unwrap_or("d") {
        "d" => Base::Decimal,
        "o" => Base::Octal,
        letter @ ("x" | "X") => Base::Hex { upper: letter == "X" },
        letter @ ("n" | "N") => Base::Nibbles { upper: letter == "N" },
        _ => return None,
    };
    Some(Piece::Counter { offset, width, base })
}

fn write_counter(value: i32, width: usize, base: Base, out: &mut String) -> std::fmt::Result {
    match base {
        Base::Decimal => write!(out, "{value:0width$}"),
        Base::Octal => write!(out, "{value:0width$o}"),
        Base::Hex { upper: false } => write!(out, "{value:0width$x}"),
        Base::Hex { upper: true } => write!(out, "{value:0width$X}"),
        Base::Nibbles { upper } => {
            // The width counts the dots too, so an even one ends in a dot.
            let mut rest = value.cast_unsigned();
            let digits = rest.checked_ilog(16).unwrap_or(0) as usize + 1;
            for position in 0..width.max(2 * digits - 1) {
                if position % 2 == 1 {
                    out.push('.');
                } else {
                    write_counter((rest % 16).cast_signed(), 1, Base::Hex { upper }, out)?;
                    rest /= 16;
                }
            }
            Ok(())
        }
    }
}

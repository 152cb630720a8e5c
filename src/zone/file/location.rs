//! The data of LOC records (RFC 1876).

use super::Fault;
use super::lexer::Fields;
use super::presentation::{number, starts_with_digit};

/// Angles count thousandths of a second of arc.
const DEGREE: u64 = 3_600_000;
/// The value of the equator and of the prime meridian.
const ZERO_ANGLE: u32 = 1 << 31;
/// Altitudes count centimetres from 100 km below the reference spheroid.
const ZERO_ALTITUDE: u64 = 10_000_000;
/// The RFC's defaults for size, horizontal and vertical precision: 1 m, 10 km and 10 m.
const DEFAULT_EXTENTS: [u8; 3] = [0x12, 0x16, 0x13];
/// The only version that has a defined format.
const VERSION: u8 = 0;

pub fn encode(fields: &mut Fields, out: &mut Vec<u8>) -> Result<(), Fault> {
    let latitude = angle(fields, "N or S", ["N", "S"])?;
    let longitude = angle(fields, "E or W", ["E", "W"])?;
    let altitude = fields.parse("an altitude from -100000.00m to 42849672.95m", altitude)?;
    out.push(VERSION);
    for default in DEFAULT_EXTENTS {
        out.push(if fields.is_empty() { default } else { fields.parse("a size from 0m to 90000000m", extent)? });
    }
    out.extend([latitude, longitude, altitude].map(u32::to_be_bytes).as_flattened());
    Ok(())
}

pub fn check(data: &[u8]) -> Result<(), &'static str> {
    let (&[[VERSION, extents @ ..], latitude, longitude, _altitude], []) = data.as_chunks::<4>() else {
        return Err("it must be 16 bytes of version 0");
    };
    let within = |angle, degrees| u64::from(u32::from_be_bytes(angle).abs_diff(ZERO_ANGLE)) <= degrees * DEGREE;
    if extents.iter().any(|extent| extent >> 4 > 9 || extent & 0xf > 9) {
        Err("a size is out of range")
    } else if !within(latitude, 90) || !within(longitude, 180) {
        Err("the latitude is at most 90 degrees, and the longitude 180")
    } else {
        Ok(())
    }
}

/// Reads `degrees [minutes [seconds]] hemisphere`.
fn angle(fields: &mut Fields, hemisphere: &str, [positive, negative]: [&str; 2]) -> Result<u32, Fault> {
    let degrees = fields.parse("whole degrees", |text| number::<u64>(text).filter(|degrees| *degrees <= 180))?;
    let mut angle = degrees * DEGREE;
    if fields.peek().is_some_and(starts_with_digit) {
        let minutes = fields.parse("minutes from 0 to 59", |text| number::<u64>(text).filter(|count| *count < 60))?;
        angle += minutes * DEGREE / 60;
    }
    if fields.peek().is_some_and(starts_with_digit) {
        angle += fields.parse("seconds from 0 to 59.999", |text| decimal(text, 3).filter(|count| *count < 60_000))?;
    }
    let angle = angle as u32;
    fields.parse(hemisphere, |text| match text {
        _ if text.eq_ignore_ascii_case(positive) => Some(ZERO_ANGLE + angle),
        _ if text.eq_ignore_ascii_case(negative) => Some(ZERO_ANGLE - angle),
        _ => None,
    })
}

fn altitude(text: &str) -> Option<u32> {
    let altitude = match text.strip_prefix('-') {
        Some(depth) => ZERO_ALTITUDE.checked_sub(centimetres(depth)?)?,
        None => ZERO_ALTITUDE + centimetres(text.strip_prefix('+').unwrap_or(text))?,
    };
    altitude.try_into().ok()
}

/// One digit and a power of ten, in centimetres. Further digits are dropped, as in the RFC's own code.
fn extent(text: &str) -> Option<u8> {
    let size = centimetres(text).filter(|size| *size <= 9_000_000_000)?;
    let power = size.checked_ilog10().unwrap_or(0);
    Some(((size / 10_u64.pow(power)) as u8) << 4 | power as u8)
}

fn centimetres(metres: &str) -> Option<u64> {
    decimal(metres.strip_suffix(['m', 'M']).unwrap_or(metres), 2)
}

/// Reads a number of at most `places` decimals, in units of the last place.
fn decimal(text: &str, places: u32) -> Option<u64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let unwritten = places.checked_sub(fraction.len().try_into().ok()?)?;
    let part = |digits: &str| if digits.is_empty() { Some(0) } else { number::<u32>(digits).map(u64::from) };
    let value = part(whole)? * 10_u64.pow(places) + part(fraction)? * 10_u64.pow(unwritten);
    (whole.len() + fraction.len() > 0).then_some(value)
}

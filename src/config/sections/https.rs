//! `https` in `[service.NAME]`.

use data_encoding::BASE64;

use crate::config::model::Https;
use crate::config::read::{Integer, List, Table, Text};

/// Far more than the versions of HTTP.
const MAX_PROTOCOLS: usize = 16;
/// Room for a few post-quantum keys.
const MAX_ECH_BYTES: usize = 8192;

pub fn https(table: &mut Table) -> Https {
    Https {
        alpn: table.optional("alpn", List(Text(parse_protocol), 1..=MAX_PROTOCOLS)).unwrap_or_default(),
        port: table.optional("port", Integer(1..=u16::MAX)),
        ech: table.optional("ech", Text(parse_ech)),
    }
}

fn parse_protocol(text: &str) -> Result<String, String> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_graphic() && !b",\\\"".contains(&byte));
    if is_plain && (1..=usize::from(u8::MAX)).contains(&text.len()) {
        return Ok(text.to_owned());
    }
    Err(r#"expected one protocol in each string, as in ["h3", "h2"]"#.to_owned())
}

/// Line breaks are dropped, as a PEM file has them.
fn parse_ech(text: &str) -> Result<String, String> {
    let text: String = text.split_ascii_whitespace().collect();
    let bytes = BASE64.decode(text.as_bytes()).map_err(|_| "expected base 64")?;
    match bytes.split_first_chunk() {
        _ if bytes.len() > MAX_ECH_BYTES => Err(format!("expected at most {MAX_ECH_BYTES} bytes")),
        Some((length, list)) if !list.is_empty() && usize::from(u16::from_be_bytes(*length)) == list.len() => Ok(text),
        _ => Err("expected a whole ECHConfigList, which starts with its length in two bytes".to_owned()),
    }
}

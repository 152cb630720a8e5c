//! Reads a text file in whichever encoding its editor chose.

use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::format::Foreign;
use super::{ReadError, Source, read_bytes};

/// Reads a text file of at most `limit` bytes.
pub fn read_source(path: &Path, limit: u64) -> Result<Arc<Source>, ReadError> {
    let refuse = |format| Err(ReadError::NotText { path: path.to_owned(), format });
    let bytes = read_bytes(path, limit)?;
    if let Some(format) = Foreign::by_signature(&bytes) {
        return refuse(format);
    }
    let source = decode_source(path, bytes);
    Foreign::by_zeros(&source.text).map_or(Ok(source), refuse)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and takes anything else as Windows-1252.
/// Every line of the result ends in a plain `\n`.
pub fn decode_source(path: &Path, bytes: Vec<u8>) -> Arc<Source> {
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    let (text, is_guess) = match (marked.unwrap_or_else(|| guess(&bytes)), marked) {
        (encoding, None) if encoding == UTF_8 => match String::from_utf8(bytes) {
            Ok(text) => (text, false),
            Err(error) => (WINDOWS_1252.decode(error.as_bytes()).0.into_owned(), true),
        },
        (encoding, _) => {
            let text = encoding.decode(&bytes).0.into_owned();
            drop(bytes);
            (text, false)
        }
    };
    Source::decoded(path.to_owned(), with_plain_lines(text), is_guess)
}

/// Files that were joined leave byte-order marks at the start of lines, and `copy` on Windows a Ctrl-Z at the end.
fn with_plain_lines(mut text: String) -> String {
    text.truncate(text.trim_end_matches('\x1a').len());
    if text.contains('\r') || text.contains('\u{feff}') {
        let mut previous = '\n';
        text.retain(|character| {
            let is_surplus = matches!((previous, character), ('\r', '\n') | ('\r' | '\n', '\u{feff}'));
            if character != '\u{feff}' || !is_surplus {
                previous = character;
            }
            !is_surplus
        });
        let mut bytes = text.into_bytes();
        bytes.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        text = String::from_utf8(bytes).expect("one ASCII character took the place of another");
    }
    text
}

/// Our formats all start in ASCII, so a zero beside the first character gives UTF-16 away.
fn guess(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_reads_like_the_clean_file() {
        let clean = "# Zürich\nkey\n";
        let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        let big = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
        let marked = format!("\u{feff}{clean}");
        let saved = [
            marked.clone().into_bytes(),
            little(clean),
            little(&marked),
            big(clean),
            big(&marked),
            b"# Z\xfcrich\r\nkey\r\n".to_vec(),
            "# Zürich\rkey\r".into(),
            "\u{feff}\u{feff}# Zürich\r\n\u{feff}key\n\x1a".into(),
        ];
        for bytes in saved {
            assert_eq!(decode_source(Path::new("a"), bytes).text, clean);
        }
    }

    #[test]
    fn file_that_is_not_text_is_named_for_what_it_is() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for (bytes, expected) in [
            (&b"\x1f\x8b\x08\0"[..], "is compressed with gzip"),
            (b"BZh91AY&SY", "is compressed with bzip2"),
            (b"PK\x03\x04\x14\0", "is a workbook"),
            (b"\xff\xfe\0\0a\0\0\0", "is in UTF-32"),
            (b"::1,5\r\n::2,1\0\0\0", "has a zero byte on line 2"),
        ] {
            std::fs::write(&file, bytes).unwrap();
            let error = read_source(file.path(), 100).err().unwrap().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}

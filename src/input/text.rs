//! Reads a file within a size limit, in whichever encoding its editor chose.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Source;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("cannot read {}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} is larger than the limit of {} MiB", path.display(), limit.div_ceil(1 << 20))]
    TooLarge { path: PathBuf, limit: u64 },
    #[error("{} changed while it was read; write a new file and rename it over the old one", path.display())]
    Changed { path: PathBuf },
}

/// Reads a text file of at most `limit` bytes.
pub fn read_source(path: &Path, limit: u64) -> Result<Arc<Source>, ReadError> {
    Ok(decode_source(path, read_bytes(path, limit)?))
}

/// The text of the file at `path`, which holds `bytes`.
pub fn decode_source(path: &Path, bytes: Vec<u8>) -> Arc<Source> {
    let (text, has_guessed_characters) = decode(bytes);
    Arc::new(Source { path: path.to_owned(), text, has_guessed_characters })
}

/// Reads a file of at most `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, ReadError> {
    let failed = |cause: io::Error| ReadError::Io { path: path.to_owned(), cause };
    let too_large = || ReadError::TooLarge { path: path.to_owned(), limit };
    let file = File::open(path).map_err(failed)?;
    let before = file.metadata().map_err(failed)?;
    let size = before.len();
    if size > limit {
        return Err(too_large());
    }
    // Pipes and devices claim a size of zero, so the read is bounded as well.
    let mut bytes = Vec::with_capacity(size as usize);
    (&file).take(limit + 1).read_to_end(&mut bytes).map_err(failed)?;
    let after = file.metadata().map_err(failed)?;
    if before.is_file() && (size, before.modified().ok()) != (after.len(), after.modified().ok()) {
        return Err(ReadError::Changed { path: path.to_owned() });
    }
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and takes anything else as Windows-1252.
/// Every line of the result ends in a plain `\n`.
/// Also says whether the bytes were taken as Windows-1252.
fn decode(bytes: Vec<u8>) -> (String, bool) {
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    let (text, is_guess) = match (marked.unwrap_or_else(|| guess(&bytes)), marked) {
        (encoding, None) if encoding == UTF_8 => match String::from_utf8(bytes) {
            Ok(text) => (text, false),
            Err(error) => (WINDOWS_1252.decode(error.as_bytes()).0.into_owned(), true),
        },
        (encoding, _) => (encoding.decode(&bytes).0.into_owned(), false),
    };
    (if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }, is_guess)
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
        ];
        for bytes in saved {
            assert_eq!(decode(bytes).0, clean);
        }
    }

    #[test]
    fn endless_file_is_refused_at_the_limit() {
        assert!(matches!(read_bytes(Path::new("/dev/zero"), 1024), Err(ReadError::TooLarge { .. })));
    }
}

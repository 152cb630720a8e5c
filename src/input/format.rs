//! Recognises the files that are given in place of text by mistake.

/// What a file is instead. It shows as the rest of a sentence that starts with the file's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Foreign {
    #[error("is compressed with {0}; unpack it first")]
    Compressed(&'static str),
    #[error("is a workbook, a document or a zip archive; save it as CSV or plain text")]
    Office,
    #[error("is rich text; save it as plain text")]
    RichText,
    #[error("is in UTF-32; save it as UTF-8")]
    Utf32,
    #[error("has a zero byte on line {line}, so it is damaged or is not text")]
    Binary { line: usize },
}

const SIGNATURES: [(&[u8], Foreign); 8] = [
    (b"\x1f\x8b", Foreign::Compressed("gzip")),
    (b"\x28\xb5\x2f\xfd", Foreign::Compressed("zstd")),
    (b"\xfd7zXZ", Foreign::Compressed("xz")),
    (b"PK\x03\x04", Foreign::Office),
    (b"\xd0\xcf\x11\xe0", Foreign::Office),
    (b"{\\rtf", Foreign::RichText),
    (b"\xff\xfe\0\0", Foreign::Utf32),
    (b"\0\0\xfe\xff", Foreign::Utf32),
];

impl Foreign {
    pub(super) fn by_signature(bytes: &[u8]) -> Option<Self> {
        // Its start is plain letters, which a token may have too, so the mark of the first block counts as well.
        if let [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&', ..] = bytes {
            return Some(Self::Compressed("bzip2"));
        }
        SIGNATURES.iter().find(|(start, _)| bytes.starts_with(start)).map(|&(_, format)| format)
    }

    /// A crash can leave zeros where a part of a file was.
    pub(super) fn by_zeros(text: &str) -> Option<Self> {
        text.find('\0').map(|at| Self::Binary { line: 1 + text[..at].matches('\n').count() })
    }
}

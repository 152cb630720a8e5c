//! Finds the word that someone probably meant.

/// No key or name is longer, and comparing costs the product of the two lengths.
const MAX_WORD_BYTES: usize = 100;

/// The one of `known` that is closest to `written`, if it is close enough to be a slip of the hand.
pub fn nearest<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if written.len() > MAX_WORD_BYTES {
        return None;
    }
    let written = written.to_lowercase();
    let is_part = |part: &str, whole: &str| part.len() >= 3 && (whole.starts_with(part) || whole.ends_with(part));
    let close = known.into_iter().filter_map(|word| {
        let lower = word.to_lowercase();
        let edits = strsim::osa_distance(&written, &lower);
        let is_slip = edits <= written.len().max(lower.len()).div_ceil(3);
        (is_slip || is_part(&written, &lower) || is_part(&lower, &written)).then_some((edits, word))
    });
    close.min_by_key(|(edits, _)| *edits).map(|(_, word)| word)
}

/// Help for an unknown word: the nearest known one, else the first few.
pub fn suggestion(written: &str, known: &[&str]) -> String {
    /// Enough for the keys of any one table.
    const MAX_LISTED: usize = 24;
    match nearest(written, known.iter().copied()) {
        Some(word) => format!("did you mean \"{word}\"?"),
        None if known.is_empty() => "none is defined".to_owned(),
        None if known.len() > MAX_LISTED => format!("expected one of {}, ...", known[..MAX_LISTED].join(", ")),
        None => format!("expected one of {}", known.join(", ")),
    }
}

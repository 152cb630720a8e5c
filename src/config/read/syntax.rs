//! Parses TOML text, and finds what is wrong with it whatever its keys mean.

use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue, Error};

use crate::input::{Diagnostic, Diagnostics, Source};

/// The start of a longer file is parsed first. Mistakes cost a hundred times their text in memory, and a large table
/// that is given by mistake is nothing else.
const TRIAL_BYTES: usize = 256 << 10;
/// Far more than cutting a sound file in two can cause.
const MAX_TRIAL_MISTAKES: usize = 1000;

/// What could be recovered, and the first mistake of each line.
pub fn parse(text: &str) -> (DeTable<'_>, Vec<Error>) {
    let trial = (text.len() > TRIAL_BYTES).then(|| &text[..text.floor_char_boundary(TRIAL_BYTES)]);
    let hopeless = trial.map(DeTable::parse_recoverable).filter(|(_, mistakes)| mistakes.len() > MAX_TRIAL_MISTAKES);
    let (top, mut mistakes) = hopeless.unwrap_or_else(|| DeTable::parse_recoverable(text));
    mistakes.dedup_by(|next, first| match (first.span(), next.span()) {
        (Some(first), Some(next)) => text.get(first.start..next.start).is_some_and(|gap| !gap.contains('\n')),
        _ => false,
    });
    (top.into_inner(), mistakes)
}

/// A comment may be in any code page, but a path or the text that a check expects must be right.
pub fn warn_of_doubtful_text(source: &Arc<Source>, top: &DeTable, diagnostics: &mut Diagnostics) {
    let mut values: Vec<&Spanned<DeValue>> = top.values().filter(|_| source.is_doubtful(&source.text)).collect();
    while let Some(value) = values.pop() {
        match value.get_ref() {
            DeValue::Table(table) => values.extend(table.values()),
            DeValue::Array(items) => values.extend(items.iter()),
            _ if source.text.get(value.span()).is_some_and(|written| source.is_doubtful(written)) => {
                let warning = Diagnostic::warning("the file is not valid UTF-8, so this text is a guess");
                diagnostics.push(warning.at(&source.span(value.span())).help("save the file as UTF-8"));
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_file_that_is_no_toml_is_judged_by_its_start() {
        let (_, mistakes) = parse(&"::1,5\n".repeat(TRIAL_BYTES));
        assert!(!mistakes.is_empty());
        assert!(mistakes.iter().filter_map(Error::span).all(|span| span.end <= TRIAL_BYTES));
    }

    #[test]
    fn long_sound_file_is_read_whole() {
        let text = format!("list = [\n{}]\nlast = 1", "  { name = 'server', weight = 2 },\n".repeat(TRIAL_BYTES / 30));
        let (top, mistakes) = parse(&text);
        assert!(mistakes.is_empty() && top.contains_key("last"));
    }

    #[test]
    fn guessed_characters_count_in_values_and_not_in_comments() {
        let source = Source::decoded("a".into(), "# Zürich\n[map]\nnetworks = ['a', 'ñåòè.csv']".into(), true);
        let mut diagnostics = Diagnostics::default();
        warn_of_doubtful_text(&source, &parse(&source.text).0, &mut diagnostics);
        assert!(diagnostics.warnings() == 1 && diagnostics.to_string().contains("a:3:18"), "{diagnostics}");
    }
}

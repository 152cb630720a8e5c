//! Writes results to stdout and remarks to stderr, and puts numbers into words.

use std::io::{self, Write};

use serde::Serialize;

pub fn print(text: &str) -> anyhow::Result<()> {
    Ok(io::stdout().write_all(printable(text).as_bytes())?)
}

pub fn print_json(value: &impl Serialize) -> anyhow::Result<()> {
    Ok(writeln!(io::stdout(), "{}", serde_json::to_string_pretty(value)?)?)
}

/// A line on stderr, which may be closed.
pub fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(text));
}

/// Warnings or errors as they were put into words, with a blank line after them.
pub fn note_messages(messages: &str) {
    if !messages.is_empty() {
        note(&format!("{messages}\n"));
    }
}

/// Keeps text from a file or a server from steering the terminal.
fn printable(text: &str) -> String {
    text.replace(|character: char| character.is_control() && character != '\n', "\u{fffd}")
}

/// As in `1 zone` and `2 zones`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// What is neither nothing nor all never shows as such.
pub fn percent(share: f64) -> String {
    match share * 100.0 {
        percent if percent > 0.0 && percent < 1.0 => "<1%".to_owned(),
        percent if percent > 99.0 && percent < 99.99 => "99%".to_owned(),
        percent => format!("{percent:.0}%"),
    }
}

/// In its two largest units, as in `3h 5m`.
pub fn duration(seconds: f64) -> String {
    let seconds = seconds as u64;
    let (minutes, hours, days) = (seconds / 60, seconds / 3600, seconds / 86_400);
    match (days, hours, minutes) {
        (0, 0, 0) => format!("{seconds}s"),
        (0, 0, _) => format!("{minutes}m {}s", seconds % 60),
        (0, ..) => format!("{hours}h {}m", minutes % 60),
        _ => format!("{days}d {}h", hours % 24),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_keep_two_units() {
        assert_eq!([59.9, 61.0, 11_100.0, 90_000.0].map(duration), ["59s", "1m 1s", "3h 5m", "1d 1h"]);
    }

    #[test]
    fn slivers_are_not_rounded_away() {
        assert_eq!([0.0, 0.001, 0.5, 0.999, 1.0, 1.5].map(percent), ["0%", "<1%", "50%", "99%", "100%", "150%"]);
    }
}

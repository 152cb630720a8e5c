//! Keeps secrets out of errors, which quote their input and end up in logs and API replies.
//!
//! No config key takes a secret, so these are for secrets in the wrong place. Each byte that is hidden becomes a `*`,
//! which leaves every position in the text as it was.

use std::ops::Range;

/// In PEM, in BIND's `.private` files and in NATS's `.creds` files.
const KEY_MARKS: [&str; 3] = ["PRIVATE KEY-----", "Private-key-format:", "NKEY SEED-----"];
/// Several times the largest key with its certificates. It spares a search of each large zone.
const MAX_KEY_FILE_BYTES: usize = 64 << 10;
/// The length of a cookie secret, the shortest that usher generates.
const LEAST_DIGITS: usize = 32;
const SECRET_NAME_ENDINGS: [&str; 9] =
    ["credentials", "jwt", "key", "pass", "passwd", "password", "secret", "seed", "token"];

/// Any line of such a file may be a part of the key.
pub(super) fn holds_private_key(text: &str) -> bool {
    text.len() <= MAX_KEY_FILE_BYTES && KEY_MARKS.iter().any(|mark| text.contains(mark))
}

/// Hides the logins in URLs, and what looks like a generated secret.
pub fn without_secrets(message: &str) -> String {
    hide(message, |line| login(line).into_iter().chain(hexadecimal_words(line)).collect())
}

/// For lines of a file. Also hides what is given to a name such as `token`.
pub(super) fn lines_without_secrets(lines: &str) -> String {
    without_secrets(&hide(lines, |line| secret_value(line).into_iter().collect()))
}

fn hide(text: &str, find: impl Fn(&str) -> Vec<Range<usize>>) -> String {
    let hide_in = |line: &str| {
        let mut shown = line.to_owned();
        for range in find(line.trim_end()) {
            shown.replace_range(range.clone(), &"*".repeat(range.len()));
        }
        shown
    };
    text.split_inclusive('\n').map(hide_in).collect()
}

/// Up to the last `@` before any comment, as a password that is not escaped may hold anything.
fn login(line: &str) -> Option<Range<usize>> {
    let start = line.find("://")? + "://".len();
    let comment = [" #", " ;"].into_iter().filter_map(|mark| line[start..].find(mark)).min();
    Some(start..start + line[start..comment.map_or(line.len(), |at| start + at)].rfind('@')?)
}

/// One that a slash follows is a folder, such as a container's volume. One before `.x` names a file or a host.
fn hexadecimal_words(line: &str) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    line.as_bytes().chunk_by(|one, next| one.is_ascii_hexdigit() == next.is_ascii_hexdigit()).filter_map(move |run| {
        end += run.len();
        let is_name = matches!(line.as_bytes()[end..], [b'/', ..] | [b'.', b'a'..=b'z', ..]);
        let is_secret = run.len() >= LEAST_DIGITS && run[0].is_ascii_hexdigit() && !is_name;
        is_secret.then(|| end - run.len()..end)
    })
}

/// To the end of the line, as the quotes may be what is wrong.
fn secret_value(line: &str) -> Option<Range<usize>> {
    let lower = line.to_ascii_lowercase();
    let names_secret = |&at: &usize| {
        let name = lower[..at].trim_end_matches([' ', '\t', '"', '\'']);
        SECRET_NAME_ENDINGS.iter().any(|ending| name.ends_with(ending))
    };
    let sign = lower.match_indices('=').map(|(at, _)| at).find(names_secret)?;
    Some(line.len() - line[sign + 1..].trim_start().len()..line.len())
}

#[cfg(test)]
mod tests {
    use crate::input::{Diagnostic, Diagnostics, Source};

    const GENERATED: &str = "00112233445566778899aabbccddeeff";

    /// Both forms of an error at the last line of `text`.
    fn shown(message: &str, text: &str) -> String {
        let span = Source::new("a", text).span(text.rfind('\n').map_or(0, |at| at + 1)..text.len());
        let mut diagnostics = Diagnostics::default();
        diagnostics.push(Diagnostic::error(message).at(&span).help(message));
        format!("{diagnostics}\n{}", diagnostics.first_error().unwrap())
    }

    #[test]
    fn secret_on_a_faulty_line_is_hidden_and_the_rest_is_shown() {
        for (line, expected) in [
            ("token = \"sésame\"", "token = *********\n"),
            ("a = 1, 'Admin_Password'=sesame", "a = 1, 'Admin_Password'=******\n"),
            ("path = \"/up?api_key=sesame", "path = \"/up?api_key=******\n"),
            ("nat = \"nats://me:s@/ \"e@a.example:4222\"", "nat = \"nats://*********@a.example:4222\""),
            (&format!("token_file = '{GENERATED}'"), &format!("token_file = '{}'", "*".repeat(32))),
        ] {
            let text = shown("wrong", line);
            assert!(text.contains(expected), "{text}");
        }
    }

    #[test]
    fn lines_without_a_secret_are_shown_whole() {
        let volume = format!("file = '/volumes/{GENERATED}/a'");
        let (host, remark) = (format!("{GENERATED}.cdn.example. A"), "nats = 'nats://a:4x' # ask ops@a.example");
        for line in ["key_file = 'key.pem'", "@ TXT \"https://a.example\"", "token =", &volume, &host, remark] {
            assert!(shown("wrong", line).contains(&format!("| {line}\n")), "{line}");
        }
    }

    #[test]
    fn message_that_quotes_a_secret_hides_it() {
        let text = shown(&format!("cannot read /etc/{GENERATED} or tls://sesame@a.example"), "a");
        assert!(text.contains("@a.example") && !text.contains("sesame") && !text.contains(GENERATED), "{text}");
    }

    #[test]
    fn file_with_a_private_key_is_never_quoted() {
        for head in ["-----BEGIN EC PRIVATE KEY-----", "Private-key-format: v1.3", "-----BEGIN USER NKEY SEED-----"] {
            let text = shown("unknown type \"sesame\"", &format!("{head}\nsesame"));
            assert!(text.contains("line 2") && !text.contains("sesame"), "{text}");
        }
    }
}

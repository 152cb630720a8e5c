//! Knows the marks of Jinja and ERB, which are left in setups that were copied before they were rendered.

pub const UNRENDERED: &str = "this is a template that was not rendered";

const MARKS: [(&str, &str); 3] = [("{{", "}}"), ("{%", "%}"), ("<%", "%>")];

/// A statement is a few lines at most, and the bound keeps a file of open marks from taking quadratic time.
const MAX_MARK_BYTES: usize = 1024;

/// The whole mark that `text` starts with.
pub fn leading(text: &str) -> Option<&str> {
    let (_, close) = MARKS.into_iter().find(|(open, _)| text.starts_with(open))?;
    let end = text[..text.floor_char_boundary(MAX_MARK_BYTES)].find(close)?;
    Some(&text[..end + close.len()])
}

pub fn opens_in(text: &str) -> bool {
    MARKS.iter().any(|(open, _)| text.contains(open))
}

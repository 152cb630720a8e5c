//! One entry of a zone file with the comments before it, and changes that leave the rest of its text as it was.

use std::ops::Range;
use std::sync::Arc;

use super::template;
use crate::input::{Source, Span};
use crate::zone::{Entry, bytes_as_saved};

pub struct Line<'a> {
    pub span: Span,
    pub is_indented: bool,
    /// At least one, as written.
    pub fields: Vec<&'a str>,
    places: Vec<Range<usize>>,
    text: &'a str,
    /// From the end of the entry before, to the end of this one's last line.
    extent: Range<usize>,
    edits: Vec<(Range<usize>, String)>,
}

impl<'a> Line<'a> {
    pub fn new(source: &'a Arc<Source>, mut entry: Entry, extent: Range<usize>) -> Self {
        let (text, span) = (source.text.as_str(), source.span(entry.fields.place.clone()));
        let (mut places, mut edits) = (Vec::new(), Vec::new());
        while let Some(field) = entry.fields.take_if(|_| true) {
            places.push(entry.fields.place.clone());
            // The new file is UTF-8, and must serve the bytes that the old one held.
            if source.has_guessed_characters && !field.is_ascii() {
                edits.push((entry.fields.place.clone(), bytes_as_saved(field)));
            }
        }
        let fields = places.iter().map(|place| &text[place.clone()]).collect();
        Self { span, is_indented: entry.is_indented, fields, places, text, extent, edits }
    }

    pub fn is_template(&self) -> bool {
        self.fields.iter().any(|field| !field.starts_with('"') && template::opens_in(field))
    }

    /// Puts `text` in the place of these fields.
    pub fn replace(&mut self, fields: Range<usize>, text: impl Into<String>) {
        self.edit(self.places[fields.start].start..self.places[fields.end - 1].end, text.into());
    }

    pub fn insert_before(&mut self, field: usize, text: &str) {
        let start = self.places[field].start;
        self.edit(start..start, format!("{text} "));
    }

    /// For an indented entry.
    pub fn set_owner(&mut self, owner: &str) {
        let start = self.text[..self.places[0].start].rfind('\n').map_or(0, |newline| newline + 1);
        self.edit(start..start, owner.to_owned());
    }

    /// With the changes, and a newline at its end.
    pub fn edited(&self) -> String {
        let (mut text, mut position) = (String::new(), self.extent.start);
        for (range, new) in &self.edits {
            text.extend([&self.text[position..range.start], new]);
            position = range.end;
        }
        text += &self.text[position..self.extent.end];
        if text.ends_with('\n') { text } else { text + "\n" }
    }

    /// As it was written, with `remark` after it.
    pub fn commented_out(&self, remark: &str) -> String {
        commented_out(&self.text[self.extent.clone()], remark)
    }

    /// A later change takes the place of those that it overlaps.
    fn edit(&mut self, range: Range<usize>, text: String) {
        self.edits.retain(|(other, _)| other.end <= range.start || other.start >= range.end);
        self.edits.push((range, text));
        self.edits.sort_by_key(|(range, _)| (range.start, range.end));
    }
}

pub fn commented_out(text: &str, remark: &str) -> String {
    let is_inert = |line: &str| line.trim().is_empty() || line.trim_start().starts_with(';');
    let lines: Vec<_> = text.lines().map(|it| if is_inert(it) { it.to_owned() } else { format!("; {it}") }).collect();
    format!("{}  ; {remark}\n", lines.join("\n"))
}

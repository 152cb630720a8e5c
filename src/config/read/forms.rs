//! The forms of value that many keys share.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use humantime::format_duration;
use serde::Serialize;
use serde_json::{Value, json};
use toml::de::DeValue;

use super::item::{Form, Item};
use crate::config::model::NamedFile;
use crate::config::suggest::suggestion;

/// `true` or `false`.
pub struct Flag;

impl Form<'_> for Flag {
    type Value = bool;

    fn read(&self, item: Item) -> Option<bool> {
        item.value().as_bool().or_else(|| item.invalid("expected true or false, without quotes"))
    }

    fn schema(&self) -> Value {
        json!({"type": "boolean"})
    }
}

/// A whole number within bounds.
pub struct Integer<T>(pub RangeInclusive<T>);

impl<T: TryFrom<i64> + PartialOrd + Display + Serialize> Form<'_> for Integer<T> {
    type Value = T;

    fn read(&self, item: Item) -> Option<T> {
        let number = integer(item).and_then(|number| T::try_from(number).ok()).filter(|number| self.0.contains(number));
        number.or_else(|| item.invalid(expected("a whole number", &self.0, item)))
    }

    fn schema(&self) -> Value {
        json!({"type": "integer", "minimum": self.0.start(), "maximum": self.0.end()})
    }
}

/// A number within bounds, which `nan` never is.
pub struct Number(pub RangeInclusive<f64>);

impl Form<'_> for Number {
    type Value = f64;

    fn read(&self, item: Item) -> Option<f64> {
        let number = match item.value() {
            DeValue::Float(float) => float.as_str().parse().ok(),
            _ => integer(item).map(|number| number as f64),
        };
        // Adding zero turns -0 into 0.
        let number = number.filter(|number| self.0.contains(number)).map(|number| number + 0.0);
        number.or_else(|| item.invalid(expected("a number", &self.0, item)))
    }

    fn schema(&self) -> Value {
        json!({"type": "number", "minimum": self.0.start(), "maximum": self.0.end()})
    }
}

fn integer(item: Item) -> Option<i64> {
    let integer = item.value().as_integer()?;
    i64::from_str_radix(integer.as_str(), integer.radix()).ok()
}

fn expected(what: &str, range: &RangeInclusive<impl Display>, item: Item) -> String {
    let quotes = if item.value().is_str() { ", without quotes" } else { "" };
    format!("expected {what} from {} to {}{quotes}", range.start(), range.end())
}

/// A string, and a parser whose error says what was expected.
pub struct Text<T>(pub fn(&str) -> Result<T, String>);

impl<T> Form<'_> for Text<T> {
    type Value = T;

    fn read(&self, item: Item) -> Option<T> {
        let text = item.value().as_str().or_else(|| item.invalid("expected a string, in quotes"))?;
        self.0(text).map_or_else(|help| item.invalid(help), Some)
    }

    fn schema(&self) -> Value {
        json!({"type": "string"})
    }
}

/// A duration with its unit, within bounds.
pub struct Time(pub RangeInclusive<Duration>);

impl Form<'_> for Time {
    type Value = Duration;

    fn read(&self, item: Item) -> Option<Duration> {
        let time = item.value().as_str().and_then(|text| humantime::parse_duration(text.trim()).ok());
        let time =
            time.or_else(|| item.invalid(r#"expected a duration with its unit, such as "500ms", "2s" or "1m""#))?;
        let (least, most) = (format_duration(*self.0.start()), format_duration(*self.0.end()));
        if self.0.contains(&time) {
            Some(time)
        } else {
            item.invalid(format!("expected a duration from {least} to {most}"))
        }
    }

    fn schema(&self) -> Value {
        json!({"type": "string", "pattern": r"^\s*[0-9]"})
    }
}

/// A path, relative to the config file.
pub struct File;

impl Form<'_> for File {
    type Value = NamedFile;

    fn read(&self, item: Item) -> Option<NamedFile> {
        let path = item.value().as_str().filter(|path| !path.is_empty() && !path.contains(char::is_control));
        let path = path.or_else(|| item.invalid("expected a path, in quotes"))?;
        Some(NamedFile { path: item.reader.beside_file(path), span: item.span() })
    }

    fn schema(&self) -> Value {
        json!({"type": "string", "minLength": 1})
    }
}

/// Values of one form, and the bounds of their number. A lone value is a list of one.
pub struct List<F>(pub F, pub RangeInclusive<usize>);

impl<'a, F: Form<'a>> Form<'a> for List<F> {
    type Value = Vec<F::Value>;

    fn read(&self, item: Item<'a>) -> Option<Self::Value> {
        let Self(form, length) = self;
        let values = item.value().as_array().map_or(std::slice::from_ref(item.value), |array| &array[..]);
        if !length.contains(&values.len()) {
            let (least, most) = (length.start(), length.end());
            let bounds = if least == most { least.to_string() } else { format!("{least} to {most}") };
            return item.invalid(format!("expected a list of {bounds}, not of {}", values.len()));
        }
        // Collected in two steps, so that the first wrong value does not hide the next.
        let values: Vec<_> = values.iter().map(|value| form.read(Item { value, ..item })).collect();
        values.into_iter().collect()
    }

    fn schema(&self) -> Value {
        let Self(form, length) = self;
        let list =
            json!({"type": "array", "items": form.schema(), "minItems": length.start(), "maxItems": length.end()});
        if length.contains(&1) { json!({"anyOf": [list, form.schema()]}) } else { list }
    }
}

/// A value together with its place, for checks that involve other keys.
pub struct Located<F>(pub F);

impl<'a, F: Form<'a>> Form<'a> for Located<F> {
    type Value = (F::Value, Item<'a>);

    fn read(&self, item: Item<'a>) -> Option<Self::Value> {
        Some((self.0.read(item)?, item))
    }

    fn schema(&self) -> Value {
        self.0.schema()
    }
}

/// One of a few words, each with what it stands for.
pub struct Word<T: 'static>(pub &'static [(&'static str, T)]);

impl<T> Word<T> {
    fn words(&self) -> Vec<&'static str> {
        self.0.iter().map(|(word, _)| *word).collect()
    }
}

impl<T: Copy> Form<'_> for Word<T> {
    type Value = T;

    fn read(&self, item: Item) -> Option<T> {
        let text = Text(|text| Ok(text.to_owned())).read(item)?;
        let value = self.0.iter().find(|(word, _)| *word == text).map(|(_, value)| *value);
        value.or_else(|| item.invalid(suggestion(&text, &self.words())))
    }

    fn schema(&self) -> Value {
        json!({"enum": self.words()})
    }
}

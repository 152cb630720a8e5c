//! Picks series from a page in Prometheus's text format, by a selector written as in PromQL.

use std::borrow::Cow;
use std::str::FromStr;

use anyhow::{Context, ensure};
use regex_lite::Regex;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::rate::Counters;

const FORM: &str = r#"expected a metric such as name, name{label="value",other!~"a|b"} or rate(name)"#;

#[derive(Debug, Clone)]
pub struct Selector {
    pub name: String,
    filters: Vec<Filter>,
    /// Written in `rate()`, for a counter that its page does not declare as one.
    is_rate: bool,
}

#[derive(Debug, Clone)]
struct Filter {
    label: String,
    pattern: Regex,
    must_match: bool,
}

#[derive(Debug)]
pub struct Selection {
    pub series: Counters,
    pub is_counter: bool,
}

/// A name, an operator and a value.
type Label<'a> = (&'a str, &'a str, Cow<'a, str>);

impl FromStr for Selector {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let inner = text.trim().strip_prefix("rate(").and_then(|rest| rest.strip_suffix(')'));
        let (name, labels, _) = series(inner.unwrap_or(text)).filter(|(.., rest)| rest.is_empty()).ok_or(FORM)?;
        let filter = |(label, operator, value): Label| {
            let pattern = if operator.ends_with('~') { value.into_owned() } else { regex_lite::escape(&value) };
            let pattern =
                Regex::new(&format!("^(?s:{pattern})$")).map_err(|error| format!("label {label}: {error}"))?;
            Ok(Filter { label: label.to_owned(), pattern, must_match: operator.starts_with('=') })
        };
        let filters = labels.into_iter().map(filter).collect::<Result<_, String>>()?;
        Ok(Self { name: name.to_owned(), filters, is_rate: inner.is_some() })
    }
}

impl Selector {
    /// Finding nothing is an error: a metric that has gone is not a load of zero.
    pub fn select(&self, page: &str) -> anyhow::Result<Selection> {
        let name = self.name.as_str();
        let (mut found, mut declared, mut has_name) = (Counters::new(), None, false);
        for line in page.lines().map(str::trim) {
            if let Some(comment) = line.strip_prefix('#') {
                if let ["TYPE", metric, kind] = comment.split_whitespace().collect::<Vec<_>>()[..]
                    && metric == name
                {
                    declared = Some(kind);
                }
            } else if split_name(line).0 == name {
                has_name = true;
                let malformed = || format!("a line of {name} is malformed");
                let (_, labels, rest) = series(line).with_context(malformed)?;
                if self.filters.iter().all(|filter| filter.accepts(&labels)) {
                    let value = rest.split_whitespace().next().and_then(|value| value.parse::<f64>().ok());
                    let value = value.with_context(malformed)?;
                    ensure!(!value.is_infinite(), "a series of {name} is infinite");
                    // Exporters write NaN for a series that does not apply.
                    found.extend((!value.is_nan()).then(|| (identity(&labels), value)));
                }
            }
        }
        ensure!(has_name, "the page has no metric {name}");
        ensure!(!found.is_empty(), "no series of {name} has those labels and a value");
        let is_counter = match declared {
            Some("counter") => true,
            Some("gauge") => false,
            _ => ["_total", "_sum", "_count", "_bucket"].iter().any(|ending| name.ends_with(ending)),
        };
        Ok(Selection { series: found, is_counter: is_counter || self.is_rate })
    }
}

impl Filter {
    /// A missing label is an empty one.
    fn accepts(&self, labels: &[Label]) -> bool {
        let value = labels.iter().find(|(name, ..)| *name == self.label).map_or("", |(.., value)| value);
        self.pattern.is_match(value) == self.must_match
    }
}

/// The format leaves the order of labels open, and some exporters write them in a new one each time.
fn identity(labels: &[Label]) -> u64 {
    let hashes = labels.iter().map(|(name, _, value)| xxh3_64_with_seed(value.as_bytes(), xxh3_64(name.as_bytes())));
    hashes.fold(0, u64::wrapping_add)
}

/// Splits `name{label="value"} rest`.
fn series(text: &str) -> Option<(&str, Vec<Label<'_>>, &str)> {
    let (name, rest) = Some(split_name(text)).filter(|(name, _)| !name.is_empty())?;
    let mut labels = Vec::new();
    let Some(mut rest) = rest.strip_prefix('{') else { return Some((name, labels, rest)) };
    loop {
        if let Some(rest) = rest.trim_start().strip_prefix('}') {
            return Some((name, labels, rest.trim_start()));
        }
        let (label, after) = Some(split_name(rest)).filter(|(label, _)| !label.is_empty())?;
        let operator = ["=~", "!~", "!=", "="].into_iter().find(|operator| after.starts_with(operator))?;
        let (value, after) = quoted(after[operator.len()..].trim_start())?;
        labels.push((label, operator, value));
        rest = after.trim_start().strip_prefix(',').unwrap_or(after);
    }
}

fn split_name(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    let rest = text.trim_start_matches(|letter: char| letter.is_ascii_alphanumeric() || matches!(letter, '_' | ':'));
    (&text[..text.len() - rest.len()], rest.trim_start())
}

fn quoted(text: &str) -> Option<(Cow<'_, str>, &str)> {
    let text = text.strip_prefix('"')?;
    if let Some((plain, rest)) = text.split_once('"').filter(|(plain, _)| !plain.contains('\\')) {
        return Some((plain.into(), rest));
    }
    let (mut value, mut letters) = (String::new(), text.chars());
    loop {
        match letters.next()? {
            '"' => return Some((value.into(), letters.as_str())),
            '\\' => match letters.next()? {
                'n' => value.push('\n'),
                letter @ ('\\' | '"') => value.push(letter),
                letter => value.extend(['\\', letter]),
            },
            letter => value.push(letter),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAGE: &str = r#"# HELP out Octets.
# TYPE out counter
out{proxy="web",code="2xx"} 1 1700000000000
out{proxy="web2", code="5xx",} 2e1
out{proxy="a \"b\"}, \\"} 300
out{proxy="unused"} NaN
out_more 4000
# TYPE open_total gauge
open_total 5
bytes_total 6
# TYPE size histogram
size_bucket{le="+Inf"} 7
endless_total +Inf
"#;

    fn select(selector: &str) -> anyhow::Result<(f64, bool)> {
        let selection = selector.parse::<Selector>().unwrap().select(PAGE)?;
        Ok((selection.series.values().sum(), selection.is_counter))
    }

    #[test]
    fn filters_mean_what_they_do_in_promql() {
        for (selector, sum) in [
            ("out", 321.0),
            (r#"out{proxy="web"}"#, 1.0),
            (r#"out { proxy != "web" }"#, 320.0),
            (r#"out{proxy=~"web|eb2"}"#, 1.0),
            (r#"out{proxy=~"web.*",code!~"2\w+"}"#, 20.0),
            (r#"out{code=""}"#, 300.0),
            (r#"out{proxy="a \"b\"}, \\"}"#, 300.0),
        ] {
            assert_eq!(select(selector).unwrap().0, sum, "{selector}");
        }
    }

    #[test]
    fn counters_are_known_by_type_by_name_or_by_rate() {
        let selectors = ["out", "bytes_total", "size_bucket", "rate(out_more)", "out_more", "open_total"];
        assert_eq!(selectors.map(|it| select(it).unwrap().1), [true, true, true, true, false, false]);
    }

    #[test]
    fn series_is_the_same_in_any_order_of_its_labels() {
        let series = |page| "out".parse::<Selector>().unwrap().select(page).unwrap().series;
        assert_eq!(series(r#"out{a="1",b="2"} 5"#), series(r#"out{b="2", a="1",} 5"#));
        assert_ne!(series(r#"out{a="1",b="2"} 5"#), series(r#"out{a="2",b="1"} 5"#));
    }

    #[test]
    fn missing_or_infinite_series_is_an_error_and_not_zero() {
        for selector in ["ou", "endless_total", r#"out{proxy="w.b"}"#, r#"out{proxy="unused"}"#] {
            assert!(select(selector).is_err(), "{selector}");
        }
    }

    #[test]
    fn malformed_selectors_are_refused() {
        for wrong in ["", "a b", "a{", "a{b=c}", r#"a{b="c}"#, r#"a{b=~"("}"#, "rate(a[1m])", "sum(a)"] {
            assert!(wrong.parse::<Selector>().is_err(), "{wrong}");
        }
    }
}

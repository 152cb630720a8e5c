//! The config's JSON Schema: the keys and forms that the readers ask for, in the words of the manual.

use serde_json::Value;

use super::read::Table;
use super::sections;

const MANUAL: &str = include_str!("../../docs/configuration.md");

/// In draft 7, the latest that all editors of TOML read.
pub fn schema() -> Value {
    let mut schema = Table::schema(sections::config);
    describe(&mut schema, "");
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "usher.toml".into();
    schema["description"] =
        "The keys of usher's config and their forms. `usher check` finds all other mistakes.".into();
    schema
}

/// Describes every key within `schema`, which is that of the table at `path`, such as `cluster.NAME`.
fn describe(schema: &mut Value, path: &str) {
    let within = |key: &str| if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") };
    for (keyword, inner) in schema.as_object_mut().into_iter().flatten() {
        match (keyword.as_str(), inner) {
            ("properties", Value::Object(keys)) => {
                for (key, schema) in keys {
                    describe(schema, &within(key));
                    if let Some(description) = description(path, key) {
                        schema["description"] = description.into();
                    }
                }
            }
            ("additionalProperties", inner) => describe(inner, &within("NAME")),
            ("items", inner) => describe(inner, path),
            ("anyOf", Value::Array(choices)) => choices.iter_mut().for_each(|choice| describe(choice, path)),
            _ => {}
        }
    }
}

/// From the key's row. A table that has no heading of its own comes last in the section of the one around it.
fn description(path: &str, key: &str) -> Option<String> {
    let (default, meaning) = match section(path) {
        Some(section) => rows(section, key).next()?,
        None => rows(section(path.rsplit_once('.')?.0)?, key).last()?,
    };
    let default = if default.contains("required") { format!("({default})") } else { format!("Default: {default}.") };
    Some(format!("{} {default}", without_links(meaning)))
}

fn section(path: &str) -> Option<&'static str> {
    let heading = if path.is_empty() { "Top level" } else { path };
    let is_wanted =
        |section: &&str| section.lines().next().map(|line| line.trim_matches(['`', '[', ']'])) == Some(heading);
    MANUAL.split("\n## ").find(is_wanted)
}

/// The default and the meaning, from each row that names `key`.
fn rows(section: &'static str, key: &str) -> impl Iterator<Item = (&'static str, &'static str)> {
    let key = format!("`{key}`");
    section.lines().filter_map(move |line| {
        let cells: Vec<_> = line.strip_prefix("| ")?.strip_suffix(" |")?.split(" | ").collect();
        let [keys, default, meaning] = cells[..] else { return None };
        keys.contains(&key).then_some((default, meaning))
    })
}

/// The manual's links are relative, and would lead nowhere from an editor.
fn without_links(text: &str) -> String {
    let link = regex_lite::Regex::new(r"\[([^\[\]]+)\]\([^)]+\)").expect("the pattern is valid");
    link.replace_all(text, "$1").into_owned()
}

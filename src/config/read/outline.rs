//! Gathers the keys that a reader asks a table for into a JSON Schema.

use std::cell::RefCell;

use serde_json::{Map, Value, json};

use super::names::name_schema;

/// The schema of each key so far.
#[derive(Default)]
pub(super) struct Outline(RefCell<Map<String, Value>>);

impl Outline {
    pub fn add(&self, key: &str, schema: Value) {
        self.0.borrow_mut().insert(key.to_owned(), schema);
    }

    pub fn into_schema(self, required: &[&str]) -> Value {
        let mut schema = json!({"type": "object", "properties": self.0.into_inner(), "additionalProperties": false});
        if !required.is_empty() {
            schema["required"] = required.into();
        }
        schema
    }
}

/// A table whose keys are names, each with a `value`.
pub(super) fn by_names(value: Value) -> Value {
    json!({"type": "object", "propertyNames": name_schema(), "additionalProperties": value})
}

//! The JSON Schema agrees with the loader and the manual.

use std::sync::LazyLock;

use boon::{Compiler, SchemaIndex, Schemas};
use serde_json::Value;

use crate::config::{Config, schema};
use crate::input::{Diagnostics, Source};

pub fn validate(text: &str) -> Result<(), String> {
    static COMPILED: LazyLock<(Schemas, SchemaIndex)> = LazyLock::new(|| {
        let (mut compiler, mut schemas) = (Compiler::new(), Schemas::new());
        compiler.add_resource("urn:usher:config", schema()).unwrap();
        let index = compiler.compile("urn:usher:config", &mut schemas).unwrap();
        (schemas, index)
    });
    let config: Value = toml::from_str(text).unwrap();
    COMPILED.0.validate(&config, COMPILED.1).map_err(|error| format!("{error:#}"))
}

fn errors(text: &str) -> String {
    let mut diagnostics = Diagnostics::default();
    assert!(Config::parse(&Source::new("usher.toml", text), &mut diagnostics).is_none(), "{text}");
    diagnostics.to_string()
}

/// Each table within `schema`: the headers that open it in TOML, and its keys.
fn tables<'a>(schema: &'a Value, path: &str, headers: &str, is_listed: bool) -> Vec<(String, &'a Value)> {
    let mut found = Vec::new();
    if let Some(keys) = schema["properties"].as_object() {
        let headers = match (path.strip_prefix('.'), is_listed) {
            (None, _) => String::new(),
            (Some(path), true) => format!("{headers}[[{path}]]\n"),
            (Some(path), false) => format!("{headers}[{path}]\n"),
        };
        found.extend(keys.iter().flat_map(|(key, inner)| tables(inner, &format!("{path}.{key}"), &headers, false)));
        found.push((headers, &schema["properties"]));
    } else if schema.is_object() {
        found.extend(tables(&schema["additionalProperties"], &format!("{path}.a"), headers, false));
        found.extend(tables(&schema["items"], path, headers, true));
        found.extend(
            schema["anyOf"].as_array().into_iter().flatten().flat_map(|it| tables(it, path, headers, is_listed)),
        );
    }
    found
}

/// The loader lists a table's keys when it meets a key that is like none of them.
#[test]
fn schema_has_the_keys_that_the_loader_knows_and_no_other() {
    let schema = schema();
    let tables = tables(&schema, "", "", false);
    assert!(tables.iter().any(|(headers, _)| headers.ends_with("[[cluster.a.servers]]\n")));
    for (headers, keys) in tables {
        let text = format!("{headers}qqqqqq = 1");
        let shown = errors(&text);
        let known = shown.split_once("expected one of ").unwrap().1.lines().next().unwrap();
        let mut known: Vec<_> = known.split(", ").collect();
        known.sort_unstable();
        assert_eq!(keys.as_object().unwrap().keys().collect::<Vec<_>>(), known, "{headers}");
        assert!(validate(&text).unwrap_err().contains("qqqqqq"), "{text}");
    }
}

#[test]
fn manual_has_a_row_for_every_key() {
    let schema = schema();
    // The row of `answers` covers its two bounds.
    for (headers, keys) in tables(&schema, "", "", false).into_iter().filter(|(it, _)| !it.contains("answers")) {
        for (key, value) in keys.as_object().unwrap() {
            let is_table = !tables(value, "", "", false).is_empty();
            assert!(is_table || value["description"].is_string(), "docs/configuration.md lacks {headers}{key}");
        }
    }
}

#[test]
fn key_of_a_server_is_not_described_as_that_of_its_cluster() {
    let cluster = &schema()["properties"]["cluster"]["additionalProperties"]["properties"];
    assert_eq!(cluster["check"]["description"], "The check that probes its servers. Default: none: always healthy.");
    let server = &cluster["servers"]["anyOf"][1]["anyOf"][1]["properties"];
    assert_eq!(server["check"]["description"], "A check of its own. Default: the cluster's.");
}

#[test]
fn schema_refuses_wrong_forms_as_the_loader_does() {
    for text in [
        "[dns]\nthreads = 0",
        "[dns]\nthreads = '2'",
        "[dns]\nlisten = []",
        "[allocation]\ninterval = 2",
        "[allocation]\ntarget = 90",
        "[[zone]]\nname = 'a'",
        "[check.a]\nkind = 'udp'",
        "[cluster.'a b']\nservers = '192.0.2.1'",
        "[cluster.a]\nservers = '192.0.2.1'\ncapacity = '40GB'",
        "[cluster.a]\nservers = '192.0.2.1'\nlocation = [1]",
        "[cluster.a]\nservers = [{ ipv4 = '192.0.2.1', weight = -1 }]",
        "[fleet]",
    ] {
        assert!(errors(text).contains("usher.toml:") && validate(text).is_err(), "{text}");
    }
}

//! Every crate in the binary may be shipped in it, and the package says under which licences.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value;

use crate::support::Finished;

/// None asks for more than its notice. Of a choice, the earliest here is taken.
const ALLOWED: [&str; 7] = ["MIT", "Apache-2.0", "BSD-3-Clause", "ISC", "Zlib", "BSL-1.0", "Unicode-3.0"];

#[test]
fn shipped_crates_have_allowed_licences_and_the_package_names_them() {
    let mut needed = BTreeSet::new();
    for package in shipped_crates() {
        let expression = package["license"].as_str().unwrap_or_default();
        needed.extend(chosen(expression).unwrap_or_else(|| panic!("{} is under {expression:?}", package["name"])));
    }
    assert_eq!(needed, BTreeSet::from(ALLOWED));
    for text in [include_str!("../../deploy/debian/copyright"), include_str!("../../docs/security.md")] {
        assert!(text.contains(&ALLOWED.join(", ")));
    }
}

#[test]
fn one_of_a_choice_and_all_of_a_sum_must_be_allowed() {
    assert_eq!(chosen("(GPL-2.0 OR MIT) AND ISC"), Some(vec!["MIT", "ISC"]));
    assert_eq!(["", "MIT AND GPL-2.0", "MIT-0", "MIT OR (ISC AND GPL-2.0)"].map(chosen), [const { None }; 4]);
}

/// `None` also for an SPDX expression that is not a sum of choices, which someone should read.
fn chosen(expression: &str) -> Option<Vec<&'static str>> {
    let choose = |term: &str| {
        let bare = term.strip_prefix('(').and_then(|term| term.strip_suffix(')')).unwrap_or(term);
        let choices: Vec<_> = bare.split(" OR ").flat_map(|choice| choice.split('/')).map(str::trim).collect();
        ALLOWED.into_iter().find(|allowed| choices.contains(allowed) && !bare.contains(['(', ')']))
    };
    expression.split(" AND ").map(choose).collect()
}

/// All that the package depends on, but for its tests and build scripts.
fn shipped_crates() -> Vec<Value> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["metadata", "--locked", "--format-version=1", "--filter-platform=host-tuple"]);
    let output = Finished::run(cargo.current_dir(env!("CARGO_MANIFEST_DIR"))).success();
    let metadata: Value = serde_json::from_str(&output).unwrap();
    let (root, nodes) = (&metadata["resolve"]["root"], list(&metadata["resolve"]["nodes"]));
    let (mut shipped, mut waiting) = (BTreeSet::new(), vec![root]);
    while let Some(id) = waiting.pop() {
        for edge in list(&nodes.iter().find(|node| node["id"] == *id).unwrap()["deps"]) {
            if list(&edge["dep_kinds"]).iter().any(|it| it["kind"].is_null()) && shipped.insert(edge["pkg"].as_str()) {
                waiting.push(&edge["pkg"]);
            }
        }
    }
    list(&metadata["packages"]).iter().filter(|package| shipped.contains(&package["id"].as_str())).cloned().collect()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

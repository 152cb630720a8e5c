//! Reads the queries out of Grafana's dashboards, and fills in their variables as Grafana does.

use std::fs;

use serde_json::Value;

use super::path;
use super::server::Prometheus;
use crate::support::wait_for;

pub struct Dashboard {
    pub uid: String,
    pub queries: Vec<String>,
    variables: Vec<Value>,
}

/// What is picked in a variable that offers "All".
#[derive(Clone, Copy, PartialEq)]
pub enum Choice {
    All,
    First,
}

impl Dashboard {
    pub fn all() -> Vec<Self> {
        let files = fs::read_dir(path("deploy/grafana/dashboards")).unwrap().map(|entry| entry.unwrap().path());
        let dashboards: Vec<_> = files.map(|file| Self::parse(&fs::read_to_string(file).unwrap())).collect();
        assert_eq!(dashboards.len(), 3);
        dashboards
    }

    /// Waits until each variable has something to pick. The cluster is `fra`.
    pub fn queries_with(&self, choice: Choice, prometheus: &Prometheus) -> Vec<String> {
        let mut picked = vec![("$__rate_interval".to_owned(), "1m".to_owned())];
        for variable in &self.variables {
            let query = filled(variable["query"].as_str().unwrap(), &picked);
            let arguments = query.strip_prefix("label_values(").and_then(|rest| rest.strip_suffix(')'));
            let (selector, label) = arguments.and_then(|it| it.rsplit_once(", ")).expect("label_values(SERIES, LABEL)");
            let values =
                wait_for(&query, || Some(prometheus.label_values(selector, label)).filter(|it| !it.is_empty()));
            let value = match variable["allValue"].as_str() {
                Some(all) if choice == Choice::All => all,
                _ if label == "cluster" => values.iter().find(|name| *name == "fra").expect("fra"),
                _ => &values[0],
            };
            picked.push((format!("${}", variable["name"].as_str().unwrap()), value.to_owned()));
        }
        self.queries.iter().map(|query| filled(query, &picked)).collect()
    }

    fn parse(text: &str) -> Self {
        let json: Value = serde_json::from_str(text).unwrap();
        let variables = json["templating"]["list"].as_array().unwrap().iter().filter(|it| it["type"] == "query");
        Self {
            uid: json["uid"].as_str().unwrap().to_owned(),
            queries: queries_in(&json["panels"]),
            variables: variables.cloned().collect(),
        }
    }
}

/// A row that is folded holds its panels.
fn queries_in(panels: &Value) -> Vec<String> {
    let of_panel = |panel: &Value| {
        if panel["type"] == "row" {
            return queries_in(&panel["panels"]);
        }
        let targets = panel["targets"].as_array().filter(|targets| !targets.is_empty()).expect("a panel's queries");
        targets.iter().map(|target| target["expr"].as_str().unwrap().to_owned()).collect()
    };
    panels.as_array().unwrap().iter().flat_map(of_panel).collect()
}

fn filled(query: &str, variables: &[(String, String)]) -> String {
    let query = variables.iter().fold(query.to_owned(), |query, (name, value)| query.replace(name, value));
    assert!(!query.contains('$'), "unknown variable in {query}");
    query
}

//! The OpenAPI description of the routes.

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{Schema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::error::ErrorBody;
use super::route::{Audience, Content, Route};
use super::table::table;

pub fn openapi() -> Value {
    let settings = SchemaSettings::draft2020_12()
        .with(|settings| settings.definitions_path = "/components/schemas".into())
        .with_transform(RecursiveTransform(reword));
    // A field that may be left out of a request is still always in a reply, so the two are described apart.
    let mut requests = settings.clone().for_deserialize().into_generator();
    let mut replies = settings.for_serialize().into_generator();
    let mut paths = json!({});
    for route in table() {
        paths[route.template()][route.method.as_str().to_lowercase()] = operation(&route, &mut requests, &mut replies);
    }
    let mut schemas = requests.take_definitions(true);
    for (name, schema) in replies.take_definitions(true) {
        let other = schemas.insert(name.clone(), schema.clone());
        assert!(other.is_none_or(|other| other == schema), "a request and a reply differ on {name}");
    }
    let token = |description| json!({"type": "http", "scheme": "bearer", "description": description});
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "usher",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "The HTTP API of an usher router. docs/api.md has its limits, and the cause of each refusal.",
        },
        "servers": [{"url": "http://127.0.0.1:9353"}],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "admin": token("admin.token in state_dir. Reads on a loopback listener need none."),
                "acme": token("What `usher acme token` prints. It serves for the ACME routes alone."),
                "cluster": token("What `usher token CLUSTER` prints. It serves for that cluster alone."),
            },
        },
    })
}

fn operation(route: &Route, requests: &mut SchemaGenerator, replies: &mut SchemaGenerator) -> Value {
    let security = match route.audience {
        Audience::Anyone | Audience::Scraper => json!([]),
        Audience::Operator if route.method.is_safe() => json!([{"admin": []}, {}]),
        Audience::Operator => json!([{"admin": []}]),
        Audience::Acme => json!([{"acme": []}, {"admin": []}]),
        Audience::Agent => json!([{"cluster": []}, {"admin": []}]),
    };
    let mut operation = json!({
        "operationId": route.id,
        "summary": route.summary,
        "security": security,
        "responses": responses(route, replies),
    });
    let parameters = parameters(route, requests);
    if !parameters.is_empty() {
        operation["parameters"] = parameters.into();
    }
    if let Some(body) = &route.body {
        operation["requestBody"] = json!({"required": body.is_required, "content": as_json((body.shape)(requests))});
    }
    operation
}

fn parameters(route: &Route, requests: &mut SchemaGenerator) -> Vec<Value> {
    let template = route.template();
    let names = template.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let in_path = names.map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}}));

    let query = route.query.map(|shape| shape(requests).to_value()).unwrap_or_default();
    let in_query = query["properties"].as_object().into_iter().flatten().map(|(name, schema)| {
        let is_required = query["required"].as_array().is_some_and(|names| names.contains(&json!(name)));
        let mut schema = schema.clone();
        // A query has no null.
        if let Some(not_null) = schema["type"].get(0).cloned() {
            schema["type"] = not_null;
        }
        json!({"name": name, "in": "query", "required": is_required, "schema": schema})
    });
    in_path.chain(in_query).collect()
}

fn responses(route: &Route, replies: &mut SchemaGenerator) -> Map<String, Value> {
    let refusal = json!({"description": "A refusal", "content": as_json(replies.subschema_for::<ErrorBody>())});
    let mut responses = Map::from_iter([("default".to_owned(), refusal)]);
    for (status, content) in &route.replies {
        let mut response = json!({"description": status.canonical_reason()});
        match content {
            Content::Empty => {}
            Content::Text => response["content"] = json!({"text/plain": {"schema": {"type": "string"}}}),
            Content::Json(shape) => response["content"] = as_json(shape(replies)),
        }
        responses.insert(status.as_str().to_owned(), response);
    }
    responses
}

fn as_json(schema: Schema) -> Value {
    json!({"application/json": {"schema": schema}})
}

/// Descriptions are the types' comments, which speak Rust.
fn reword(schema: &mut Schema) {
    if let Some(Value::String(description)) = schema.get_mut("description") {
        *description = description.replace("`None`", "`null`");
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_route_has_a_name_a_reply_and_a_row_in_the_manual() {
        let manual = include_str!("../../docs/api.md");
        let mut ids = BTreeSet::new();
        for route in table() {
            let (method, path) = (route.method.as_str(), route.path.split("/{").next().unwrap());
            assert!(!route.summary.is_empty() && ids.insert(route.id) && !route.replies.is_empty(), "{method} {path}");
            let mut cells = manual.lines().filter_map(|line| line.split('|').nth(1));
            assert!(cells.any(|cell| cell.contains(method) && cell.contains(path)), "{method} {path}");
        }
    }

    /// Of two types with one name, the second gets a number, which another route could change.
    #[test]
    fn no_two_types_have_one_name() {
        for name in openapi()["components"]["schemas"].as_object().unwrap().keys() {
            assert!(!name.ends_with(|last: char| last.is_ascii_digit()), "give {name} a #[schemars(rename)]");
        }
    }
}

//! One route: its handler, and what the list of routes and the OpenAPI description say of it.

use axum::handler::Handler;
use axum::http::{Method, StatusCode};
use axum::routing::{MethodFilter, MethodRouter, on};
use schemars::{JsonSchema, Schema, SchemaGenerator};

use crate::router::Handle;

/// Gives the schema of a type.
pub(super) type Shape = fn(&mut SchemaGenerator) -> Schema;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Audience {
    /// No token is asked for.
    Anyone,
    /// No token is asked for, but on loopback the guard asks for a known host name.
    Scraper,
    /// The guard asks for the admin token, except for reads on loopback.
    Operator,
    /// The handler takes a `Caller`, and asks it about every cluster that the request names.
    Agent,
    /// The handler takes an `AcmeClient`.
    Acme,
}

pub(super) struct Route {
    pub method: Method,
    pub path: &'static str,
    pub audience: Audience,
    pub handler: MethodRouter<Handle>,
    /// Generated clients name their functions by it, so it is kept between releases.
    pub id: &'static str,
    pub summary: &'static str,
    pub query: Option<Shape>,
    pub body: Option<Body>,
    /// All but those that are an `ErrorBody`.
    pub replies: Vec<(StatusCode, Content)>,
}

pub(super) struct Body {
    pub shape: Shape,
    pub is_required: bool,
}

pub(super) enum Content {
    Empty,
    Text,
    Json(Shape),
}

impl Route {
    pub fn new<T: 'static>(
        method: Method,
        path: &'static str,
        audience: Audience,
        handler: impl Handler<T, Handle>,
    ) -> Self {
        let handler = on(MethodFilter::try_from(method.clone()).expect("a standard method"), handler);
        Self { method, path, audience, handler, id: "", summary: "", query: None, body: None, replies: Vec::new() }
    }

    pub fn named(self, id: &'static str, summary: &'static str) -> Self {
        Self { id, summary, ..self }
    }

    /// Each field of `T` is a parameter.
    pub fn query<T: JsonSchema>(self) -> Self {
        Self { query: Some(T::json_schema), ..self }
    }

    pub fn body<T: JsonSchema>(self) -> Self {
        Self { body: Some(Body { shape: SchemaGenerator::subschema_for::<T>, is_required: true }), ..self }
    }

    pub fn optional_body<T: JsonSchema>(self) -> Self {
        Self { body: Some(Body { shape: SchemaGenerator::subschema_for::<T>, is_required: false }), ..self }
    }

    pub fn json<T: JsonSchema>(self, status: StatusCode) -> Self {
        self.reply(status, Content::Json(SchemaGenerator::subschema_for::<T>))
    }

    pub fn text(self, status: StatusCode) -> Self {
        self.reply(status, Content::Text)
    }

    pub fn no_content(self) -> Self {
        self.reply(StatusCode::NO_CONTENT, Content::Empty)
    }

    /// The path without the mark of a parameter that may hold slashes.
    pub fn template(&self) -> String {
        self.path.replace("{*", "{")
    }

    fn reply(mut self, status: StatusCode, content: Content) -> Self {
        self.replies.push((status, content));
        self
    }
}

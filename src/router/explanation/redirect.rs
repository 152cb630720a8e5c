//! Where an HTTP request for a path would be sent.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Answer;
use crate::router::redirection::{EdgeUrl, Object};

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Redirect {
    pub share: f64,
    /// The part of the path that decides the server.
    pub hashed: String,
    /// A redirect leads to the first, and a player is given all.
    pub choices: Vec<EdgeUrl>,
}

/// One for each of the `answers` that a query would get.
pub(super) fn redirects(object: &Object, answers: &[Answer]) -> Vec<Redirect> {
    let config = &object.steering.config;
    let hashed = config.services[object.ask.service.index()].redirect.hashed.of(object.target.as_str());
    let redirect = |answer: &Answer| {
        let cluster = answer.cluster.as_ref().and_then(|name| config.cluster_named(name).ok());
        let choices = cluster.map_or_else(|| object.at_fallback(&answer.addresses), |cluster| object.ranked(cluster));
        Redirect { share: answer.share, hashed: hashed.to_owned(), choices }
    };
    answers.iter().map(redirect).collect()
}

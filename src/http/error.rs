//! The one form in which a request is refused.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Some messages quote the request, and must not grow with it.
const MAX_MESSAGE_CHARACTERS: usize = 500;

/// Commands of other releases know the refusal by these words.
const UPGRADING: &str = "the router is being upgraded; send this again in a moment";

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct ErrorBody {
    pub error: String,
    /// What is wrong in files, as `usher check` shows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub messages: Option<String>,
}

#[derive(Debug)]
pub struct Refusal {
    pub status: StatusCode,
    pub message: String,
}

impl ErrorBody {
    pub fn is_due_to_upgrade(&self) -> bool {
        self.error == UPGRADING
    }
}

impl Refusal {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self { status, message: message.to_string().chars().take(MAX_MESSAGE_CHARACTERS).collect() }
    }

    pub fn starting() -> Self {
        let message = "the router is starting: its first probe round and allocation are not done";
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }

    pub fn bad_request(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = (self.status, Json(ErrorBody { error: self.message, messages: None })).into_response();
        let (name, value) = match self.status {
            StatusCode::UNAUTHORIZED => (header::WWW_AUTHENTICATE, "Bearer"),
            StatusCode::SERVICE_UNAVAILABLE => (header::RETRY_AFTER, "1"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }
}

/// Refuses a change during an upgrade. The next try needs a new connection, which may lead to the new process.
pub(super) fn put_off() -> Response {
    closing(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, UPGRADING).into_response())
}

pub(super) fn closing(mut response: Response) -> Response {
    response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    response
}

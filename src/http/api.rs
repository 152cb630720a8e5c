//! The handlers of status, demand, explanations, reports and reloads, and what all handlers share.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{FromRequestParts, Query, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::Deserialize;

use super::access::Caller;
use super::body::{parse_object, read_body};
use super::error::{ErrorBody, Refusal, put_off};
use crate::router::explanation::ExplainError;
use crate::router::{Handle, Live, LoadReport, Question, ReloadError};

/// A router that has finished starting.
pub(super) struct Ready(pub Arc<Live>);

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ExplainParameters {
    name: String,
    client: String,
    #[serde(rename = "type")]
    query_type: Option<String>,
    resolver: Option<String>,
    why_not: Option<String>,
    path: Option<String>,
}

impl FromRequestParts<Handle> for Ready {
    type Rejection = Refusal;

    async fn from_request_parts(_: &mut Parts, router: &Handle) -> Result<Self, Refusal> {
        router.live().cloned().map(Self).ok_or_else(Refusal::starting)
    }
}

pub(super) async fn status(Ready(live): Ready) -> Response {
    off_runtime(move || Json(live.status())).await
}

pub(super) async fn demand(Ready(live): Ready) -> Response {
    off_runtime(move || Json(live.observed())).await
}

pub(super) async fn explain(
    Ready(live): Ready,
    parameters: Result<Query<ExplainParameters>, QueryRejection>,
) -> Result<Response, Refusal> {
    let Query(parameters) = parameters.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    let question = Question {
        name: parse("name", &parameters.name)?,
        query_type: parse("type", parameters.query_type.as_deref().unwrap_or("A"))?,
        client: parse("client", &parameters.client)?,
        resolver: parameters.resolver.map(|resolver| parse("resolver", &resolver)).transpose()?,
        why_not: parameters.why_not,
        path: parameters.path.map(|path| parse("path", &path)).transpose()?,
    };
    let refuse = |error| match error {
        ExplainError::NotSteered(_) => Refusal::new(StatusCode::NOT_FOUND, error),
        ExplainError::WhyNot(_) => Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, error),
    };
    let explain = move || live.explain(&question).map(Json).map_err(refuse);
    Ok(off_runtime(explain).await)
}

/// The content type is not looked at: `curl -d` sends a wrong one, and the token already keeps other sites' forms out.
pub(super) async fn report(caller: Caller, Ready(live): Ready, request: Request) -> Result<StatusCode, Refusal> {
    let report = parse_report(&read_body(request).await?)?;
    caller.may_speak_for(&report.cluster)?;
    live.report(&report).map_err(|error| Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, error))?;
    Ok(StatusCode::NO_CONTENT)
}

pub(super) async fn reload(Ready(live): Ready) -> Response {
    // The new process may have read the files already, and would undo the reload.
    if live.upgrades.status().in_progress {
        return put_off();
    }
    match live.reloads.request().await {
        Ok(reloaded) => Json(reloaded).into_response(),
        Err(ReloadError::Refused { summary, messages }) => {
            let error = format!("the reload is refused, and nothing has changed: {summary}");
            (StatusCode::UNPROCESSABLE_ENTITY, Json(ErrorBody { error, messages: Some(messages) })).into_response()
        }
        Err(error @ ReloadError::Stopping) => Refusal::new(StatusCode::SERVICE_UNAVAILABLE, error).into_response(),
        Err(error @ ReloadError::Fault) => {
            Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, format!("the reload failed: {error}")).into_response()
        }
    }
}

/// For work that grows with the config. The runtime also runs the probes, whose timeouts it must not eat.
pub(super) async fn off_runtime<R: IntoResponse>(work: impl FnOnce() -> R + Send + 'static) -> Response {
    tokio::task::spawn_blocking(|| work().into_response()).await.unwrap_or_else(|_| failed())
}

pub(super) fn failed() -> Response {
    Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "the request failed; see the router's log").into_response()
}

pub(super) fn parse<T: FromStr<Err: Display>>(parameter: &str, text: &str) -> Result<T, Refusal> {
    text.parse().map_err(|error| Refusal::bad_request(format!("{parameter}: {error}")))
}

fn parse_report(body: &[u8]) -> Result<LoadReport, Refusal> {
    let report: LoadReport = parse_object(body, "report", r#"{"cluster": "fra", "load": 1.2e9}"#)?;
    if report.is_empty() {
        return Err(Refusal::bad_request("invalid report: it needs at least one of load, classes and healthy"));
    }
    Ok(report)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn malformed_report_is_refused_with_its_cause() {
        for (body, cause) in [
            ("", "expected a JSON object"),
            (r#"["fra", null, 1]"#, "expected a JSON object"),
            (r#"{"cluster": "fra"}"#, "at least one of load"),
            (r#"{"cluster": "fra", "load": 1, "sever": "a"}"#, "unknown field `sever`"),
            (r#"{"cluster": "fra", "load": 1, "load": 2}"#, "duplicate field `load`"),
            (r#"{"cluster": "fra", "load": 1e999}"#, "out of range"),
            (r#"{"cluster": "fra", "load": NaN}"#, "column 28"),
        ] {
            let refusal = parse_report(body.as_bytes()).unwrap_err();
            assert!(refusal.status == 400 && refusal.message.contains(cause), "{body}: {refusal:?}");
        }
    }

    #[test]
    fn byte_order_mark_is_ignored() {
        assert_eq!(parse_report("\u{feff}{\"cluster\": \"fra\", \"load\": 7}\r\n".as_bytes()).unwrap().load, Some(7.0));
    }
}

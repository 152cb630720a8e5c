//! Reads a request's JSON, within limits of size and time.

use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, FromRequest, Request};
use axum::http::StatusCode;
use serde::de::DeserializeOwned;

use super::error::Refusal;

/// Hundreds of times the longest report.
const MAX_BODY_BYTES: usize = 64 << 10;

/// Lets a body survive a few retransmissions.
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) async fn read_body(request: Request) -> Result<Bytes, Refusal> {
    read_body_within(request, MAX_BODY_BYTES).await
}

pub(super) async fn read_body_within(mut request: Request, limit: usize) -> Result<Bytes, Refusal> {
    DefaultBodyLimit::max(limit).apply(&mut request);
    let body = tokio::time::timeout(BODY_TIMEOUT, Bytes::from_request(request, &())).await;
    let body = body.map_err(|_| Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body came too slowly"))?;
    body.map_err(|rejection| match rejection.status() {
        status @ StatusCode::PAYLOAD_TOO_LARGE => {
            Refusal::new(status, format!("the body is larger than the limit of {} KiB", limit >> 10))
        }
        status => Refusal::new(status, rejection.body_text()),
    })
}

pub(super) fn parse_object<T: DeserializeOwned>(body: &[u8], what: &str, example: &str) -> Result<T, Refusal> {
    parse(body, what, ("object", example))
}

pub(super) fn parse_list<T: DeserializeOwned>(body: &[u8], what: &str, example: &str) -> Result<Vec<T>, Refusal> {
    parse(body, what, ("list", example))
}

/// For an object that may be left out.
pub(super) fn parse_optional<T: DeserializeOwned + Default>(
    body: &[u8],
    what: &str,
    example: &str,
) -> Result<T, Refusal> {
    if body.trim_ascii().is_empty() { Ok(T::default()) } else { parse_object(body, what, example) }
}

/// The body must open as the example does: for an object, serde would also take a list of its values.
fn parse<T: DeserializeOwned>(body: &[u8], what: &str, (kind, example): (&str, &str)) -> Result<T, Refusal> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    if body.trim_ascii_start().first() != example.as_bytes().first() {
        return Err(Refusal::bad_request(format!("expected a JSON {kind} such as {example}")));
    }
    serde_json::from_slice(body).map_err(|error| Refusal::bad_request(format!("invalid {what}: {error}")))
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use axum::body::Body;
    use futures_util::stream;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn body_that_never_ends_is_refused_for_its_size_or_its_time() {
        for (chunk, pause_ms, status) in [(1024, 1, 413), (1, 1000, 408)] {
            let chunks = stream::unfold((), move |()| async move {
                tokio::time::sleep(Duration::from_millis(pause_ms)).await;
                Some((Ok::<_, Infallible>(vec![b' '; chunk]), ()))
            });
            assert_eq!(read_body(Request::new(Body::from_stream(chunks))).await.unwrap_err().status, status);
        }
    }
}

//! The handlers for load balancers and Prometheus, which need no token.

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::Response;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::error::Refusal;
use super::{api, metrics};
use crate::router::Handle;

/// Anyone may scrape, so scrapes leave a thread to the API, and do not pile up in front of it.
static RENDERING: Semaphore = Semaphore::const_new(1);

/// A scrape can have megabytes, which stay in memory until a slow client has read them.
const MAX_UNSENT: usize = 32;
static UNSENT: Semaphore = Semaphore::const_new(MAX_UNSENT);

struct Scrape {
    text: String,
    _place: Option<SemaphorePermit<'static>>,
}

pub(super) async fn readiness(State(router): State<Handle>) -> (StatusCode, &'static str) {
    match router.live() {
        Some(_) => (StatusCode::OK, "ready\n"),
        None => (StatusCode::SERVICE_UNAVAILABLE, "starting\n"),
    }
}

pub(super) async fn scrape(State(router): State<Handle>) -> Response {
    in_turn(move || metrics::render(router.live().map(AsRef::as_ref))).await
}

async fn in_turn(render: impl FnOnce() -> prometheus::Result<String> + Send + 'static) -> Response {
    let (place, turn) = (UNSENT.acquire().await.ok(), RENDERING.acquire().await);
    api::off_runtime(move || {
        let _turn = turn;
        let text = render().map_err(|error| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
        let body = Bytes::from_owner(Scrape { text, _place: place });
        Ok::<_, Refusal>(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], body))
    })
    .await
}

impl AsRef<[u8]> for Scrape {
    fn as_ref(&self) -> &[u8] {
        self.text.as_bytes()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use futures_util::future::join_all;
    use tokio::time::timeout;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn scrape_waits_while_too_many_replies_are_unread() {
        let scrape = || timeout(Duration::from_secs(60), in_turn(|| Ok("up 1".to_owned())));
        let mut unread: Vec<_> = join_all((0..100).map(|_| scrape())).await.into_iter().flatten().collect();
        assert_eq!(unread.len(), MAX_UNSENT);
        assert_eq!(axum::body::to_bytes(unread.remove(0).into_body(), 100).await.unwrap(), "up 1");
        assert!(scrape().await.is_ok());
    }
}

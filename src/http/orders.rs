//! What the routes share whose changes wait for a disk or for NATS.

use std::io::ErrorKind;
use std::thread;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use tokio::sync::{Semaphore, oneshot};

use super::api::failed;
use crate::state::WriteError;

/// On the runtime's few threads, orders that wait for a disk would hold up every scrape, and scrapes every order.
pub(super) async fn on_own_thread<R: IntoResponse>(
    turns: &'static Semaphore,
    order: impl FnOnce() -> R + Send + 'static,
) -> Response {
    let (turn, (reply, response)) = (turns.acquire().await, oneshot::channel());
    let carry_out = move || {
        let _turn = turn;
        let _ = reply.send(order().into_response());
    };
    if let Err(error) = thread::Builder::new().name("usher-order".to_owned()).spawn(carry_out) {
        tracing::error!(%error, "cannot start a thread for an order");
    }
    response.await.unwrap_or_else(|_| failed())
}

pub(super) fn status_of_write(error: &WriteError) -> StatusCode {
    match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => StatusCode::INSUFFICIENT_STORAGE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

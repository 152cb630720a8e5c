//! One HTTP/1.1 connection. It runs only during an exchange and not in a task, so that it closes when dropped.

use std::pin::pin;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Fuse};
use hyper::body::Incoming;
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};

use super::failure::Failure;

/// How much of a response is held at once, and how far into the body the text is looked for. Status pages are far
/// shorter.
pub(super) const MAX_READ_BYTES: usize = 64 << 10;

pub(super) struct Connection {
    sender: SendRequest<String>,
    driver: Fuse<BoxFuture<'static, ()>>,
}

impl Connection {
    pub(super) async fn new(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> Result<Self, Failure> {
        let mut builder = Builder::new();
        builder.max_buf_size(MAX_READ_BYTES).title_case_headers(true);
        let (sender, driver) = builder.handshake(TokioIo::new(stream)).await.map_err(no_response)?;
        Ok(Self { sender, driver: driver.map(drop).boxed().fuse() })
    }

    pub(super) async fn exchange<Verdict: Future<Output = Result<(), Failure>>>(
        &mut self,
        request: Request<String>,
        judge: impl FnOnce(Response<Incoming>) -> Verdict,
    ) -> Result<(), Failure> {
        let Self { sender, driver } = self;
        let mut exchange = pin!(async {
            sender.ready().await.map_err(no_response)?;
            judge(sender.send_request(request).await.map_err(no_response)?).await
        });
        // If the driver ends first, it has passed the response or its error to the exchange.
        tokio::select! {
            biased;
            result = &mut exchange => return result,
            () = driver => {}
        }
        exchange.await
    }
}

fn no_response(error: hyper::Error) -> Failure {
    Failure::during("no HTTP response", &error)
}

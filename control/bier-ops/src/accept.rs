//! The accept loop of a small server.

use std::io;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

/// How long to leave a listener alone after it failed, as it does for want of descriptors.
const PAUSE: Duration = Duration::from_millis(100);

/// Serves up to `limit` connections at once, and hands those beyond it to `refuse`. They all run within
/// this future, so `serve` may borrow and need not be `Send`.
pub(crate) async fn accept_forever<Stream, Peer>(
    limit: usize,
    accept: impl AsyncFn() -> io::Result<(Stream, Peer)>,
    serve: impl AsyncFn(Stream) -> io::Result<()>,
    refuse: impl Fn(Stream) -> io::Result<()>,
) -> ! {
    let mut connections = FuturesUnordered::new();
    loop {
        let outcome = tokio::select! {
            biased;
            Some(outcome) = connections.next() => outcome,
            accepted = accept() => match accepted {
                Ok((stream, _)) if connections.len() >= limit => refuse(stream),
                Ok((stream, _)) => {
                    connections.push(serve(stream));
                    Ok(())
                }
                Err(error) => {
                    tokio::time::sleep(PAUSE).await;
                    Err(error)
                }
            },
        };
        if let Err(error) = outcome {
            tracing::debug!("a client's connection failed: {error}");
        }
    }
}

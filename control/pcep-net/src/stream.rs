//! A connection's bytes, with or without TLS, and how to end them.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};

/// How long a connection that is done may take to deliver its last words.
pub(crate) const LINGER: Duration = Duration::from_secs(1);

pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

/// Closing over unread input sends a reset, which can destroy what the peer has not yet read.
pub(crate) async fn hang_up(stream: &mut impl Stream) -> io::Result<()> {
    stream.shutdown().await?;
    tokio::io::copy(stream, &mut tokio::io::sink()).await.map(drop)
}

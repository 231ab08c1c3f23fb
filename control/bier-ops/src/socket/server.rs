//! The daemon's end of the control socket.

use std::convert::Infallible;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::time::timeout;

use super::listener::{BindError, Listener};
use super::{Answer, json_line};
use crate::accept::accept_forever;

/// The most clients served at once.
pub const MAX_CLIENTS: usize = 64;
/// The longest request.
pub const MAX_REQUEST_BYTES: u64 = 4 << 20;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// A control socket that only this user can open, and only this daemon holds.
#[derive(Debug)]
pub struct Server(Listener);

/// The way back to the client that made a request.
#[derive(Debug)]
pub struct Replies(UnixStream);

impl Server {
    /// Creates the socket and its directory, replacing a socket that a dead daemon left. Needs no runtime.
    pub fn bind(path: impl AsRef<Path>) -> Result<Self, BindError> {
        Listener::bind(path.as_ref()).map(Self)
    }

    /// Answers each request with what `handle` sends, and with its error if it fails.
    pub async fn serve<Request: DeserializeOwned, Error: Display>(
        self,
        handle: impl AsyncFn(Request, &mut Replies) -> Result<(), Error>,
    ) -> io::Result<Infallible> {
        let listener = UnixListener::from_std(self.0.socket.try_clone()?)?;
        let serve = async |mut stream| {
            let request = read_request(&mut stream).await;
            let mut replies = Replies(stream);
            let outcome = match request {
                Ok(request) => handle(request, &mut replies).await.map_err(|error| format!("{error:#}")),
                Err(reason) => Err(reason),
            };
            replies.write(outcome.map_or_else(Answer::<()>::Error, |()| Answer::Done)).await
        };
        accept_forever(MAX_CLIENTS, async || listener.accept().await, serve, refuse).await
    }
}

impl Replies {
    /// Sends one reply, waiting for a slow client. Fails once the client has gone.
    pub async fn send(&mut self, reply: &impl Serialize) -> io::Result<()> {
        self.write(Answer::Reply(reply)).await
    }

    /// Sends one reply that is a list, which `next` gives in parts until one is empty. Other tasks run between those.
    pub async fn send_list<Row: Serialize>(&mut self, mut next: impl FnMut() -> Vec<Row>) -> io::Result<()> {
        let (mut text, mut separator) = (Vec::from(br#"{"reply":["#), "");
        for rows in std::iter::from_fn(|| Some(next()).filter(|rows| !rows.is_empty())) {
            for row in rows {
                text.extend(std::mem::replace(&mut separator, ",").as_bytes());
                serde_json::to_writer(&mut text, &row)?;
            }
            self.0.write_all(&text).await?;
            text.clear();
            tokio::task::yield_now().await;
        }
        text.extend(b"]}\n");
        self.0.write_all(&text).await
    }

    /// Returns once the client has closed its end, for a stream that has nothing to send just now.
    pub async fn closed(&mut self) {
        while let Ok(1..) = self.0.read(&mut [0; 64]).await {}
    }

    async fn write(&mut self, answer: Answer<impl Serialize>) -> io::Result<()> {
        self.0.write_all(&json_line(&answer)?).await
    }
}

async fn read_request<Request: DeserializeOwned>(stream: &mut UnixStream) -> Result<Request, String> {
    let mut line = Vec::new();
    let mut reader = BufReader::new(stream.take(MAX_REQUEST_BYTES + 1));
    let length = timeout(REQUEST_TIMEOUT, reader.read_until(b'\n', &mut line))
        .await
        .map_err(|_| format!("no request came within {REQUEST_TIMEOUT:?}"))?
        .map_err(|error| error.to_string())?;
    if length as u64 > MAX_REQUEST_BYTES {
        return Err(format!("the request is over the limit of {} MiB", MAX_REQUEST_BYTES >> 20));
    }
    serde_json::from_slice(&line).map_err(|error| format!("the request is not understood: {error}"))
}

fn refuse(stream: UnixStream) -> io::Result<()> {
    let reason = format!("the daemon already has its limit of {MAX_CLIENTS} clients; close one");
    stream.into_std()?.write_all(&json_line(&Answer::<()>::Error(reason))?)
}

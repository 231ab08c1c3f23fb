//! The command's end of the control socket. It blocks, and needs no runtime.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Answer, json_line};
use crate::printable;

const TIMEOUT: Duration = Duration::from_secs(120);

/// A connection to a daemon, good for one request.
#[derive(Debug)]
pub struct Client(BufReader<UnixStream>);

/// Why a request got no good answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    #[error("cannot connect to {0:?}: {1}; {advice}", advice = advice(.1))]
    Connect(PathBuf, io::Error),
    /// The daemon's own words.
    #[error("{}", .0.lines().map(printable).collect::<Vec<_>>().join("\n"))]
    Refused(String),
    #[error("the daemon closed the connection before it had answered")]
    Closed,
    #[error("the daemon did not answer within {TIMEOUT:?}")]
    Timeout,
    #[error("the daemon is not understood, and may be of another version: {0}")]
    Json(serde_json::Error),
    #[error("the connection to the daemon failed: {0}")]
    Io(io::Error),
}

fn advice(error: &io::Error) -> &'static str {
    match error.kind() {
        ErrorKind::PermissionDenied => "only the daemon's user and root may use its socket",
        _ => "start the daemon, or name its socket with --socket",
    }
}

impl Client {
    pub fn connect(path: impl AsRef<Path>) -> Result<Self, ClientError> {
        let path = path.as_ref();
        let stream = UnixStream::connect(path).map_err(|error| ClientError::Connect(path.into(), error))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Makes a request that has one reply.
    pub fn call<Reply: DeserializeOwned>(self, request: &impl Serialize) -> Result<Reply, ClientError> {
        self.0.get_ref().set_read_timeout(Some(TIMEOUT)).map_err(failure)?;
        self.stream(request)?.last().unwrap_or(Err(ClientError::Closed))
    }

    /// Makes a request that has any number of replies, at any pace. An error is the last item.
    pub fn stream<Reply: DeserializeOwned, Request: Serialize>(
        mut self,
        request: &Request,
    ) -> Result<impl Iterator<Item = Result<Reply, ClientError>> + use<Reply, Request>, ClientError> {
        let line = json_line(request).map_err(ClientError::Json)?;
        self.0.get_ref().set_write_timeout(Some(TIMEOUT)).map_err(failure)?;
        match self.0.get_mut().write_all(&line).map_err(failure) {
            // A daemon that hangs up early has said why, and that can still be read.
            Ok(()) | Err(ClientError::Closed) => {}
            Err(error) => return Err(error),
        }
        let mut open = Some(self);
        Ok(std::iter::from_fn(move || {
            let reply = open.as_mut()?.read_reply().transpose();
            open.take_if(|_| !matches!(reply, Some(Ok(_))));
            reply
        }))
    }

    fn read_reply<Reply: DeserializeOwned>(&mut self) -> Result<Option<Reply>, ClientError> {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line).map_err(failure)?;
        if !line.ends_with(b"\n") {
            return Err(ClientError::Closed);
        }
        match serde_json::from_slice(&line).map_err(ClientError::Json)? {
            Answer::Reply(reply) => Ok(Some(reply)),
            Answer::Done => Ok(None),
            Answer::Error(reason) => Err(ClientError::Refused(reason)),
        }
    }
}

fn failure(error: io::Error) -> ClientError {
    match error.kind() {
        ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => ClientError::Closed,
        ErrorKind::WouldBlock | ErrorKind::TimedOut => ClientError::Timeout,
        _ => ClientError::Io(error),
    }
}

//! The control socket of a daemon.
//!
//! A connection carries lines of JSON: one request, then any number of `{"reply": ...}`, then either
//! `"done"` or `{"error": "..."}`.

mod client;
mod listener;
mod server;

use serde::{Deserialize, Serialize};

pub use client::{Client, ClientError};
pub use listener::BindError;
pub use server::{MAX_CLIENTS, MAX_REQUEST_BYTES, Replies, Server};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Answer<T> {
    Reply(T),
    Done,
    Error(String),
}

fn json_line(value: &impl Serialize) -> serde_json::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(value)?;
    line.push(b'\n');
    Ok(line)
}

//! Questions to the routers and the PCEs.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bier_lab::Site;
use bier_ops::socket::Client;
use bierd_api::{Request, Topic};
use serde::de::DeserializeOwned;

/// How long the network has for anything. The longest timers in it are a router's 16 s between two
/// attempts at a session, and a host's 10 s to answer a query.
pub(crate) const SOON: Duration = Duration::from_secs(25);

/// Tries until `attempt` succeeds. If that takes over `patience`, its last complaint is the error.
pub(crate) fn within<T>(patience: Duration, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        let is_last = start.elapsed() > patience;
        match attempt() {
            Err(_) if !is_last => {}
            outcome => return outcome.with_context(|| format!("after {} s", patience.as_secs())),
        }
        sleep((start.elapsed() / 4).clamp(Duration::from_millis(5), Duration::from_millis(250)));
    }
}

/// Without `bierctl`, which starts so slowly that a BFD packet would often pass between two readings.
pub(crate) fn router<T: DeserializeOwned>(site: &Site, router: &str, topic: Topic) -> Result<T> {
    let answer = Client::connect(site.socket_of(router)).and_then(|it| it.call(&Request::Show(topic)));
    answer.with_context(|| format!("{router}: show {topic:?}"))
}

pub(crate) fn pce<T: DeserializeOwned>(site: &Site, pce: &str, topic: &str) -> Result<Vec<T>> {
    Ok(serde_json::from_value(site.ctl(pce, &format!("show {topic}"))?)?)
}

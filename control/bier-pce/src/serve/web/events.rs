//! Server-sent events: all rows once, and from then on those that have changed.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use bier_ops::http::Response;
use bytes::Bytes;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};
use tokio::sync::{Notify, mpsc};
use tokio::time::sleep;

use crate::api::Place;
use crate::controller::Controller;
use crate::serve::daemon::Daemon;
use crate::svg;

const MAX_SUBSCRIBERS: usize = 32;
/// A subscriber that is so many rounds or bytes behind is dropped, and starts afresh when it returns.
const BACKLOG: usize = 64;
const BACKLOG_BYTES: usize = 32 << 20;
const LEAST_PAUSE: Duration = Duration::from_millis(100);
/// Comparing the rows takes one part in so many of the time, at most.
const SHARE: u32 = 10;
/// Only a write shows that a subscriber has gone.
const HEARTBEAT: Duration = Duration::from_secs(2);

type Rows = BTreeMap<String, Box<RawValue>>;

#[derive(Default)]
pub(super) struct Events {
    subscribers: RefCell<Vec<Subscriber>>,
    arrivals: Notify,
}

struct Subscriber {
    sender: mpsc::Sender<Bytes>,
    unread_bytes: Arc<AtomicUsize>,
    has_all_rows: bool,
}

#[derive(Serialize)]
struct Event<'a> {
    reset: bool,
    put: BTreeMap<&'a String, &'a RawValue>,
    removed: Vec<&'a String>,
}

impl Events {
    pub(super) fn subscribe(&self) -> Result<Response, String> {
        let mut subscribers = self.subscribers.borrow_mut();
        subscribers.retain(|it| !it.sender.is_closed());
        if subscribers.len() >= MAX_SUBSCRIBERS {
            return Err(format!("there are already {MAX_SUBSCRIBERS} streams of events, the limit"));
        }
        let (sender, mut receiver) = mpsc::channel(BACKLOG);
        let unread = Arc::new(AtomicUsize::new(0));
        subscribers.push(Subscriber { sender, unread_bytes: unread.clone(), has_all_rows: false });
        self.arrivals.notify_one();
        let frames = futures_util::stream::poll_fn(move |context| {
            let take = |bytes: Bytes| {
                unread.fetch_sub(bytes.len(), Ordering::Relaxed);
                Ok(Frame::data(bytes))
            };
            receiver.poll_recv(context).map(|next| next.map(take))
        });
        let mut response = Response::new(StreamBody::new(frames).boxed_unsync());
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/event-stream"));
        Ok(response)
    }

    pub(super) async fn publish(&self, daemon: &Daemon) -> Infallible {
        let (mut changes, mut last, mut spoke) = (daemon.subscribe(), HashMap::new(), Instant::now());
        let mut map = (None, Value::Null);
        loop {
            tokio::select! {
                () = self.arrivals.notified() => {}
                _ = changes.changed(), if !self.subscribers.borrow().is_empty() => {}
            }
            let start = Instant::now();
            if map.0.replace(daemon.domain_edition()) != map.0 {
                map.1 = daemon.view(positions);
            }
            let [has_newcomers, has_others] = [false, true]
                .map(|known| self.subscribers.borrow().iter().any(|it| it.has_all_rows == known));
            let (mut all, mut news) = (String::new(), String::new());
            for (name, rows) in topics(daemon, &map.1) {
                all.extend(has_newcomers.then(|| event(name, None, &rows)).flatten());
                news.extend(
                    last.remove(name).filter(|_| has_others).and_then(|old| event(name, Some(&old), &rows)),
                );
                last.insert(name, rows);
            }
            news.extend((news.is_empty() && spoke.elapsed() >= HEARTBEAT).then_some(":\n\n"));
            spoke = if news.is_empty() { spoke } else { start };
            self.send(all.into(), news.into());
            if self.subscribers.borrow().is_empty() {
                last.clear();
            }
            sleep(LEAST_PAUSE.max(start.elapsed() * SHARE)).await;
        }
    }

    fn send(&self, all: Bytes, news: Bytes) {
        self.subscribers.borrow_mut().retain_mut(|Subscriber { sender, unread_bytes, has_all_rows }| {
            let text = if std::mem::replace(has_all_rows, true) { &news } else { &all };
            let is_keeping_up = unread_bytes.fetch_add(text.len(), Ordering::Relaxed) <= BACKLOG_BYTES;
            text.is_empty() || is_keeping_up && sender.try_send(text.clone()).is_ok()
        });
    }
}

/// `None` if nothing has changed since the `old` rows.
fn event(name: &str, old: Option<&Rows>, rows: &Rows) -> Option<String> {
    let is_new =
        |key, row: &RawValue| old.and_then(|old| old.get(key)).is_none_or(|old| old.get() != row.get());
    let event = Event {
        reset: old.is_none(),
        put: rows.iter().map(|(key, row)| (key, &**row)).filter(|(key, row)| is_new(*key, row)).collect(),
        removed: old.into_iter().flat_map(Rows::keys).filter(|key| !rows.contains_key(*key)).collect(),
    };
    (event.reset || !event.put.is_empty() || !event.removed.is_empty()).then_some(())?;
    Some(format!("event: {name}\ndata: {}\n\n", serde_json::to_string(&event).ok()?))
}

fn positions(pce: &Controller) -> Value {
    let names = pce.domain().routers.iter().map(|router| &router.name);
    names
        .zip(svg::positions(pce.domain()).0)
        .map(|(name, point)| json!([name, point.map(f64::round)]))
        .collect()
}

fn topics(daemon: &Daemon, positions: &Value) -> [(&'static str, Rows); 7] {
    let standby = daemon.as_leader(|_| ()).err().map(|why| why.to_string());
    let member = |at: &Place, source, group| json!([at.router, at.port, at.vlan, source, group]);
    // A standby has no intent to judge them by.
    let (senders, listeners) = daemon.as_leader(|pce| (pce.senders(), pce.listeners())).unwrap_or_default();
    daemon.view(|pce| {
        [
            ("map", keyed([json!({ "positions": positions, "standby": standby })], |_| json!([]))),
            ("routers", keyed(pce.routers(), |row| json!([row.name]))),
            ("links", keyed(pce.links(), |row| json!([row.ends[0], row.ends[1], row.parallel]))),
            ("trees", keyed(pce.trees(), |row| json!([row.request.root, row.name]))),
            ("channels", keyed(pce.channels(), |row| json!([row.name]))),
            ("senders", keyed(senders, |row| member(&row.place, Some(row.source), row.group))),
            ("listeners", keyed(listeners, |row| member(&row.place, row.source, row.group))),
        ]
    })
}

fn keyed<Row: Serialize>(rows: impl IntoIterator<Item = Row>, key: impl Fn(&Row) -> Value) -> Rows {
    rows.into_iter().filter_map(|row| Some((key(&row).to_string(), to_raw_value(&row).ok()?))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_subscriber_that_does_not_read_is_dropped_by_its_bytes() {
        let (events, round) = (Events::default(), Bytes::from(vec![0; BACKLOG_BYTES]));
        let (mut reader, _deaf) = (events.subscribe().unwrap(), events.subscribe().unwrap());
        for expected in [2, 2, 1, 1] {
            events.send(round.clone(), round.clone());
            reader.body_mut().frame().await.unwrap().unwrap();
            assert_eq!(events.subscribers.borrow().len(), expected);
        }
    }
}

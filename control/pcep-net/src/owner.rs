//! The way from a session's task to the owner of its [`Speaker`](crate::Speaker).

use std::sync::Arc;

use pcep::{Annex, ErrorCode};
use tokio::sync::mpsc;

use crate::{Event, Heard, Link};

type Screen = dyn Fn(&Link) -> Result<(), ErrorCode> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Owner {
    pub(crate) events: mpsc::Sender<(Heard, Annex)>,
    pub(crate) accepts_ranges: bool,
    pub(crate) screen: Arc<Screen>,
}

impl Owner {
    pub(crate) fn new(events: mpsc::Sender<(Heard, Annex)>) -> Self {
        Self { events, accepts_ranges: false, screen: Arc::new(|_| Ok(())) }
    }

    /// An owner that is gone misses nothing.
    pub(crate) async fn tell(&self, event: Event) {
        _ = self.events.send((Heard::Base(event), Annex::default())).await;
    }
}

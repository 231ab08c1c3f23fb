//! The owner's handle on one session.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pcep::topology::Report;
use pcep::{Annex, Capabilities, CloseReason, Counters, Extensions, Message, Session};
use tokio::sync::Notify;

use crate::trust::Credential;

/// A session that has come up. Once it has ended, what is sent goes nowhere.
#[derive(Clone)]
pub struct Link {
    pub(crate) peer: SocketAddr,
    pub(crate) local: SocketAddr,
    pub(crate) capabilities: Arc<Capabilities>,
    pub(crate) extensions: Extensions,
    pub(crate) credential: Credential,
    pub(crate) shared: Arc<Shared>,
}

/// What the owner and the session's task share.
pub(crate) struct Shared {
    session: Mutex<Session>,
    /// Wakes the task.
    pub(crate) changed: Notify,
    pub(crate) wants_drained: AtomicBool,
}

impl Shared {
    pub(crate) fn new(session: Session) -> Arc<Self> {
        Arc::new(Self { session: Mutex::new(session), changed: Notify::new(), wants_drained: false.into() })
    }

    pub(crate) fn session(&self) -> MutexGuard<'_, Session> {
        self.session.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Link {
    pub fn peer(&self) -> SocketAddr {
        self.peer
    }

    /// Our end of the connection.
    pub fn local(&self) -> SocketAddr {
        self.local
    }

    /// Those that both ends have offered.
    pub fn extensions(&self) -> Extensions {
        self.extensions
    }

    pub fn capabilities(&self) -> &Capabilities {
        &self.capabilities
    }

    /// Whether the peer's TLS certificate has this address among its subject alternative names.
    pub fn is_certified_as(&self, address: IpAddr) -> bool {
        self.credential.bears(address)
    }

    /// Never waits. A peer that leaves more than [`pcep::MAX_BACKLOG`] unread loses its session.
    pub fn send(&self, message: &Message) {
        self.send_annexed(message, Annex::default());
    }

    pub fn send_annexed(&self, message: &Message, annex: Annex) {
        self.shared.session().send_annexed(message, annex);
        self.shared.changed.notify_one();
    }

    /// Sends nothing to a peer that has not asked for this kind of report.
    pub fn send_topology(&self, report: &Report) {
        self.shared.session().send_topology(report);
        self.shared.changed.notify_one();
    }

    /// Asks for one [`Event::Drained`](crate::Event::Drained), to pace a long series of messages.
    pub fn tell_when_drained(&self) {
        self.shared.wants_drained.store(true, Ordering::Relaxed);
        self.shared.changed.notify_one();
    }

    pub fn close(&self, reason: CloseReason) {
        self.shared.session().close(reason);
        self.shared.changed.notify_one();
    }

    /// The bytes that wait to be sent.
    pub fn backlog(&self) -> usize {
        self.shared.session().backlog()
    }

    pub fn counters(&self) -> Counters {
        self.shared.session().counters()
    }
}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Link").field(&self.peer).finish()
    }
}

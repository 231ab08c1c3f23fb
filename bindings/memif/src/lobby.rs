//! Handshakes that one process runs at the same time end together.
//!
//! DPDK's zero-copy client closes its memory's one file as soon as its first link is connected. A link of its
//! that has yet to send that file then fails, or sends another in its place.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::thread::sleep;
use std::time::Duration;

/// Longer than a client takes to go from one of its ports to the next.
const PAUSE: Duration = Duration::from_millis(100);
/// A handshake that hangs holds up the others for this many.
const MOST_PAUSES: usize = 20;

static LOBBIES: Mutex<Vec<Weak<Lobby>>> = Mutex::new(Vec::new());

/// Each process has its own, so that a slow one delays no other.
#[derive(Default)]
struct Lobby {
    process: i32,
    entered: AtomicUsize,
    left: AtomicUsize,
}

/// A client that has yet to share its memory.
pub(crate) struct Waiting(Arc<Lobby>);

impl Waiting {
    pub(crate) fn enter(process: i32) -> Self {
        let mut lobbies = LOBBIES.lock().unwrap_or_else(PoisonError::into_inner);
        lobbies.retain(|lobby| lobby.strong_count() > 0);
        let known = lobbies.iter().filter_map(Weak::upgrade).find(|lobby| lobby.process == process);
        let lobby = known.unwrap_or_else(|| {
            let new = Arc::new(Lobby { process, ..Lobby::default() });
            lobbies.push(Arc::downgrade(&new));
            new
        });
        lobby.entered.fetch_add(1, SeqCst);
        Self(lobby)
    }

    /// Returns after a pause in which the process had no handshake under way.
    pub(crate) fn leave_with_the_others(self) {
        let lobby = self.0.clone();
        drop(self);
        for _ in 0..MOST_PAUSES {
            let left = lobby.left.load(SeqCst);
            sleep(PAUSE);
            if lobby.entered.load(SeqCst) == left {
                return;
            }
        }
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.left.fetch_add(1, SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_waits_only_with_those_of_its_own_process() {
        let waiting = [-1, -2, -1].map(Waiting::enter);
        assert_eq!(waiting.each_ref().map(|it| it.0.entered.load(SeqCst)), [2, 1, 2]);
    }
}

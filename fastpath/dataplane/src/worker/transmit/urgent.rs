//! Sending the frames of failure detection. They go before data, and unlike data wait for room.

use std::time::{Duration, Instant};

use dpdk::Refusal;

use super::tx::{Held, TxPort, bytes_of, capture};
use crate::Tables;
use crate::worker::recorder::Recorder;

/// After this a frame only holds up fresher ones.
const PATIENCE: Duration = Duration::from_millis(100);

impl TxPort {
    /// Says whether any are left for another try.
    pub(super) fn send_urgent(&mut self, tables: &Tables, recorder: &mut Recorder) -> bool {
        let (mut frames, mut since) =
            self.held.take().map(|held| (held.frames, Some(held.since))).unwrap_or_default();
        if frames.is_empty() && self.line.outbox.pop(&mut frames) == 0 {
            return false;
        }
        if since.is_none() {
            capture(tables, self.port, &frames);
        }
        if let Some(queue) = &mut self.queue {
            let (bytes, sent) = (bytes_of(&frames), queue.send(&mut frames));
            recorder.counters.tx[self.port].sent.add(sent, bytes - bytes_of(&frames));
            if !frames.is_empty() && matches!(queue.refusal(), Refusal::Full | Refusal::Dropped) {
                let since = *since.get_or_insert_with(Instant::now);
                if since.elapsed() < PATIENCE {
                    self.held = Some(Held { frames, since }.into());
                    return true;
                }
            }
        }
        self.drop_refused(&mut frames, recorder);
        // The outbox may hold more than a burst.
        true
    }
}

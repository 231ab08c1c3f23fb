//! The headers of plain BIER, read once for all the chained copies of a batch. Each copy would otherwise go back to
//! its packet's frame for them alone.

use dpdk::BURST;

use crate::tables::{MaskWindow, PlainHeader};
use crate::worker::batch::{Batch, Packets, each};

pub(super) struct Headers {
    pub(super) of: [PlainHeader; BURST],
    known: Packets,
}

impl Headers {
    pub(super) fn new() -> Self {
        Self { of: [PlainHeader::default(); BURST], known: 0 }
    }

    /// Before each batch.
    #[inline(always)]
    pub(super) fn forget(&mut self) {
        self.known = 0;
    }

    /// Makes sure that `of` has those of these packets, whose headers `end` there.
    #[inline(always)]
    pub(super) fn read(&mut self, batch: &Batch, packets: Packets, end: usize) {
        for index in each(packets & !self.known) {
            if let Some(header) = MaskWindow::read(batch.frame(index), end) {
                self.of[index] = header;
            }
        }
        self.known |= packets;
    }
}

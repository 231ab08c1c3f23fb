//! The usual frame on a core port: to our MAC, untagged, and with the BIER header right behind the
//! Ethernet one. Such frames come in runs of one BIFT-id, for which the table is looked up once.

use bier::{ForLength, Header, Lanes, Layout, Mac, Specialised};
use dpdk::{Drain, Mbuf};

use super::batch::{Batch, Body};
use crate::DropReason;
use crate::tables::{Binding, Finder, Rewrite};
use crate::wire::{array_at, ethernet};

const BODY_AT: usize = ethernet::HEADER_LEN + Rewrite::BODY_AT;
const BITSTRINGS_AT: usize = ethernet::HEADER_LEN + Header::LEN;

#[derive(Default)]
pub(super) struct Run {
    pub(super) taken: usize,
    /// Why the frame after those was dropped, if its BitStrings ended the run.
    pub(super) dropped: Option<DropReason>,
}

#[inline(always)]
pub(super) fn binding<'a>(finder: &mut Finder<'a>, mac: Mac, frame: &[u8]) -> Option<&'a Binding> {
    let (ethertype, id) = type_and_id(frame.first_chunk()?, mac)?;
    finder.find(ethertype, id)
}

/// Of a frame that is addressed to `mac`.
#[inline(always)]
fn type_and_id(start: &[u8; BITSTRINGS_AT], Mac([a, b, c, d, e, f]): Mac) -> Option<(u16, u32)> {
    let (destination, both) =
        (u64::from_le_bytes(array_at(start, 0)?), u64::from_be_bytes(array_at(start, 10)?));
    let is_ours = destination << 16 == u64::from_le_bytes([0, 0, a, b, c, d, e, f]);
    is_ours.then_some(((both >> 32) as u16, both as u32 >> 12))
}

/// Adds frames to the batch for as long as they are sound and of `binding`, whose rows are one group.
/// The loop is compiled for each length and layout.
#[inline(always)]
pub(super) fn take_run(
    lanes: impl Lanes,
    batch: &mut Batch,
    binding: &Binding,
    mac: Mac,
    frames: &mut Drain<Mbuf>,
) -> Run {
    binding.bift.specialise(Taker { lanes, batch, binding, mac, frames })
}

struct Taker<'a, 'b, L> {
    lanes: L,
    batch: &'a mut Batch,
    binding: &'a Binding,
    mac: Mac,
    frames: &'a mut Drain<'b, Mbuf>,
}

impl<L: Lanes> ForLength for Taker<'_, '_, L> {
    type Output = Run;

    #[inline(always)]
    fn run<const BYTES: usize>(self, bift: Specialised<BYTES>) -> Run {
        match self.binding.layout {
            Layout::Plain(si) => self.lanes.apart(
                #[inline(always)]
                || self.take(bift, Layout::Plain(si)),
            ),
            Layout::Multi => self.lanes.apart(
                #[inline(always)]
                || self.take(bift, Layout::Multi),
            ),
        }
    }
}

impl<L: Lanes> Taker<'_, '_, L> {
    #[inline(always)]
    fn take<const BYTES: usize>(self, bift: Specialised<BYTES>, layout: Layout) -> Run {
        let Binding { pattern, rewrite, table, .. } = *self.binding;
        // A local iterator stays in registers.
        let (mut frames, mut dropped) = (std::mem::take(self.frames), None);
        let taken = self.batch.extend(
            table,
            #[inline(always)]
            || {
                let (start, bitstrings) = frames.peek()?.split_first_chunk_mut()?;
                let ((ethertype, id), header) = (type_and_id(start, self.mac)?, start.last_chunk()?);
                if !pattern.fits(ethertype, id, header) || Header::parse(header).ttl == 0 {
                    return None;
                }
                let (rewrite, body_len) =
                    (rewrite.for_packet(header, 1), Rewrite::FIXED_IN_BODY + bitstrings.len());
                let mut rows = 0;
                let len = bift.take_bits(
                    self.lanes,
                    layout,
                    bitstrings,
                    #[inline(always)]
                    |matched| rows = matched.mask,
                );
                let frame = frames.next()?;
                dropped = Some(match len {
                    Ok(len) if rows != 0 => {
                        let body = Body {
                            at: BODY_AT as u16,
                            payload_at: (Rewrite::FIXED_IN_BODY + len) as u16,
                            rewrite,
                        };
                        return Some((frame, body, body_len, rows));
                    }
                    Ok(_) => DropReason::NoAdjacency,
                    Err(malformed) => malformed.into(),
                });
                None
            },
        );
        *self.frames = frames;
        Run { taken, dropped }
    }
}

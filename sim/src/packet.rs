//! One packet's way through a damaged network. Each router decides by the `Bift` and `Repair` that `bierd` runs.

use anyhow::{Context, Result, ensure};
use bier::{BitSet, Bsl, Header, Layout, Mac, Portable};

use crate::network::{DECAP, Hop, Network};

/// The hosts' longest packet, with the label and the control word of 1+1.
const PAYLOAD: usize = 1500 + 8;
const ETHERNET_HEADER: usize = 14;

pub struct Damage<'a> {
    /// By link.
    pub is_cut: &'a [bool],
    /// Whether a router takes a link for dead.
    pub distrusts: &'a dyn Fn(usize, usize) -> bool,
}

pub struct Delivery {
    /// How many each router delivers.
    pub copies: Vec<u32>,
    /// The tree's links that a copy did not get across, each with whether it was in a bypass.
    pub(crate) lost: Vec<(usize, bool)>,
}

#[derive(Clone)]
struct Frame {
    layout: Layout,
    bitstrings: Vec<u8>,
    ttl: u8,
    inner: Option<Box<Bypassed>>,
}

#[derive(Clone)]
struct Bypassed {
    frame: Frame,
    /// The port that it is for, and the link that it goes round.
    port: Mac,
    link: usize,
}

impl Frame {
    fn new(bsl: Bsl, bits: &BitSet, inner: Option<Box<Bypassed>>) -> Result<Self> {
        let layout = match Vec::from_iter(bits.sets())[..] {
            [si] => Layout::Plain(si),
            _ => Layout::Multi,
        };
        Ok(Self {
            layout,
            bitstrings: layout.encode(bsl, bits).context("too many sets")?,
            ttl: u8::MAX,
            inner,
        })
    }

    fn len(&self) -> usize {
        let payload = self.inner.as_ref().map_or(PAYLOAD, |inner| ETHERNET_HEADER + inner.frame.len());
        Header::LEN + self.bitstrings.len() + payload
    }
}

/// It fails on a loop, and on a frame that a router would have to drop for being too long or in the wrong place.
pub fn send(network: &Network, root: usize, bits: &BitSet, damage: &Damage<'_>) -> Result<Delivery> {
    let (bsl, mut lost) = (network.routers[root].bift.bsl(), Vec::new());
    let (mut delivered, mut arrivals) =
        (vec![0; network.routers.len()], vec![(root, Frame::new(bsl, bits, None)?)]);
    while let Some((here, mut frame)) = arrivals.pop() {
        let router = &network.routers[here];
        let copies = router.bift.decide(Portable, frame.layout, 0, &mut frame.bitstrings)?;
        if copies.iter().any(|copy| copy.id == DECAP) {
            match frame.inner.as_deref() {
                None => delivered[here] += 1,
                Some(Bypassed { frame: inner, port, .. }) => {
                    ensure!(
                        network.owners.get(port) == Some(&here),
                        "a bypass to {port} ends at {}",
                        router.name
                    );
                    arrivals.push((here, inner.clone()));
                }
            }
        }

        let (mut onward, mut tunnels) = (Vec::new(), Vec::new());
        for hop in copies.iter().filter_map(|copy| router.hops.get(copy.id as usize)) {
            if hop.bypasses.is_empty() || !(damage.distrusts)(here, hop.link) {
                onward.push(hop);
            } else if let Some(inner) = &frame.inner {
                lost.push((inner.link, true));
            } else {
                hop.repair.apply(frame.layout, &mut frame.bitstrings, |taken| {
                    tunnels.push((hop.link, &hop.bypasses[taken]))
                });
                onward.extend(Some(hop).filter(|_| !hop.repair.replaces_link()));
            }
        }
        ensure!(frame.ttl > 1 || onward.len() + tunnels.len() == 0, "a packet loops through {}", router.name);
        frame.ttl -= 1;
        let mut transmit = |hop: &Hop, frame: Frame| {
            ensure!(frame.len() <= hop.mtu, "{} sends {} bytes, over its MTU", router.name, frame.len());
            match damage.is_cut[hop.link] {
                true => lost.push(frame.inner.map_or((hop.link, false), |inner| (inner.link, true))),
                false => arrivals.push((hop.to, frame)),
            }
            Ok(())
        };
        onward.into_iter().try_for_each(|hop| transmit(hop, frame.clone()))?;
        for (link, bypass) in tunnels {
            let first =
                router.hops.iter().find(|hop| hop.bit == bypass.path[0]).context("a path has no start")?;
            let inner = Bypassed { frame: frame.clone(), port: bypass.mac, link };
            transmit(first, Frame::new(bsl, &bypass.outer_bits(), Some(inner.into()))?)?;
        }
    }
    Ok(Delivery { copies: delivered, lost })
}

//! What a flow is looked up by.

use std::net::IpAddr;

use bier::Flow;

/// How many branches a flow table has, and how many shards each of those.
pub(super) const FAN: usize = 64;

/// IPv4 and IPv6 share these numbers, as no IPv6 group is as small as an IPv4 one.
#[inline(always)]
pub(super) fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// A source and a group, with their hash. A source of zero stands for any.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Key {
    pub(super) addresses: [u128; 2],
    hash: u64,
}

impl Key {
    #[inline(always)]
    pub(crate) fn new(source: IpAddr, group: IpAddr) -> Self {
        Self::of([number(source), number(group)])
    }

    /// The same, and whether it is `self` again, which spares the hash.
    #[inline(always)]
    pub(crate) fn next(&self, source: IpAddr, group: IpAddr) -> (Self, bool) {
        let addresses = [number(source), number(group)];
        let is_same = addresses[1] == self.addresses[1] && addresses[0] == self.addresses[0];
        (if is_same { Self { addresses, hash: self.hash } } else { Self::of(addresses) }, is_same)
    }

    /// The hash has no secret seed, so that a flow keeps its entropy, and so its path, across restarts.
    #[inline(always)]
    pub(super) fn of(addresses @ [source, group]: [u128; 2]) -> Self {
        let mix = |a: u64, b: u64| {
            let product = u128::from(a ^ 0x243F_6A88_85A3_08D3) * u128::from(b ^ 0x1319_8A2E_0370_7344);
            (product >> 64) as u64 ^ product as u64
        };
        let halves = |address: u128| mix(address as u64, (address >> 64) as u64);
        Self { addresses, hash: mix(halves(source), halves(group).rotate_left(32)) }
    }

    /// Of its (*,G).
    #[inline(always)]
    pub(crate) fn of_group(group: IpAddr) -> Self {
        Self::of([0, number(group)])
    }

    #[inline(always)]
    pub(super) fn any_source(&self) -> Self {
        Self::of([0, self.addresses[1]])
    }

    #[inline(always)]
    pub(crate) fn entropy(&self) -> u32 {
        (self.hash >> 44) as u32
    }

    /// Another hash of it, for each salt.
    pub(crate) fn salted(&self, salt: u64) -> u64 {
        Self::of([self.hash.into(), salt.into()]).hash
    }

    /// The branch, the shard, and the first slot to try but for the shard's size.
    #[inline(always)]
    pub(super) fn path(&self) -> (usize, usize, usize) {
        let hash = self.hash as usize;
        (hash % FAN, hash / FAN % FAN, hash / (FAN * FAN))
    }
}

impl From<Flow> for Key {
    fn from(flow: Flow) -> Self {
        Self::of([flow.source().map_or(0, number), number(flow.group())])
    }
}

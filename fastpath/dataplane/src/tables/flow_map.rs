//! A hash table of flows whose versions share what did not change.
//!
//! The hash picks one of 64 branches, one of its 64 shards, and a slot there. A change copies one
//! branch and one shard; a look-up can miss the cache only at the slot, which can be prefetched.

use std::net::IpAddr;
use std::sync::Arc;

use bier::Flow;

const FAN: usize = 64;

/// A source and a group, with their hash. A source of zero stands for any.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Key {
    addresses: [u128; 2],
    hash: u64,
}

#[inline(always)]
fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

impl Key {
    #[inline(always)]
    pub(crate) fn new(source: IpAddr, group: IpAddr) -> Self {
        Self::of([number(source), number(group)])
    }

    /// The hash has no secret seed, so that a flow keeps its entropy, and so its path, across restarts.
    #[inline(always)]
    fn of(addresses @ [source, group]: [u128; 2]) -> Self {
        let mix = |a: u64, b: u64| {
            let product = u128::from(a ^ 0x243F_6A88_85A3_08D3) * u128::from(b ^ 0x1319_8A2E_0370_7344);
            (product >> 64) as u64 ^ product as u64
        };
        let halves = |address: u128| mix(address as u64, (address >> 64) as u64);
        Self { addresses, hash: mix(halves(source), halves(group).rotate_left(32)) }
    }

    #[inline(always)]
    pub(crate) fn any_source(&self) -> Self {
        Self::of([0, self.addresses[1]])
    }

    #[inline(always)]
    pub(crate) fn entropy(&self) -> u32 {
        (self.hash >> 44) as u32
    }

    /// The branch, the shard, and the first slot to try but for the shard's size.
    #[inline(always)]
    fn path(&self) -> (usize, usize, usize) {
        let hash = self.hash as usize;
        (hash % FAN, hash / FAN % FAN, hash / (FAN * FAN))
    }
}

impl From<Flow> for Key {
    fn from(flow: Flow) -> Self {
        Self::of([flow.source().map_or(0, number), number(flow.group())])
    }
}

#[derive(Clone)]
#[repr(align(64))]
struct Entry<V> {
    addresses: [u128; 2],
    value: V,
}

/// Open addressing over a power of two of slots, at most half of them full.
#[derive(Clone)]
struct Shard<V> {
    slots: Arc<[Option<Entry<V>>]>,
    len: usize,
}

impl<V: Clone> Shard<V> {
    fn of<'a>(entries: impl Iterator<Item = &'a Entry<V>>, room: usize) -> Self
    where
        V: 'a,
    {
        let mut shard = Self { slots: vec![None; (2 * room).next_power_of_two()].into(), len: 0 };
        entries.for_each(|entry| shard.put(entry.clone()));
        shard
    }

    /// The slot that holds `key`, or else the empty one where it would go.
    #[inline(always)]
    fn position(&self, key: &Key) -> usize {
        let mask = self.slots.len() - 1;
        let mut at = key.path().2 & mask;
        while self.slots[at].as_ref().is_some_and(|entry| entry.addresses != key.addresses) {
            at = (at + 1) & mask;
        }
        at
    }

    fn put(&mut self, entry: Entry<V>) {
        let at = self.position(&Key::of(entry.addresses));
        self.len += usize::from(Arc::make_mut(&mut self.slots)[at].replace(entry).is_none());
    }
}

type Branch<V> = [Option<Shard<V>>; FAN];

/// A map from flows, cheap to clone and then to change.
#[derive(Clone)]
pub struct FlowMap<V> {
    branches: [Option<Arc<Branch<V>>>; FAN],
    /// How many flows have a source, and how many have none.
    counts: [usize; 2],
}

impl<V> Default for FlowMap<V> {
    fn default() -> Self {
        Self { branches: [const { None }; FAN], counts: [0; 2] }
    }
}

impl<V: Clone> FlowMap<V> {
    pub fn get(&self, flow: Flow) -> Option<&V> {
        self.find(&flow.into())
    }

    pub fn insert(&mut self, flow: Flow, value: V) {
        let key = Key::from(flow);
        self.counts[usize::from(flow.source().is_none())] += usize::from(self.find(&key).is_none());
        let shard = self.shard_mut(&key).get_or_insert_with(|| Shard::of([].iter(), 1));
        if 2 * (shard.len + 1) > shard.slots.len() {
            *shard = Shard::of(shard.slots.iter().flatten(), shard.len + 1);
        }
        shard.put(Entry { addresses: key.addresses, value });
    }

    pub fn remove(&mut self, flow: Flow) {
        let key = Key::from(flow);
        let Some(shard) = self.shard(&key).filter(|_| self.find(&key).is_some()) else { return };
        let others = shard.slots.iter().flatten().filter(|entry| entry.addresses != key.addresses);
        *self.shard_mut(&key) = (shard.len > 1).then(|| Shard::of(others, shard.len - 1));
        self.counts[usize::from(flow.source().is_none())] -= 1;
    }

    #[inline(always)]
    fn shard(&self, key: &Key) -> Option<&Shard<V>> {
        let (branch, shard, _) = key.path();
        self.branches[branch].as_ref()?[shard].as_ref()
    }

    fn shard_mut(&mut self, key: &Key) -> &mut Option<Shard<V>> {
        let (branch, shard, _) = key.path();
        &mut Arc::make_mut(self.branches[branch].get_or_insert_with(|| Arc::new([const { None }; FAN])))
            [shard]
    }

    #[inline(always)]
    pub(crate) fn find(&self, key: &Key) -> Option<&V> {
        let shard = self.shard(key)?;
        shard.slots[shard.position(key)].as_ref().map(|entry| &entry.value)
    }

    /// The value of a packet's (S,G), or else of its (*,G).
    #[inline(always)]
    pub(crate) fn most_specific(&self, key: &Key) -> Option<&V> {
        let [with_source, _] = self.counts;
        match if with_source > 0 { self.find(key) } else { None } {
            None => self.find(&key.any_source()),
            found => found,
        }
    }

    /// Starts to fetch what [`Self::most_specific`] will read.
    #[inline(always)]
    pub(crate) fn prefetch(&self, key: &Key) {
        let [with_source, without] = self.counts;
        if with_source > 0 {
            self.prefetch_slot(key);
        }
        if without > 0 {
            self.prefetch_slot(&key.any_source());
        }
    }

    #[inline(always)]
    fn prefetch_slot(&self, key: &Key) {
        if let Some(Shard { slots, .. }) = self.shard(key) {
            // A quarter of the flows lie further on, and most of those in the next slot.
            let home = slots.as_ptr().wrapping_add(key.path().2 & (slots.len() - 1));
            dpdk::prefetch(home);
            dpdk::prefetch(home.wrapping_add(1));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{HashMap, HashSet};
    use std::net::Ipv4Addr;

    use super::*;

    fn flow(number: u32) -> Flow {
        let source =
            (!number.is_multiple_of(3)).then_some(Ipv4Addr::from_bits(0x0A00_0000 + number % 3).into());
        Flow::new(source, Ipv4Addr::from_bits(0xE800_0000 + number / 3).into()).unwrap()
    }

    #[test]
    fn it_agrees_with_a_hash_map_and_leaves_its_clones_alone() {
        const FLOWS: u32 = 30_000;
        let (mut map, mut model) = (FlowMap::default(), HashMap::new());
        let mut versions = Vec::new();
        for step in 0..3 * FLOWS {
            let flow = flow((step.wrapping_mul(0x9E37_79B9) >> 8) % FLOWS);
            if step % 4 == 3 {
                map.remove(flow);
                model.remove(&flow);
            } else {
                map.insert(flow, step);
                model.insert(flow, step);
            }
            if (step + 1) % FLOWS == 0 {
                versions.push((map.clone(), model.clone()));
            }
        }
        for (map, model) in versions {
            assert!((0..FLOWS).map(flow).all(|flow| map.get(flow) == model.get(&flow)));
            assert_eq!(map.counts.iter().sum::<usize>(), model.len());
        }
    }

    #[test]
    fn neighbouring_flows_get_distinct_entropies_and_even_shards() {
        let keys: Vec<_> = (0..100_000).map(|number| Key::from(flow(number))).collect();
        assert!(keys.iter().map(Key::entropy).collect::<HashSet<_>>().len() > 94_000);
        let mut load = [0; FAN * FAN];
        keys.iter().for_each(|key| load[key.path().0 * FAN + key.path().1] += 1);
        assert!(load.iter().all(|flows| (4..55).contains(flows)));
    }
}

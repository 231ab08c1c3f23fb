//! A hash table of flows whose versions share what did not change.
//!
//! The hash picks one of 64 branches, one of its 64 shards, and a slot there. A change copies one
//! branch and one shard; a look-up can miss the cache only at the slot, which can be prefetched.
//! Ranges lie beside it, in an index that is rebuilt when one of them changes.

use std::collections::BTreeMap;
use std::sync::Arc;

use bier::Flow;

use super::key::{FAN, Key};
use super::ranges::Ranges;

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
    /// How many exact flows have a source, and how many have none.
    counts: [usize; 2],
    ranges: Arc<BTreeMap<Flow, V>>,
    /// The ranges of sources to one group, which come before that group's (*,G).
    of_sources: Option<Arc<Ranges<V>>>,
    /// The ranges of groups, which come after it.
    of_groups: Option<Arc<Ranges<V>>>,
}

impl<V> Default for FlowMap<V> {
    fn default() -> Self {
        Self {
            branches: [const { None }; FAN],
            counts: [0; 2],
            ranges: Arc::default(),
            of_sources: None,
            of_groups: None,
        }
    }
}

impl<V: Clone> FlowMap<V> {
    pub fn get(&self, flow: Flow) -> Option<&V> {
        if flow.is_range() { self.ranges.get(&flow) } else { self.find(&flow.into()) }
    }

    pub fn insert(&mut self, flow: Flow, value: V) {
        self.apply([(flow, Some(value))]);
    }

    pub fn remove(&mut self, flow: Flow) {
        self.apply([(flow, None)]);
    }

    /// Inserts each flow that has a value and removes the others, and indexes the ranges just once.
    pub fn apply(&mut self, changes: impl IntoIterator<Item = (Flow, Option<V>)>) {
        let mut must_index = false;
        for (flow, value) in changes {
            must_index |= flow.is_range();
            match (flow.is_range(), value) {
                (true, Some(value)) => _ = Arc::make_mut(&mut self.ranges).insert(flow, value),
                (true, None) => _ = Arc::make_mut(&mut self.ranges).remove(&flow),
                (false, Some(value)) => self.insert_exact(flow, value),
                (false, None) => self.remove_exact(flow),
            }
        }
        if must_index {
            [self.of_sources, self.of_groups] = [true, false].map(|is_one_group| {
                let suits = |flow: &Flow| (flow.groups() == flow.group().into()) == is_one_group;
                Ranges::new(self.ranges.iter().filter(|(flow, _)| suits(flow))).map(Arc::new)
            });
        }
    }

    /// Changes the value of every flow that is no range.
    pub(super) fn change_exact(&mut self, change: impl Fn(&mut V)) {
        let shards =
            self.branches.iter_mut().flatten().flat_map(|branch| Arc::make_mut(branch).iter_mut().flatten());
        let entries = shards.flat_map(|shard| Arc::make_mut(&mut shard.slots).iter_mut().flatten());
        entries.for_each(|entry| change(&mut entry.value));
    }

    fn insert_exact(&mut self, flow: Flow, value: V) {
        let key = Key::from(flow);
        self.counts[usize::from(flow.source().is_none())] += usize::from(self.find(&key).is_none());
        let shard = self.shard_mut(&key).get_or_insert_with(|| Shard::of([].iter(), 1));
        if 2 * (shard.len + 1) > shard.slots.len() {
            *shard = Shard::of(shard.slots.iter().flatten(), shard.len + 1);
        }
        shard.put(Entry { addresses: key.addresses, value });
    }

    fn remove_exact(&mut self, flow: Flow) {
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

    /// The value of the flow with the longest group prefix, and then the longest source, that has a packet.
    /// The caller has turned away groups of link scope.
    #[inline(always)]
    pub(crate) fn most_specific(&self, key: &Key) -> Option<&V> {
        let [with_source, without] = self.counts;
        if with_source > 0
            && let found @ Some(_) = self.find(key)
        {
            return found;
        }
        if let Some(ranges) = &self.of_sources
            && let found @ Some(_) = ranges.find(key.addresses)
        {
            return found;
        }
        if without > 0
            && let found @ Some(_) = self.find(&key.any_source())
        {
            return found;
        }
        self.of_groups.as_ref()?.find(key.addresses)
    }

    /// Starts to fetch what [`Self::most_specific`] will read among the exact flows.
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

    /// The same among the ranges, for a whole burst.
    #[inline(always)]
    pub(crate) fn prefetch_ranges<'a>(&self, keys: impl Iterator<Item = &'a Key> + Clone) {
        for ranges in [&self.of_sources, &self.of_groups].into_iter().flatten() {
            ranges.prefetch(keys.clone().map(|key| key.addresses[1]));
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
    use std::net::{IpAddr, Ipv4Addr};

    use ipnet::IpNet;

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

    fn most_specific(map: &FlowMap<Flow>, source: IpAddr, group: IpAddr) -> Option<Flow> {
        map.most_specific(&Key::new(source, group)).copied()
    }

    #[test]
    fn the_longest_group_prefix_wins_and_then_the_longest_source() {
        let in_order = [
            "10.1.1.1,239.1.1.1",
            "10.1.1.0/24,239.1.1.1",
            "10.0.0.0/8,239.1.1.1",
            "239.1.1.1",
            "10.1.1.1,239.1.1.0/24",
            "0.0.0.0/1,239.1.1.0/24",
            "239.1.1.0/24",
            "10.1.1.1,239.0.0.0/8",
            "224.0.0.0/4",
        ];
        let flows = in_order.map(|text| text.parse::<Flow>().unwrap());
        let others =
            ["10.2.0.0/16,239.1.1.0/28", "239.1.1.2/31", "ff00::/8"].map(|text| text.parse().unwrap());
        let mut map = FlowMap::default();
        map.apply(flows.into_iter().chain(others).map(|flow| (flow, Some(flow))));
        let (whole, source, group) = (map.clone(), [10, 1, 1, 1].into(), [239, 1, 1, 1].into());
        for flow in flows {
            assert_eq!(most_specific(&map, source, group), Some(flow));
            map.remove(flow);
        }
        assert_eq!(most_specific(&map, source, group), None);
        assert_eq!(most_specific(&whole, source, flows[6].group()), Some(flows[4]));
    }

    #[test]
    fn the_index_of_ranges_agrees_with_a_search_of_them_all() {
        let mut count = 0;
        let mut random = || {
            count += 1;
            Key::default().salted(count)
        };
        // Few bits vary, so that prefixes nest and touch, and some end at the very last address.
        let prefix = |ipv6: bool, is_group: bool, word: u64| {
            let address: IpAddr = match (ipv6, u128::from(word) << 64 | u128::from(!word)) {
                (true, bits) => std::net::Ipv6Addr::from_bits(!(bits & (0x31 << 112 | 3 << 63 | 7))).into(),
                (false, bits) if is_group => {
                    Ipv4Addr::from_bits(0xEFFF_FFFF ^ bits as u32 & 0x0180_810F).into()
                }
                (false, bits) => Ipv4Addr::from_bits(0x4000_0000 | bits as u32 & 0x8001_0103).into(),
            };
            // Sources must not be multicast.
            let address = match address {
                IpAddr::V6(source) if !is_group => {
                    std::net::Ipv6Addr::from_bits(source.to_bits() >> 1).into()
                }
                other => other,
            };
            let most = IpNet::from(address).max_prefix_len();
            (address, IpNet::new_assert(address, ((word >> 32) as u8 % (most + 9)).min(most)).trunc())
        };
        let mut ranges_found = 0;
        for size in [1, 2, 3, 10, 40, 200, 1000] {
            let mut pair = || {
                let ipv6 = random() % 2 == 0;
                (prefix(ipv6, false, random()), prefix(ipv6, true, random()))
            };
            let flows = std::iter::repeat_with(&mut pair)
                .filter_map(|((_, sources), (_, groups))| Flow::range(Some(sources), groups).ok());
            let (mut map, flows) = (FlowMap::default(), Vec::from_iter(flows.take(size)));
            map.apply(flows.iter().map(|flow| (*flow, Some(*flow))));
            for ((source, _), (group, _)) in std::iter::repeat_with(pair).take(1000) {
                let expected = flows
                    .iter()
                    .copied()
                    .filter(|it| it.contains(source, group))
                    .max_by_key(Flow::precedence);
                assert_eq!(most_specific(&map, source, group), expected, "({source},{group})");
                ranges_found += usize::from(expected.is_some_and(|flow| flow.is_range()));
            }
        }
        assert!(ranges_found > 2000, "{ranges_found}");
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

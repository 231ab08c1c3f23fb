//! The flows that are given by prefixes: the longest group prefix wins, then the longest source.

use bier::Flow;
use ipnet::IpNet;

use super::key::number;
use super::prefixes::{Prefixes, Span};

fn span(prefix: IpNet) -> Span {
    Span(number(prefix.network()), number(prefix.broadcast()))
}

/// Built whole, and never changed.
pub(super) struct Ranges<V> {
    /// IPv4 and IPv6, apart so that each spreads over its own buckets.
    families: [Prefixes<Sources<V>>; 2],
}

/// The flows of one group prefix.
enum Sources<V> {
    Any(V),
    One(Span, V),
    Several(Box<Prefixes<V>>),
}

impl<V: Clone> Ranges<V> {
    /// `None` if there are no flows.
    pub(super) fn new<'a>(flows: impl Iterator<Item = (&'a Flow, &'a V)>) -> Option<Self>
    where
        V: 'a,
    {
        let mut flows = Vec::from_iter(flows);
        flows.sort_by_key(|(flow, _)| flow.groups());
        let mut families = [Vec::new(), Vec::new()];
        for alike in flows.chunk_by(|(a, _), (b, _)| a.groups() == b.groups()) {
            let groups = alike[0].0.groups();
            families[usize::from(groups.addr().is_ipv6())].push((span(groups), Sources::of(alike)));
        }
        (!flows.is_empty()).then(|| Self { families: families.map(Prefixes::new) })
    }

    /// Starts to fetch what [`Self::find`] will read for a burst's groups, where that pays.
    #[inline(never)]
    pub(super) fn prefetch(&self, groups: impl Iterator<Item = u128> + Clone) {
        for (prefixes, is_ipv6) in self.families.iter().zip([false, true]).filter(|(it, _)| it.is_large()) {
            prefixes.prefetch(groups.clone().filter(move |group| (group >> 64 != 0) == is_ipv6));
        }
    }

    /// Out of line, so that the loop over exact flows stays small.
    #[inline(never)]
    pub(super) fn find(&self, [source, group]: [u128; 2]) -> Option<&V> {
        self.families[usize::from(group >> 64 != 0)].find_map(
            group,
            #[inline(always)]
            |sources| match sources {
                Sources::Any(value) => Some(value),
                Sources::One(span, value) => span.holds(source).then_some(value),
                Sources::Several(prefixes) => prefixes.find_map(source, Some),
            },
        )
    }
}

impl<V: Clone> Sources<V> {
    fn of(flows: &[(&Flow, &V)]) -> Self {
        let sources = |flow: &Flow| flow.sources().map_or(Span(0, u128::MAX), span);
        match *flows {
            [(flow, value)] if flow.sources().is_none() => Self::Any(value.clone()),
            [(flow, value)] => Self::One(sources(flow), value.clone()),
            _ => {
                let prefixes = flows.iter().map(|&(flow, value)| (sources(flow), value.clone()));
                Self::Several(Box::new(Prefixes::new(prefixes.collect())))
            }
        }
    }
}

//! Finds the most specific of many named ranges that holds a flow.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bier::Flow;
use ipnet::IpNet;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Matcher {
    /// By the lengths of the group and source prefixes, of which there are few, and then by the prefixes.
    shapes: BTreeMap<(u8, u8), BTreeSet<Entry>>,
}

/// Groups, sources and a name.
type Entry = (IpNet, Option<IpNet>, String);

impl Matcher {
    pub(super) fn insert(&mut self, flow: Flow, name: &str) {
        self.shapes.entry(shape(flow)).or_default().insert((flow.groups(), flow.sources(), name.into()));
    }

    pub(super) fn remove(&mut self, flow: Flow, name: &str) {
        let Some(entries) = self.shapes.get_mut(&shape(flow)) else { return };
        entries.remove(&(flow.groups(), flow.sources(), name.into()));
        if entries.is_empty() {
            self.shapes.remove(&shape(flow));
        }
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.shapes.values().flatten()
    }

    /// Who has just this range.
    pub(super) fn exactly(&self, flow: Flow) -> Option<&str> {
        first(self.shapes.get(&shape(flow))?, flow.groups(), Some(flow.sources()))
    }

    /// The flows of one source and one group that it has of a group.
    pub(super) fn exact_flows(&self, group: IpAddr) -> impl Iterator<Item = Flow> {
        let (groups, length) = (IpNet::from(group), IpNet::from(group).prefix_len());
        let from = self
            .shapes
            .get(&(length, length))
            .into_iter()
            .flat_map(move |it| it.range((groups, None, String::new())..));
        from.take_while(move |it| it.0 == groups)
            .filter_map(move |it| Flow::new(Some(it.1?.addr()), group).ok())
    }

    /// Without a `source`, a range of any sources will do.
    pub(super) fn find(&self, source: Option<IpAddr>, group: IpAddr) -> Option<&str> {
        let within = |address, length| IpNet::new(address, length).ok().map(|prefix| prefix.trunc());
        self.shapes.iter().rev().find_map(|(&(group_len, source_len), entries)| {
            let sources = source.map(|source| within(source, source_len).filter(|_| source_len > 0));
            first(entries, within(group, group_len)?, sources)
        })
    }
}

fn first(entries: &BTreeSet<Entry>, groups: IpNet, sources: Option<Option<IpNet>>) -> Option<&str> {
    let next = entries.range((groups, sources.flatten(), String::new())..).next();
    next.filter(|it| it.0 == groups && sources.is_none_or(|sources| it.1 == sources)).map(|it| it.2.as_str())
}

fn shape(flow: Flow) -> (u8, u8) {
    (flow.groups().prefix_len(), flow.sources().map_or(0, |sources| sources.prefix_len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_group_wins_and_then_the_longest_source() {
        let mut matcher = Matcher::default();
        for text in
            ["232.0.0.0/8", "10.0.0.0/8,232.0.0.0/8", "232.1.0.0/16", "10.0.0.1,232.1.1.1", "ff3e::/16"]
        {
            matcher.insert(text.parse().unwrap(), text);
        }
        let find = |source: &str, group: &str| matcher.find(source.parse().ok(), group.parse().unwrap());
        assert_eq!(find("10.0.0.1", "232.1.1.1"), Some("10.0.0.1,232.1.1.1"));
        assert_eq!(find("10.0.0.2", "232.1.1.1"), Some("232.1.0.0/16"));
        assert_eq!(find("10.0.0.2", "232.2.1.1"), Some("10.0.0.0/8,232.0.0.0/8"));
        assert_eq!(find("11.0.0.2", "232.2.1.1"), Some("232.0.0.0/8"));
        assert_eq!(find("any", "232.1.1.1"), Some("10.0.0.1,232.1.1.1"));
        assert_eq!(
            (find("2001:db8::1", "ff3e::1"), find("10.0.0.1", "239.1.1.1")),
            (Some("ff3e::/16"), None)
        );
    }
}

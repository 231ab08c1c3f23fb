//! A router is `NAME ROW ROW ...;`. A row is `BIT>HOP`, where a hop is a router, `.` for local_decap,
//! `ROUTER!` with DNC, or `A|B@SEED` for ECMP.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bier::*;

struct Network {
    bifts: BTreeMap<String, Bift>,
    hops: Vec<String>,
}

#[derive(Default)]
struct Walk {
    /// The bits left on each link crossed.
    links: Vec<(String, BitSet)>,
    delivered: Vec<String>,
}

fn bits(text: &str) -> BitSet {
    text.split_whitespace().map(|bit| bit.parse().unwrap()).collect()
}

impl Network {
    fn new(text: &str) -> Self {
        let mut hops = Vec::new();
        let mut hop = |to: &str| {
            hops.push(to.trim_end_matches('!').to_owned());
            Hop { id: hops.len() as u32 - 1, dnc: to.ends_with('!') }
        };
        let mut bifts = BTreeMap::new();
        for mut words in text.split(';').map(str::split_whitespace) {
            let name = words.next().unwrap().to_owned();
            let rows = words.map(|row| row.split_once('>').unwrap()).map(|(bit, to)| {
                let adjacency = match to.split_once('@') {
                    Some((to, seed)) => Adjacency::Ecmp {
                        members: to.split('|').map(&mut hop).collect(),
                        seed: seed.parse().unwrap(),
                    },
                    None => Adjacency::Hop(hop(to)),
                };
                (bit.parse().unwrap(), adjacency)
            });
            bifts.insert(name, Bift::new(Bsl::B64, rows).unwrap());
        }
        Self { bifts, hops }
    }

    fn walk(&self, ingress: &str, tree: &str, entropy: u32) -> Walk {
        let mut walk = Walk::default();
        let mut packets = VecDeque::from([(ingress, Layout::Multi.encode(Bsl::B64, &bits(tree)).unwrap())]);
        while let Some((at, mut bytes)) = packets.pop_front() {
            assert!(walk.links.len() < 100, "{tree} loops");
            let decision = self.bifts[at].decide(Portable, Layout::Multi, entropy, &mut bytes);
            for replica in decision.unwrap() {
                let (to, mut copy) = (&self.hops[replica.id as usize], bytes.clone());
                replica.kept.into_iter().for_each(|bit| Layout::Multi.set_bit(Bsl::B64, &mut copy, bit));
                if to == "." {
                    walk.delivered.push(at.to_owned());
                    continue;
                }
                let sets = Layout::Multi.decode(Bsl::B64, &copy).unwrap();
                let left =
                    sets.iter().flat_map(|(si, set)| Vec::from_iter(BitSet::from_bitstring(*si, set).iter()));
                walk.links.push((format!("{at}-{to}"), left.collect()));
                packets.push_back((to, copy));
            }
        }
        walk.links.sort_by(|a, b| a.0.cmp(&b.0));
        walk.delivered.sort();
        walk
    }
}

const FIGURE_1: &str =
    "1 1>. 2>2; 2 1>1 5>3 8>4; 3 3>2 7>5 13>.; 4 4>2 10>5 14>.; 5 6>3 9>4 12>6; 6 11>5 15>.";
const FIGURE_2: &str = "1 1>3 2>4; 3 3>. 5>6; 4 4>. 6>6; 6 7>3 8>4 9>.";
const SHARED_LINK_BIT: &str = "a 1>b; b 1>a 2>.";
const LEAVES: &str = "a 1>b 2>c; b 9>.; c 9>.";
const U_TURN: &str = "a 1>b; b 2>c 9>.; c 9>.";
const LAN: &str = "1 3>3 4>4 2>7; 3 1>1 4>4 2>7 9>.; 4 1>1 3>3 2>7 9>.; 7 1>1 3>3 4>4 9>.";
const HUB: &str = "h 1>a 1>b 1>c; a 2>.; b 3>.; c 4>.";
const RING: &str = "a 1>b!; b 1>30!; 30 1>29!; 29 1>2! 15>c; 2 1>1; 1 33>d; c 1>29 40>.; d 41>.";
const DIAMOND: &str = "1 2>2 3>3; 2 4>4; 3 5>4; 4 9>.";
const DRAFT: &str = "A 0:5>. 6:7>B; B 6:2>E 6:4>C 6:6>G 6:8>A; C 6:3>B 7:2>F 7:4>D 7:6>I; D 0:1>. 7:3>C 8:7>F;
    E 0:3>. 6:1>B 8:6>F; F 0:2>. 7:1>C 8:5>E 8:8>D; G 6:5>B 8:1>I 8:4>H; H 0:4>. 7:7>I 8:3>G; I 7:5>C 7:8>H 8:2>G";

#[test]
fn the_worked_examples_cross_their_links_and_reach_their_leaves() {
    for (network, ingress, tree, links, delivered) in [
        (FIGURE_1, "1", "2 8 10 12 15", "1-2 2-4 4-5 5-6", "6"),
        (FIGURE_1, "1", "2 5 8 10 12 13 15", "1-2 2-3 2-4 4-5 5-6", "3 6"),
        (FIGURE_1, "1", "2 6 8 10 12 13 15", "1-2 2-4 4-5 5-3 5-6", "3 6"),
        (FIGURE_2, "1", "1 5 9", "1-3 3-6", "6"),
        (FIGURE_2, "1", "2 6 9", "1-4 4-6", "6"),
        (FIGURE_2, "1", "1 2 3 4 5 9", "1-3 1-4 3-6", "3 4 6"),
        (FIGURE_2, "1", "1 2 3 4 6 9", "1-3 1-4 4-6", "3 4 6"),
        (FIGURE_2, "1", "2 3 4 6 7 9", "1-4 4-6 6-3", "3 4 6"),
        (FIGURE_2, "1", "1 3 4 5 8 9", "1-3 3-6 6-4", "3 4 6"),
        (SHARED_LINK_BIT, "a", "1 2", "a-b", "b"),
        (LEAVES, "a", "1 2 9", "a-b a-c", "b c"),
        (U_TURN, "a", "1 2 9", "a-b b-c", "b"),
        (LAN, "1", "3 2 9", "1-3 1-7", "3 7"),
        (HUB, "h", "1 2 4", "h-a h-b h-c", "a c"),
        (RING, "a", "1 15 33 40 41", "1-d 2-1 29-2 29-c 30-29 a-b b-30", "c d"),
        (DIAMOND, "1", "2 3 4 5 9", "1-2 1-3 2-4 3-4", "4 4"),
        (DRAFT, "A", "6:7 6:4 7:4 7:2 0:1 0:2", "A-B B-C C-D C-F", "D F"),
        (DRAFT, "A", "0:1 0:2", "", ""),
        (DRAFT, "A", "6:7 6:4", "A-B B-C", ""),
        (DRAFT, "A", "7:4 7:2", "", ""),
        (DRAFT, "A", "6:7 6:2 8:6 0:2 0:3", "A-B B-E E-F", "E F"),
        (DRAFT, "A", "6:7 6:8 0:5", "A-B B-A", "A"),
        (DRAFT, "D", "8:7 8:5 6:1 6:8 0:5", "B-A D-F E-B F-E", "A"),
    ] {
        let walk = Network::new(network).walk(ingress, tree, 0);
        let crossed: Vec<_> = walk.links.into_iter().map(|(link, _)| link).collect();
        assert_eq!((&*crossed.join(" "), &*walk.delivered.join(" ")), (links, delivered), "{tree}");
    }
}

#[test]
fn each_router_clears_its_bits_in_every_set() {
    let walk = Network::new(DRAFT).walk("A", "6:7 6:4 7:4 7:2 0:1 0:2", 0);
    let left = [("A-B", "1 2 6:4 7:2 7:4"), ("B-C", "1 2 7:2 7:4"), ("C-D", "1 2"), ("C-F", "1 2")];
    assert_eq!(walk.links, left.map(|(link, left)| (link.to_owned(), bits(left))));
}

#[test]
fn another_seed_cures_the_polarisation_of_figure_12() {
    let second_stage = |first: u32, second: u32| {
        let network =
            Network::new(&format!("1 6>2|3@{first}; 2 7>4|5@{second}; 3 7>6|7@{second}; 4; 5; 6; 7"));
        let mut load = BTreeMap::<String, u32>::new();
        for entropy in 0..400 {
            *load.entry(network.walk("1", "6 7", entropy).links.remove(1).0).or_default() += 1;
        }
        load
    };
    assert_eq!(second_stage(1, 1).into_keys().collect::<BTreeSet<_>>(), ["2-4".into(), "3-7".into()].into());
    for (first, second) in [(0, 1), (1, 2), (2, 3), (7, 15)] {
        let load = second_stage(first, second);
        assert!(load.len() == 4 && load.values().all(|count| (65..135).contains(count)), "{load:?}");
    }
}

use std::collections::BTreeSet;

use bier::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

type Sets = Vec<(u8, BTreeSet<u16>)>;

struct Decide<'a>(&'a Bift, Layout, u32, Vec<u8>);

impl Kernel for Decide<'_> {
    type Output = Result<Vec<(u32, Vec<u8>)>, Malformed>;

    #[inline(always)]
    fn run(self, lanes: impl Lanes) -> Self::Output {
        let Self(bift, layout, entropy, mut bytes) = self;
        let replicas = bift.decide(lanes, layout, entropy, &mut bytes)?;
        let copy = |replica: &Replica| {
            let mut copy = bytes.clone();
            replica.kept.into_iter().for_each(|bit| layout.set_bit(bift.bsl(), &mut copy, bit));
            (replica.id, copy)
        };
        let mut copies: Vec<_> = replicas.iter().map(copy).collect();
        copies.sort();
        Ok(copies)
    }
}

fn on_wire(bsl: Bsl, layout: Layout, sets: &Sets) -> Vec<u8> {
    let is_multi = layout == Layout::Multi;
    let mut bytes = Vec::from_iter(is_multi.then_some(sets.len() as u8));
    for (si, positions) in sets {
        bytes.extend(is_multi.then_some(si));
        bytes.resize(bytes.len() + bsl.bytes(), 0);
        let last = bytes.len() - 1;
        positions.iter().for_each(|p| bytes[last - usize::from(p - 1) / 8] |= 1 << ((p - 1) % 8));
    }
    bytes
}

/// The hash as the manual states it.
fn member(entropy: u32, seed: u32, count: usize) -> usize {
    let mut x = (u64::from(seed) << 32) + u64::from(entropy);
    x = (x ^ (x >> 33)).wrapping_mul(0xff51afd7ed558ccd);
    x = (x ^ (x >> 33)).wrapping_mul(0xc4ceb9fe1a85ec53);
    ((x >> 32) as usize * count) >> 32
}

/// RFC 9262 Figure 6, a bit at a time.
fn figure_6(table: &[(Bit, Adjacency)], packet: &Sets, entropy: u32) -> Vec<(u32, Sets)> {
    let row = |si, position| table.iter().filter(move |(bit, _)| Bit::new(si, position) == Some(*bit));
    let mut cleared = packet.clone();
    for (si, positions) in &mut cleared {
        positions.retain(|position| row(*si, *position).next().is_none());
    }
    let mut copies = Vec::new();
    for (index, (si, positions)) in packet.iter().enumerate() {
        for (bit, adjacency) in positions.iter().flat_map(|position| row(*si, *position)) {
            let hop = match adjacency {
                Adjacency::Hop(hop) => hop,
                Adjacency::Ecmp { members, seed } => &members[member(entropy, *seed, members.len())],
            };
            let mut copy = cleared.clone();
            if hop.dnc {
                copy[index].1.insert(bit.position());
            }
            copies.push((hop.id, copy));
        }
    }
    copies
}

fn adjacency() -> impl Strategy<Value = Adjacency> {
    let hop = || (0..99u32, prop::bool::weighted(0.2)).prop_map(|(id, dnc)| Hop { id, dnc });
    prop_oneof![
        4 => hop().prop_map(Adjacency::Hop),
        1 => (vec(hop(), 2..5), any::<u32>()).prop_map(|(members, seed)| Adjacency::Ecmp { members, seed }),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(9262), ..Default::default() })]

    #[test]
    fn every_vector_width_decides_as_figure_6(
        bsl in prop::sample::select(&Bsl::ALL[..]),
        sis in Just(vec![0u8, 1, 7, 200, 255]).prop_shuffle(),
        positions in vec(prop_oneof![0..4096u16, prop::sample::select(&[0, 7, 8, 63, 64, 4095][..])], 48),
        rows in vec((0..4usize, 0..40usize, adjacency()), 0..160),
        chosen in vec(vec(0..48usize, 0..40), 1..=5),
        is_multi: bool,
        entropy in 0..1u32 << 20,
    ) {
        let position = |index: usize| positions[index] % bsl.bits() + 1;
        let own_sis = [0, 1, 7, 255];
        let table: Vec<_> =
            rows.into_iter().map(|(si, at, row)| (Bit::new(own_sis[si], position(at)).unwrap(), row)).collect();
        let layout = if is_multi { Layout::Multi } else { Layout::Plain(sis[0]) };
        let sets = sis.iter().zip(&chosen).take(if is_multi { 5 } else { 1 });
        let packet: Sets = sets.map(|(si, at)| (*si, at.iter().map(|at| position(*at)).collect())).collect();

        let with_payload = |sets| [on_wire(bsl, layout, sets), vec![0xFF; 9]].concat();
        let copies = figure_6(&table, &packet, entropy);
        let mut expected: Vec<_> = copies.iter().map(|(id, sets)| (*id, with_payload(sets))).collect();
        expected.sort();
        let bift = Bift::new(bsl, table).unwrap();
        for vector in Vector::available() {
            let bytes = with_payload(&packet);
            prop_assert_eq!(&vector.run(Decide(&bift, layout, entropy, bytes)).unwrap(), &expected, "{}", vector);
        }
    }
}

#[test]
fn our_sets_are_found_wherever_they_stand_among_many() {
    let own = |si| {
        [1, 70 + u16::from(si) % 2 * 100]
            .map(|position| (Bit::new(si, position).unwrap(), Adjacency::to(si.into())))
    };
    let table: Vec<_> = [3, 12, 13, 40, 255].into_iter().flat_map(own).collect();
    let bift = Bift::new(Bsl::B256, table.clone()).unwrap();
    for (step, count, swapped) in [1, 2, 3, 17]
        .into_iter()
        .flat_map(|step| (1..=45).flat_map(move |count| [(step, count, 0), (step, count, count / 2)]))
    {
        let mut packet: Sets =
            (0..=255).step_by(step).take(count).map(|si| (si, [1, 2, 170].into())).collect();
        let last = packet.len() - 1;
        packet.swap(last.saturating_sub(swapped), last);
        let copies = figure_6(&table, &packet, 0).into_iter();
        let mut expected: Vec<_> =
            copies.map(|(id, sets)| (id, on_wire(Bsl::B256, Layout::Multi, &sets))).collect();
        expected.sort();
        let bytes = on_wire(Bsl::B256, Layout::Multi, &packet);
        assert_eq!(
            Vector::widest().run(Decide(&bift, Layout::Multi, 0, bytes)),
            Ok(expected),
            "{step} {count} {swapped}"
        );
    }
}

#[test]
fn malformed_bitstrings_are_named() {
    let bift =
        Bift::new(Bsl::B64, vec![("1:1".parse().unwrap(), Adjacency::to(0)); MAX_ADJACENCIES]).unwrap();
    let sets =
        |sis: &[u8]| on_wire(Bsl::B64, Layout::Multi, &sis.iter().map(|si| (*si, [1].into())).collect());
    for (layout, bytes, error) in [
        (Layout::Plain(1), vec![0xFF; 7], Malformed::Truncated),
        (Layout::Multi, vec![], Malformed::Truncated),
        (Layout::Multi, sets(&[1, 2])[..18].to_vec(), Malformed::Truncated),
        (Layout::Multi, vec![0; 40], Malformed::NoSets),
        (Layout::Multi, sets(&[1, 1]), Malformed::RepeatedSet),
        (Layout::Multi, sets(&[9, 1, 9]), Malformed::RepeatedSet),
        (Layout::Multi, sets(&[2, 3, 4, 5, 6, 7, 8, 200, 200]), Malformed::RepeatedSet),
    ] {
        assert_eq!(layout.decode(Bsl::B64, &bytes), Err(error));
        assert_eq!(Vector::widest().run(Decide(&bift, layout, 0, bytes)), Err(error));
    }
}

#[test]
fn a_table_refuses_what_it_cannot_hold() {
    let bit = "0:65".parse().unwrap();
    let table = |bsl, count| Bift::new(bsl, vec![(bit, Adjacency::to(0)); count]).err();
    assert_eq!(table(Bsl::B64, 1), Some(BiftError::BitOutOfRange(bit, Bsl::B64)));
    assert_eq!(table(Bsl::B128, MAX_ADJACENCIES + 1), Some(BiftError::TooManyAdjacencies));
}

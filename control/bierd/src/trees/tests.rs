//! Reloads, with PCEs at work while they are prepared.

use bier::{Bit, Bsl};
use bier_ops::TextFile;

use super::*;

const NETWORK: &str = "router = { name = 'A', bfr-id = 1, prefix = '192.0.2.1' }\n\
                       pce = [{ address = '192.0.2.100:4189' }]\n\
                       bift = [{ sub-domain = 0, bsl = 64, encap = 'ethernet', first-id = 1000 }]\n";

fn file(trees: &str) -> FullConfig {
    FullConfig::parse(&TextFile::new("a.toml", format!("{NETWORK}{trees}"))).unwrap()
}

fn flow(host: u8) -> Flow {
    Flow::new(Some([10, 0, 0, 1].into()), [232, 0, 0, host].into()).unwrap()
}

fn section(name: &str, route: &str, host: u8) -> String {
    format!(
        "[[tree]]\nname = '{name}'\n{route}\nflows = [{{ source = '10.0.0.1', group = '232.0.0.{host}' }}]\n"
    )
}

fn fixed(name: &str, host: u8) -> String {
    section(name, "bits = [1]", host)
}

fn requested(name: &str, host: u8) -> String {
    section(name, "leaves = ['192.0.2.2']", host)
}

struct Running {
    config: FullConfig,
    trees: Trees,
}

impl Running {
    fn on(trees: &str) -> Self {
        let mut config = file(trees);
        Self { trees: Trees::start(&mut config, 1).unwrap(), config }
    }

    fn order(&mut self, name: &str, bit: u16, host: u8) -> Result<(), TreeError> {
        let origin = if self.trees.requested(name).is_some() { Origin::Config } else { Origin::Pce };
        let (name, bits, flows) = (name.into(), Bit::new(0, bit).into_iter().collect(), [flow(host)].into());
        let spec = TreeSpec { name, origin, sub_domain: 0, bsl: Bsl::B64, bits, flows, ttl: 9, pair: None };
        self.trees.install(&self.config, spec)
    }

    fn reload(
        &mut self,
        mut config: FullConfig,
        meanwhile: impl FnOnce(&mut Self),
    ) -> anyhow::Result<Vec<String>> {
        let (successor, differences) = self.trees.snapshot().succeed(&self.config, &mut config)?;
        meanwhile(self);
        *self = Self { trees: successor.catch_up(&config, &self.trees)?, config };
        Ok(differences.iter().map(|it| format!("{:?} {}", it.kind, it.name)).collect())
    }

    /// For each flow that the workers have: its host, its tree, and the last byte of the BitString that they send.
    fn forwarding(&mut self) -> Vec<String> {
        let table = self.trees.for_workers();
        let row = |host| {
            let (sent, owner) = (table.get(flow(host)), self.trees.carrier(flow(host)));
            assert_eq!(sent.is_some(), owner.is_some());
            Some(format!("{host} {} {}", owner?, sent?.oam_packets(0, &[])[0].last()?))
        };
        (0..=u8::MAX).filter_map(row).collect()
    }
}

#[test]
fn what_pces_do_while_a_reload_is_prepared_is_kept() {
    let mut router = Running::on(&[fixed("old", 1), requested("asked", 2), requested("dropped", 3)].concat());
    for (name, host) in [("gone", 4), ("left", 5), ("right", 6), ("still", 7)] {
        router.order(name, 1, host).unwrap();
    }
    let next = file(&[fixed("new", 1), requested("asked", 2)].concat());
    let changes = router.reload(next, |router| {
        router.trees.remove("gone");
        let orders = [("asked", 2, 2), ("dropped", 2, 3), ("made", 3, 8), ("left", 2, 4), ("right", 2, 5)];
        orders.into_iter().for_each(|(name, bit, host)| router.order(name, bit, host).unwrap());
    });
    assert_eq!(changes.unwrap(), ["Removed dropped", "Removed old", "Added new"]);
    assert_eq!(
        router.forwarding(),
        ["1 new 1", "2 asked 2", "4 left 2", "5 right 2", "7 still 1", "8 made 4"]
    );
}

#[test]
fn a_file_is_refused_for_what_a_pce_does_meanwhile() {
    for (name, host, complaint) in [("new", 3, "a PCE has made a tree named"), ("other", 2, "would stop")] {
        let mut router = Running::on(&fixed("old", 1));
        let refusal = router.reload(file(&fixed("new", 2)), |router| router.order(name, 2, host).unwrap());
        assert!(refusal.unwrap_err().to_string().contains(complaint));
        assert_eq!(router.forwarding(), ["1 old 1".to_owned(), format!("{host} {name} 2")]);
        assert!(router.trees.journal.upgrade().is_none());
    }
}

#[test]
fn a_reload_shares_the_trees_that_stay_and_routes_the_others() {
    let many =
        |hosts: std::ops::Range<u8>| String::from_iter(hosts.map(|host| fixed(&format!("t{host}"), host)));
    let mut router = Running::on(&many(0..100));
    let first = router.trees.by_name["t50"].clone();
    // A few flows are taken out of the workers' table, and for many it is made anew.
    for from in [1, 49] {
        let text = many(from..99) + &section("t99", &format!("bits = [{}]", from % 8 + 1), 99);
        router.reload(file(&text), |_| {}).unwrap();
        assert_eq!(router.forwarding(), Running::on(&text).forwarding());
        assert!(Arc::ptr_eq(&first, &router.trees.by_name["t50"]));
    }
    let mut renumbered = file(&many(49..100));
    renumbered.base.bifts[0].first_id = 0x12345;
    assert_eq!(router.reload(renumbered, |_| {}).unwrap(), ["Changed t99"]);
    assert_eq!(router.trees.for_workers().get(flow(50)).unwrap().oam_packets(0, &[])[0][..2], [0x12, 0x34]);
}

#[test]
fn a_tree_that_is_given_leaves_goes_on_with_its_bits_unless_they_were_bfr_ids() {
    for (mode, forwarded) in [("te", "1 tv 1"), ("bier", "")] {
        let network = NETWORK.replace("first-id", &format!("mode = '{mode}', first-id"));
        let mut config = FullConfig::parse(&TextFile::new("a.toml", network + &fixed("tv", 1))).unwrap();
        let mut router = Running { trees: Trees::start(&mut config, 1).unwrap(), config };
        assert_eq!(router.reload(file(&requested("tv", 1)), |_| {}).unwrap(), ["Changed tv"]);
        assert_eq!(router.forwarding().concat(), forwarded);
    }
}

#[test]
fn no_pce_replaces_or_removes_a_tree_that_has_its_bits_from_the_file() {
    let mut router = Running::on(&fixed("tv", 1));
    assert!(matches!(router.order("tv", 2, 2), Err(TreeError::NameTaken)));
    router.trees.remove("tv");
    assert_eq!(router.forwarding(), ["1 tv 1"]);
}

#[test]
fn the_carrier_is_the_tree_that_the_workers_choose() {
    let flows =
        ["10.0.0.1,232.0.0.1", "10.0.0.0/8,232.0.0.1", "232.0.0.1", "10.0.0.1,232.0.0.0/24", "232.0.0.0/8"];
    let (mut owners, packets) = (Owners::default(), flow(1));
    let others = ["11.0.0.0/16,232.0.0.1", "ff3e::/32", "2001:db8::/64,ff3e::1"];
    flows.iter().chain(&others).for_each(|text| owners.set(text.parse().unwrap(), Some((*text).into())));
    let carrier = |owners: &Owners| owners.of_packets(packets.source().unwrap(), packets.group()).cloned();
    for text in flows {
        assert_eq!(carrier(&owners).as_deref(), Some(text));
        owners.set(text.parse().unwrap(), None);
    }
    assert_eq!(carrier(&owners), None);
}

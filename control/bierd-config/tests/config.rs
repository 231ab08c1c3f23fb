//! The sample file, and what becomes of it after one edit.

use bier::{Bit, BitSet, Bsl, Dialect};
use bier_ops::{FileError, TextFile};
use bierd_config::*;

const SAMPLE: &str = include_str!("sample.toml");

fn parse(text: &str) -> Result<Config, FileError> {
    Config::parse(&TextFile::new("b.toml", text))
}

fn sample() -> Config {
    parse(SAMPLE).unwrap()
}

/// Each case replaces the first `old` by `new`, and expects `complaint` at the last line of `new`.
fn assert_refused(cases: &[(&str, &str, &str)]) {
    for (old, new, complaint) in cases {
        let at = SAMPLE.find(old).unwrap_or_else(|| panic!("the sample lacks {old}"));
        let line = 1 + SAMPLE[..at].matches('\n').count() + new.matches('\n').count();
        let error = parse(&SAMPLE.replacen(old, new, 1)).expect_err(new).to_string();
        assert!(
            error.starts_with(&format!("b.toml:{line}: ")) && error.contains(complaint),
            "{new}: {error}"
        );
    }
}

#[test]
fn names_become_indexes_and_defaults_are_filled_in() {
    let config = sample();
    assert_eq!(config.router.socket.to_str(), Some("/run/bierd/bierd.sock"));
    assert_eq!(config.router.tunnel_sources[1].to_string(), "2001:db8::7/128");
    assert_eq!((config.ports[0].mtu, config.ports[0].queues, config.ports[0].rx_ring), (1500, 1, 1024));
    assert_eq!((config.neighbors[0].dialect, config.neighbors[1].dialect), (Dialect::Vpp, Dialect::Rfc));
    assert_eq!((config.trees[0].ttl, config.trees[1].ttl), (255, 16));
    assert!(matches!(config.trees[1].route, Route::Leaves { objective: Objective::Mbs, .. }));

    let hop = |neighbor, first_id, via| Hop { neighbor, first_id, multi_id: Some(2000), via };
    let connected = |neighbor| hop(neighbor, 1000, Via::Connected { dnc: false });
    let tunnel =
        |from: &str, to: &str| Tunnel { source: from.parse().unwrap(), destination: to.parse().unwrap() };
    let actions: Vec<_> = config.bifts[0].adjacencies.iter().map(|it| it.action.clone()).collect();
    assert_eq!(
        actions,
        [
            Action::Decap(vec![2]),
            Action::Forward(connected(0)),
            Action::Forward(hop(1, 5000, Via::Connected { dnc: true })),
            Action::Forward(hop(0, 1000, Via::Labels(vec![16005]))),
            Action::Forward(hop(0, 1000, Via::Gre(tunnel("198.51.100.1", "203.0.113.9")))),
            Action::Forward(hop(1, 1000, Via::Udp(tunnel("192.0.2.2", "203.0.113.8")))),
            Action::Ecmp { members: vec![connected(0), connected(1)], seed: 7 },
        ]
    );
}

#[test]
fn the_file_means_the_same_however_it_was_typed() {
    for (old, new) in [
        ("\"core\"", "\"Core\""),
        ("\"mpls\"", "\"MPLS\""),
        ("\"off\"", "\"OFF\""),
        ("\"vpp\"", "\"VPP\""),
        ("\"mbs\"", "\"MBS\""),
        ("02:00:00:00:02:0a", "02-00-00-00-02-0A"),
        ("02:00:00:00:02:0a", "0200.0000.020a"),
        ("\"0:3\"", "3"),
        ("\"0:1\"", "\"1\""),
        ("\"198.51.100.1/30\"", "[\"198.51.100.1/30\"]"),
        ("\n", "\r\n"),
    ] {
        assert!(SAMPLE.contains(old));
        assert_eq!(parse(&SAMPLE.replace(old, new)), Ok(sample()), "{new}");
    }
}

#[test]
fn the_file_means_the_same_however_it_was_saved() {
    let marked = format!("\u{feff}{SAMPLE}");
    let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows_1252: Vec<u8> = SAMPLE.chars().map(|c| c as u8).collect();
    for bytes in [marked.as_bytes(), &utf16, &windows_1252] {
        assert_eq!(Config::parse(&TextFile::from_bytes("b.toml", bytes).unwrap()), Ok(sample()));
    }
}

#[test]
fn a_refusal_gives_file_line_key_value_and_fix() {
    assert_eq!(
        parse(&SAMPLE.replace("9000", "16001")).unwrap_err().to_string(),
        "b.toml:24: mtu = 16001 is out of range; use 68 to 16000\n  24 | mtu = 16001"
    );
}

#[test]
fn an_unknown_key_is_refused_in_every_section() {
    let headers = SAMPLE.lines().filter(|line| line.starts_with('['));
    for header in headers {
        assert_refused(&[(header, &format!("{header}\ncolour = 1"), "unknown field `colour`")]);
    }
    assert_refused(&[
        ("[dpdk]", "[dpkd]", "unknown field `dpkd`"),
        ("seed = 7", "sed = 7", "unknown field `sed`"),
        ("{ group", "{ grop", "unknown field `grop`"),
    ]);
}

#[test]
fn mistakes_in_router_and_dpdk_are_refused() {
    assert_refused(&[
        ("\"B\"", "\"\"", "name = \"\" has 0 bytes"),
        ("bfr-id = 2", "bfr-id = 0", "bfr-id = 0 is out of range; use 1 to 65535"),
        ("bfr-id = 2", "bfr-id = '2'", "a whole number, without quotes, in `router.bfr-id`"),
        ("192.0.2.2", "232.0.2.2", "prefix = \"232.0.2.2\" is not a unicast"),
        ("[16002]", "[15]", "pop-labels = 15 is out of range"),
        ("[16002]", "[16002, 16002]", "lists 16002 twice"),
        ("0/24", "0/33", "\"203.0.113.0/33\" is not an address"),
        ("[router]", &format!("[router]\nsocket = '{}'", "x".repeat(108)), "1 to 107 bytes"),
        ("[1]", "[]", "leaves no worker"),
        ("[1]", "[1, 1]", "lists 1 twice"),
        ("\"off\"", "\"never\"", "`never`, expected one of `auto`, `on`, `off`"),
    ]);
}

#[test]
fn mistakes_in_ports_and_neighbors_are_refused() {
    assert_refused(&[
        ("\"to-g\"", "\"to-c\"", "taken by an earlier [[port]]"),
        ("net_null0", "3B:00.0,x=1", "is already port \"to-c\""),
        ("net_null0", "", "names no device"),
        ("02:00:00:00:02:0a", "01:00:5e:00:00:01", "not a unicast"),
        ("198.51.100.1/30", "224.0.0.1", "not a unicast"),
        ("mtu = 9000", "rx-ring = 1000", "use 1024"),
        ("mtu = 9000", "queues = 0", "queues = 0 is out of range"),
        ("snooping = true", "querier = { robustness = 1 }", "use 2 to 7"),
        ("snooping = true", "querier = { interval = 5, response = 5 }", "less than interval"),
        ("snooping = true", "tunnels-only = true", "is for core ports"),
        ("port = \"to-g\"", "port = \"café\"", "is an edge port"),
        ("port = \"to-g\"", "port = \"TO-G\"", r#"use one of {"café", "to-c", "to-g"}"#),
        ("name = \"G\"", "name = \"C\"", "taken by an earlier [[neighbor]]"),
        ("vlan = 10", "vlan = 4095", "use 1 to 4094"),
        ("vlan = 10", "address = '2001:db8::1'", "keep one of the two"),
        ("mac = \"02:00:00:00:07:01\"", "address = '192.0.2.7'", "needs ARP"),
    ]);
}

#[test]
fn ids_never_overlap_within_an_encapsulation() {
    let table = |encap, id| {
        format!("[[bift]]\nsub-domain = 1\nbsl = 64\nencap = '{encap}'\nsets = 2\nfirst-id = {id}")
    };
    for (id, is_free) in
        [(998, true), (999, false), (1255, false), (1256, true), (1999, false), (16001, false)]
    {
        assert_eq!(parse(&format!("{SAMPLE}{}", table("mpls", id))).is_ok(), is_free, "{id}");
    }
    assert!(parse(&format!("{SAMPLE}{}", table("ethernet", 1000))).is_ok());
    assert_refused(&[
        ("multi-id = 2000", "multi-id = 1255", "takes the id 1255, which belongs to the [[bift]]"),
        ("multi-id = 2000", "multi-id = 16002", "belongs to pop-labels"),
        ("first-id = 1000", "first-id = 15", "use 16 to 1048320"),
    ]);
}

#[test]
fn mistakes_in_adjacencies_are_refused() {
    assert_refused(&[
        ("bsl = 64", "bsl = 100", "100 is not a BitString length"),
        ("\"6:4\"", "\"6:65\"", "bit = \"6:65\" is outside"),
        ("bit = \"6:4\",", "", "has no bit"),
        (", connected = \"C\"", "", "does nothing"),
        ("connected = \"C\"", "connected = \"X\"", "connected = \"X\" names no [[neighbor]]"),
        ("connected = \"C\"", "connected = \"C\", routed = \"G\"", "takes no routed"),
        ("first-id = 5000", "first-id = 1048570", "use 16 to 1048569"),
        ("[16005]", "[16005], dnc = true", "a routed adjacency takes no dnc"),
        ("[16005]", "[16005], gre = '192.0.2.9'", "exactly one of"),
        ("[16005]", "[16005], source = '192.0.2.9'", "is for gre and udp"),
        ("[16005]", "[21, 22, 23, 24, 25, 26, 27, 28, 29]", "has 9 entries"),
        ("203.0.113.9", "2001:db8::9", "give an IPv6 source"),
        (", { connected = \"G\" }]", "]", "two members or more"),
        ("{ connected = \"G\" }", "{ bit = 1, connected = \"G\" }", "stands in an ecmp member"),
        ("{ connected = \"G\" }", "{ decap = [\"café\"] }", "is connected or routed"),
        ("[\"café\"]", "[\"to-c\"]", "is a core port"),
        ("[\"café\"]", "[\"café\", \"café\"]", "twice"),
        ("[\"café\"]", "[]", "delivers nowhere"),
    ]);
}

#[test]
fn labels_and_udp_need_mpls() {
    let ethernet = SAMPLE.replace("\"mpls\"", "\"ethernet\"");
    assert!(parse(&ethernet).unwrap_err().to_string().contains("labels need"));
    let without_labels = ethernet.replace("labels = [16005]", "gre = '192.0.2.9'");
    assert!(parse(&without_labels).unwrap_err().to_string().contains("udp = \"203.0.113.8\" needs"));
}

#[test]
fn a_table_holds_its_limit_of_adjacencies_and_no_more() {
    let with = |count: usize| {
        let more = "{ bit = 1, connected = 'C' },".repeat(count - 8);
        parse(&SAMPLE.replace("adjacencies = [", &format!("adjacencies = [{more}")))
    };
    assert!(with(bier::MAX_ADJACENCIES).is_ok());
    assert!(with(bier::MAX_ADJACENCIES + 1).unwrap_err().to_string().contains("at most 8192 adjacencies"));
}

#[test]
fn mistakes_in_trees_are_refused() {
    assert_refused(&[
        ("\"radio\"", "\"tv\"", "taken by an earlier [[tree]]"),
        ("\"7:4\"", "\"7:65\"", "bit \"7:65\" is outside"),
        ("ttl = 16", "sub-domain = 9", "no [[bift]] has sub-domain = 9"),
        ("ttl = 16", "ttl = 0", "use 1 to 255"),
        ("\"7:4\"]", "\"7:4\"]\nobjective = 'spt'", "is for a tree with leaves"),
        ("192.0.2.6", "192.0.2.4", "lists 192.0.2.4 twice"),
        ("192.0.2.6", "2001:db8::6", "use IPv4 prefixes"),
        ("[{ group = \"232.1.1.1\"", "[{ group = \"ff3e::8000:1\"", "already enters tree \"tv\""),
        ("ff3e::8000:1", "224.0.0.251", "link scope"),
    ]);
    for (old, new, complaint) in [
        ("[router]", "[router]\nmax-trees = 1", "raise max-trees = 1"),
        ("[router]", "[router]\nmax-flows = 2", "raise max-flows = 2"),
        ("ttl = 16", "bits = [1]", "needs bits or leaves"),
        ("[[pce]]\naddress", "#", "add a [[pce]]"),
    ] {
        assert!(parse(&SAMPLE.replace(old, new)).unwrap_err().to_string().contains(complaint), "{new}");
    }
}

#[test]
fn a_tree_must_fit_its_table_and_the_ports_that_it_leaves_by() {
    let longer = "[[bift]]\nsub-domain = 1\nencap = 'ethernet'\nsets = 256\n";
    let config =
        parse(&format!("{SAMPLE}{longer}bsl = 64\nfirst-id = 0\n{longer}bsl = 128\nfirst-id = 256")).unwrap();
    let over = |sets: usize, position| -> BitSet {
        (0..=255).take(sets).filter_map(|si| Bit::new(si, position)).collect()
    };

    assert_eq!(config.check_tree(1, Some(Bsl::B128), &over(256, 128)), Ok(2));
    assert_eq!(config.check_tree(1, None, &over(1, 1)), Err(TreeError::AmbiguousTable { sub_domain: 1 }));
    assert!(matches!(config.check_tree(0, Some(Bsl::B128), &over(1, 1)), Err(TreeError::NoTable { .. })));
    assert_eq!(config.check_tree(0, None, &over(256, 9)), Err(TreeError::TooManySets));

    // 6:4 leaves by a port of 1,500 bytes and 6:5 by one of 9,000; 162 sets take 1,471.
    assert_eq!(config.check_tree(0, None, &over(162, 4)), Ok(0));
    let no_room = TreeError::NoRoom { headers: 1480, mtu: 1500, port: "to-c".into() };
    assert_eq!(config.check_tree(0, None, &over(163, 4)), Err(no_room));
    assert_eq!(config.check_tree(0, None, &over(255, 5)), Ok(0));
}

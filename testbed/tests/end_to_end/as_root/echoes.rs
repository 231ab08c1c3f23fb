//! `ping` and `traceroute`, on sound networks and on broken ones.

use anyhow::{Context, Result};
use bier_lab::{Lab, Options, PCE, Site, wait_for};
use serde_json::{Value, json};

use crate::support::{GROUP, drops, network, options};

fn up(topology: &str, options: &Options, tree: &str) -> Result<Lab> {
    let lab = network(topology, options)?;
    lab.ctl(PCE, &format!("tree add tv {tree} --flow {GROUP} --wait 60"))?;
    Ok(lab)
}

/// A to B, which copies to C and D. The decap bits are 1 to 4, and the links' 5 to 7.
fn fork() -> Result<Lab> {
    up("A B\nB C\nB D\n", &options(), "--root A --leaves C,D")
}

/// The JSON of a command that must succeed. A starved router may miss the timeout, and so gets more tries.
pub(super) fn answered(site: &Site, router: &str, line: &str) -> Result<Value> {
    site.ctl(router, line).or_else(|_| site.ctl(router, line)).or_else(|_| site.ctl(router, line))
}

/// Waits until a command at A prints these words, and says whether it then succeeded.
fn says(lab: &Lab, line: &str, words: &str) -> Result<bool> {
    let (mut said, mut has_succeeded) = (String::new(), false);
    let waited = wait_for(&format!("`{line}` to say {words:?}"), || {
        let output = lab.controller("A")?.args(line.split(' ')).output()?;
        (said, has_succeeded) =
            (String::from_utf8([output.stdout, output.stderr].concat())?, output.status.success());
        Ok(said.contains(words))
    });
    waited.context(said).map(|()| has_succeeded)
}

/// These fields of each reply, in one line.
fn rows(echoes: &Value, fields: &str) -> Vec<String> {
    let row =
        |reply: &Value| Vec::from_iter(fields.split(' ').map(|field| reply[field].to_string())).join(" ");
    echoes["replies"].as_array().unwrap().iter().map(|reply| row(reply).replace('"', "")).collect()
}

#[test]
fn a_sound_tree_answers_whole_and_no_probe_reaches_a_host_or_counts_as_a_drop() -> Result<()> {
    let lab = fork()?;
    let echoes = answered(&lab, "A", "ping tv --count 2 --size 1500")?;
    assert_eq!(rows(&echoes, "name prefix hops duplicates"), ["C 10.255.0.3 2 0", "D 10.255.0.4 2 0"]);
    assert!(echoes["silent"] == json!([]) && echoes["replies"][0]["rtt_ms"].as_f64() > Some(0.0), "{echoes}");
    let echoes = answered(&lab, "A", "traceroute tv")?;
    assert_eq!(rows(&echoes, "name hops leaf port"), ["B 1 false to-A", "C 2 true to-B", "D 2 true to-B"]);
    assert_eq!(echoes["largest_packet"], 1500);
    says(&lab, "traceroute tv", "\n   └─ D  10.255.0.4  0:7  up  ")?;
    assert_eq!(rows(&answered(&lab, "C", "ping --bits 6,7,4")?, "name"), ["D"]);
    assert!(!says(&lab, "ping radio", "no tree \"radio\" forwards from here")?);

    assert!(lab.ctl("D", "show echoes")?["replies_sent"].as_u64() > Some(5));
    for router in ["A", "B", "C", "D"] {
        assert_eq!(lab.ctl(router, "show ports")?[0]["tx_packets"], 0, "{router} sent to its host");
        // Those are the host's own IGMP and MLD.
        let of_host = lab.ctl(router, "show ports")?[0]["rx_packets"].as_u64().unwrap();
        assert!(drops(&lab, router)? <= of_host, "{router}: {}", lab.ctl(router, "show drops")?);
    }
    lab.down()
}

#[test]
fn a_silent_cut_and_a_stopped_router_are_found() -> Result<()> {
    let mut lab = fork()?;
    lab.cut_silently("B", "D")?;
    assert!(!says(&lab, "--json ping tv", r#""silent":["10.255.0.4"]"#)?);
    assert!(!says(&lab, "traceroute tv", "B sends on 0:7 to D, and nothing comes back: the cable is cut")?);
    lab.mend("B", "D")?;
    lab.stop("B")?;
    assert!(!says(
        &lab,
        "traceroute tv",
        "to B, and nothing comes back: the cable is cut, or B has stopped"
    )?);
    lab.down()
}

#[test]
fn a_wrong_bit_is_found() -> Result<()> {
    let lab = fork()?;
    for (router, row, right, words) in [
        (
            "B",
            3,
            "0:7",
            "has the bits 0:4 0:7: a bit is wrong, in a router's file or in the tree. Links that lead on: B has 0:60 for D.",
        ),
        ("C", 0, "0:3", "C gets the packets, but has none of the tree's bits"),
        ("C", 1, "0:6", "C has no bit for the way back"),
    ] {
        let set =
            |bit: &str| lab.change(router, |file| file["bift"][0]["adjacencies"][row]["bit"] = bit.into());
        set("0:60")?;
        says(&lab, "traceroute tv", words)?;
        set(right)?;
    }
    lab.down()
}

#[test]
fn a_small_mtu_is_found_whether_the_sender_knows_of_it_or_not() -> Result<()> {
    let lab = fork()?;
    lab.node("D")?.run("ip link set to-B mtu 1000")?;
    assert!(!says(&lab, "ping tv --size 1400", "`traceroute --size 1400` shows where")?);
    says(
        &lab,
        "traceroute tv --size 1400",
        "The link from B to D carries short packets, but loses those of 1400",
    )?;
    lab.node("B")?.run("ip link set to-D mtu 1000")?;
    says(&lab, "traceroute tv", "carries has 956 bytes: the link from B to D has an MTU of 1000.")?;
    assert!(!says(&lab, "ping tv --size 957", "B drops packets of 957 bytes for D")?);
    answered(&lab, "A", "ping tv --size 956")?;
    lab.down()
}

#[test]
fn two_swapped_cables_are_found() -> Result<()> {
    let mut lab = fork()?;
    lab.stop("B")?;
    lab.edit("B", |file| {
        let [to_c, to_d] = [2, 3].map(|port| file["port"][port]["device"].clone());
        (file["port"][2]["device"], file["port"][3]["device"]) = (to_d, to_c);
    })?;
    lab.start("B")?;
    assert!(!says(
        &lab,
        "traceroute tv",
        "What B sends to C arrives at D, on its port to-B: the cable is in the wrong"
    )?);
    says(&lab, "traceroute tv", "What B sends to D arrives at C")?;
    lab.down()
}

#[test]
fn both_halves_of_a_pair_answer_also_during_a_repair_which_tells_a_cut_from_a_stop() -> Result<()> {
    let mut lab = up("A B\nB C\nC D\nD A 5\n", &options().protected(), "--redundant --root A --leaves B,C")?;
    let all = ["working B", "working C", "protecting C", "protecting B"];
    assert_eq!(rows(&answered(&lab, "A", "ping tv")?, "member name"), all);

    // With no PCE, the repair lasts.
    let trees = lab.ctl("A", "show trees")?;
    lab.stop(PCE)?;
    let (first, second) = (&trees[0]["bits"], &trees[1]["bits"]);
    lab.reconfigure(
        "A",
        &format!("tree = [{{ name = 'kept', bits = {first}, redundant-bits = {second} }}]"),
    )?;
    lab.cut("A", "B")?;
    says(&lab, "traceroute kept", "A has lost B, and sends round it.")?;
    let echoes = answered(&lab, "A", "traceroute kept")?;
    let expected =
        ["working B 1 0", "working C 1 0", "protecting D 1 0", "protecting C 2 0", "protecting B 3 0"];
    assert_eq!(rows(&echoes, "member name hops duplicates"), expected);
    lab.kill("B")?;
    assert!(!says(&lab, "traceroute kept", "B does not answer by the bypass either: it has stopped")?);
    lab.down()
}

#[test]
fn with_two_bits_a_link_the_way_back_comes_from_the_file_or_from_the_pce() -> Result<()> {
    let mut lab = Lab::up("draft", &options())?;
    lab.ctl(PCE, "tree add tv --root A --leaves D,F --wait 60")?;
    let (bits, planned) = (lab.ctl("A", "show trees")?[0]["bits"].take(), std::fs::read(lab.config_of("A"))?);
    lab.change("A", |file| drop(file["bift"][0].as_table_mut().unwrap().remove("reverse-bits").unwrap()))?;
    assert_eq!(rows(&answered(&lab, "A", "ping tv")?, "name duplicates"), ["D 0", "F 0"]);

    lab.stop(PCE)?;
    lab.stop("A")?;
    std::fs::write(lab.config_of("A"), planned)?;
    lab.start("A")?;
    lab.reconfigure("A", &format!("tree = [{{ name = 'kept', bits = {bits} }}]"))?;
    assert_eq!(rows(&answered(&lab, "A", "ping kept")?, "name duplicates"), ["D 0", "F 0"]);
    lab.down()
}

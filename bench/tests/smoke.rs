//! The tool against the real `bierd`, briefly. It fails by itself on a wrong frame; speed is not judged.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

const PROGRAM: &str = env!("CARGO_BIN_EXE_bier-bench");

fn bench(folder: &Path, arguments: &str) -> Output {
    Command::new(PROGRAM).current_dir(folder).args(arguments.split(' ')).output().unwrap()
}

/// The tables of a short run.
fn measure(folder: &Path, arguments: &str) -> Value {
    let output = bench(folder, &format!("--json {arguments} --seconds 0.05 --rounds 1"));
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice::<Value>(&output.stdout).unwrap()["tables"].take()
}

/// The names of a table's columns that have a figure in every row.
fn filled(table: &Value) -> Vec<&str> {
    let columns = table["columns"].as_array().unwrap().iter();
    let full = columns.filter(|column| column["values"].as_array().unwrap().iter().all(Value::is_number));
    full.map(|column| column["name"].as_str().unwrap()).collect()
}

#[test]
fn every_role_sends_the_right_bytes() {
    for case in [
        "--role ingress --flows 200 --trees 3 --sets 2 --copies 2 --size 60",
        "--role ingress --flows 200 --trees 3 --ranges",
        "--role transit --sets 5 --own-sets 3 --bsl 512 --copies 32 --size 1514",
        "--role transit --replication share --copies 3",
        "--role transit --copies 20 --pick 3 --size 400",
        "--role egress --copies 2 --size 86",
        "--role egress --feature snooping --ipv6 --flows 3 --copies 2",
        "--role ingress --ipv6 --lanes 2",
        "--mixed --inputs 2 --sets 4 --size 1400 --copies 8 --pick 3",
        "--size 9014 --copies 2",
        "--role ingress --feature redundant-ingress --copies 3",
        "--role egress --feature redundant-egress --frames 512",
    ] {
        assert_eq!(filled(&measure(Path::new("."), &format!("case {case}"))[0]), ["bierd"], "{case}");
    }
}

#[test]
fn every_feature_of_transit_sends_the_right_bytes() {
    let tunnels = ["into-labels", "into-gre", "into-udp", "into-udp6", "out-of-gre"];
    for feature in ["no-mpls", "vlan", "many-bits", "ecmp", "dnc", "protected", "repair", "plain-bier"]
        .into_iter()
        .chain(tunnels)
    {
        let case = format!("case --feature {feature} --copies 2 --size 513");
        assert_eq!(filled(&measure(Path::new("."), &case)[0]), ["bierd"], "{feature}");
    }
}

#[test]
fn testpmd_gets_every_link_s_copies_over_memif() {
    assert_eq!(filled(&measure(Path::new("."), "case --memif --copies 2")[0]), ["bierd"]);
}

#[test]
fn baselines_run_on_the_same_ports() {
    let tables = measure(Path::new("."), "case --against loop,testpmd");
    assert_eq!(filled(&tables[0])[..3], ["bierd", "loop", "testpmd"]);
}

#[test]
fn latency_is_measured_from_a_second_process_and_saved() {
    let folder = tempfile::tempdir().unwrap();
    let tables = measure(folder.path(), "run latency --out results");
    assert_eq!(filled(&tables[0]), ["p50", "p90", "p99", "p99.9", "p99.99", "sent", "lost"]);
    let saved = |name: &str| fs::read_to_string(folder.path().join("results").join(name)).unwrap();
    assert_eq!(serde_json::from_str::<Value>(&saved("results.json")).unwrap()["tables"], tables);
    assert!(saved("results.md").contains("(latency.svg)") && saved("latency.svg").contains("p99.99"));
}

#[test]
fn as_root_each_fault_and_each_return_is_measured() {
    let table = &measure(Path::new("."), "run healing --cuts 1 --bfd-interval 300")[0];
    assert_eq!(filled(table), ["median gap", "worst gap", "times", "lost", "lost with 1+1", "duplicates"]);
    let column =
        |index: usize| table["columns"][index]["values"].as_array().unwrap().iter().flat_map(Value::as_f64);
    assert!(column(2).eq([2.0, 1.0, 1.0, 2.0, 1.0, 1.0, 1.0]), "{table}");
    assert!(column(3).skip(1).take(2).all(|lost| lost > 0.0), "only BFD finds these: {table}");
    assert!(column(5).all(|duplicates| duplicates == 0.0), "{table}");
}

#[test]
fn files_for_a_test_bed_suit_bierd_and_the_generator() {
    let folder = tempfile::tempdir().unwrap();
    assert!(bench(folder.path(), "files bed --input 0000:3b:00.0 --output 0000:3b:00.1").status.success());
    let mut check = Command::new(Path::new(PROGRAM).with_file_name("bierd"));
    check.args(["--check", "--config"]).arg(folder.path().join("bed/bierd.toml"));
    assert!(check.output().unwrap().status.success());

    // A ring gives back what it is sent.
    let arguments = "--json generate --device net_ring0 --pcap bed/load.pcap --mpps 0.001 --seconds 0.5";
    let trials: Value = serde_json::from_slice(&bench(folder.path(), arguments).stdout).unwrap();
    let count = |name: &str| trials[0][name].as_u64().unwrap();
    assert_eq!(count("received") + count("unsent"), 500, "{trials}");
}

#[test]
fn bad_input_is_refused_with_its_reason() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("text"), "This is no capture, but it is long enough for one.").unwrap();
    for (arguments, reason) in [
        ("case --size 64", "use 86 to 9014"),
        ("case --copies 2 --pick 3", "is more than --copies 2"),
        ("case --bsl 100", "100 is not a BitString length"),
        ("case --workers 2 --cores 0", "needs 2 CPUs"),
        ("run --seconds nan", "use 0.01 to 3600 seconds"),
        ("run --vpp .", "holds vpp and vppctl"),
        ("exchange --vpp .", "it lacks vpp and vppctl; install VPP"),
        ("generate --device net_null0 --mpps 1 --pcap text", "cannot read text as a pcap file"),
    ] {
        let output = bench(folder.path(), arguments);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains(reason), "{arguments}: {said}");
    }
}

#[test]
fn every_join_of_the_churn_is_served() {
    let table = &measure(Path::new("."), "run churn")[0];
    assert_eq!(filled(table), ["joins", "median", "p99", "worst", "the PCE's memory"]);
    assert_eq!(table["columns"][0]["values"], serde_json::json!([50.0, 50.0, 50.0]));
}

#[test]
fn every_tree_leaves_a_failed_link_and_returns() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("ring"), "A B\nB C\nC A\nX Y\n").unwrap();
    let output =
        bench(folder.path(), "--json failure ring --metric file --trees 20 --leaves 3 --roots 1 --links 1");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let table = &serde_json::from_slice::<Value>(&output.stdout).unwrap()["tables"][0];
    assert_eq!(table["columns"][1]["values"], serde_json::json!([20.0]));
}

#[test]
fn as_root_a_join_is_timed_to_its_first_datagram() {
    assert_eq!(filled(&measure(Path::new("."), "run joins")[0]), ["joins", "median", "p99", "worst"]);
}

#[test]
fn a_file_of_many_trees_is_loaded_reloaded_and_shown() {
    let tables = measure(Path::new("."), "run reload");
    assert_eq!(
        filled(&tables[2]),
        ["start", "reload, one changed", "reload, all changed", "show trees", "metrics"]
    );
}

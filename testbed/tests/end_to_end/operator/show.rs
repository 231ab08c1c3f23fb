//! `show` and `top`.

use anyhow::Result;
use bier_lab::wait_for;
use bierd_api::Topic;
use clap::ValueEnum;
use serde_json::json;

use super::router::{Router, lines};
use super::sample::{self, SECTIONS};

#[test]
fn everything_can_be_shown_on_an_empty_router() -> Result<()> {
    let router = Router::start("", &[])?;
    for topic in Topic::value_variants() {
        let command = format!("show {topic:?}");
        assert!(router.ctl(&command)?.starts_with(char::is_uppercase), "{command}");
        let shown = router.json(&command)?;
        match topic {
            Topic::Drops => assert!(shown.as_object().unwrap().values().all(|count| count == 0)),
            Topic::Workers => assert_eq!(shown[0]["packets"], 0),
            Topic::Pools => assert!(shown.is_array()),
            _ => assert_eq!(shown, json!([]), "{command}"),
        }
    }
    assert!(router.ctl("top --count 1 --interval 0.01")?.contains("ADJACENCY"));
    Ok(())
}

#[test]
fn every_frame_shows_in_the_counters() -> Result<()> {
    let router = sample::finished(SECTIONS)?;
    assert_eq!(
        lines(&router.ctl("show bift")?)[1..],
        [
            "0 64 0:1 connected B down 1000 2 -",
            "0 64 0:3 decap - lan - 1 -",
            "0 64 1:2 routed B down 1001 0 ecmp seed 7 gre 192.0.2.1 > 192.0.2.8",
            "0 64 1:2 routed B down 1001 0 ecmp seed 7 gre 192.0.2.1 > 192.0.2.9",
        ]
    );
    assert_eq!(
        lines(&router.ctl("show drops")?)[1..],
        ["ip_ttl_expired 1", "no_tree 1", "unknown_bift_id 1"]
    );
    assert_eq!(
        lines(&router.ctl("show trees")?)[1..],
        ["tv config up - 0 64 255 1 (*,232.1.1.1) 0:1 0:3 1:5"]
    );
    let tree = &router.json("show trees")?[0];
    assert_eq!(
        json!(["name", "origin", "bits", "flows", "packets", "bytes"].map(|field| &tree[field])),
        json!(["tv", "config", ["0:1", "0:3", "1:5"], [{ "group": "232.1.1.1" }], 1, 64])
    );
    let (ports, workers) = (router.json("show ports")?, router.json("show workers")?);
    assert_eq!(
        [&ports[0]["name"], &ports[0]["rx_packets"], &ports[0]["rx_bytes"]],
        [&json!("lan"), &json!(3), &json!(3 * 78)]
    );
    assert_eq!(workers[0]["queues"][1], json!({ "port": "up", "queue": 0, "packets": 2 }));
    assert_eq!([&workers[0]["packets"], &workers[0]["handled"]], [5, 2]);
    Ok(())
}

#[test]
fn top_lists_what_moves() -> Result<()> {
    let router = sample::busy()?;
    wait_for("a screen with traffic and load", || {
        let rates = router.json("top --count 1 --interval 0.1")?;
        let adjacencies: Vec<_> =
            rates["adjacencies"].as_array().unwrap().iter().map(|it| &it["name"]).collect();
        Ok(adjacencies == ["0/64 0:1 connected B", "0/64 0:3 decap lan"]
            && rates["trees"][0]["name"] == "tv"
            && rates["ports"][2]["tx_bps"].as_u64() > Some(0)
            && rates["loads"][0].as_f64() > Some(0.0))
    })
}

#[test]
fn a_name_cannot_act_on_the_terminal() -> Result<()> {
    let hostile = |name| format!(r#""{name}\u001b[2J\n\u202e""#);
    let names = ["tv", "B", "down"].into_iter();
    let sections =
        names.fold(SECTIONS.to_owned(), |text, name| text.replace(&format!("{name:?}"), &hostile(name)));
    let router = sample::finished(&sections)?;
    assert_eq!(router.json("show trees")?[0]["name"], "tv\x1b[2J\n\u{202e}");
    router.configure(&sections.replace("tv", "radio"))?;
    for command in ["show ports", "show bift", "show trees", "show workers", "top -n1 -i0.01", "reload"] {
        let text = router.ctl(command)?;
        assert!(
            text.contains(r"\u{1b}[2J\n\u{202e}") && !text.contains(['\x1b', '\u{202e}']),
            "{command}: {text}"
        );
    }
    Ok(())
}

#[test]
fn the_manual_explains_every_drop() -> Result<()> {
    let manual =
        concat!(include_str!("../../../../docs/drops.md"), include_str!("../../../../docs/hosts.md"));
    for reason in Router::start("", &[])?.json("show drops")?.as_object().unwrap().keys() {
        assert!(manual.contains(&format!("\n| `{reason}` |")), "{reason} is not in the manual");
    }
    Ok(())
}

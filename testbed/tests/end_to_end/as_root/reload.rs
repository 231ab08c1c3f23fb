//! Changing running routers.

use anyhow::Result;
use bier_lab::{Stream, Traffic, Wire, wait_for};
use nix::sys::signal::Signal;

use crate::sketch::{Sketch, decap_bit, hop_bit};
use crate::support::{GROUP, assert_flawless, mixed, total};

/// A reaches D through B or through C.
const DIAMOND: &[&str] = &["AB", "AC", "BD", "CD"];

fn tree_through(middle: char) -> String {
    let bits = [hop_bit('A', middle), hop_bit(middle, 'D'), decap_bit('D')];
    format!("tree = [{{ name = 'tv', sub-domain = 0, bits = {bits:?}, flows = [{{ group = '{GROUP}' }}] }}]")
}

#[test]
fn reloads_under_load_lose_nothing() -> Result<()> {
    let lab = Sketch::of(DIAMOND).up()?;
    lab.reconfigure("A", &tree_through('B'))?;
    let stream = Stream::open(&lab, Traffic { burst: 64, ..mixed() }, "A", &["D"])?;
    stream.play_to(&["D"])?;
    for (round, middle) in ['C', 'B'].into_iter().cycle().take(20).enumerate() {
        lab.reconfigure("A", &tree_through(middle))?;
        for router in ["B", "C", "D"] {
            // An adjacency that no packet uses, so that the table really is another.
            let spare = format!("0:{}", 20 + round);
            lab.change(router, |file| {
                let adjacencies = file["bift"][0]["adjacencies"].as_array_mut().unwrap();
                adjacencies.insert(0, toml::toml! { bit = spare decap = ["lan"] }.into());
            })?;
        }
        stream.advance(100)?;
    }
    let sent = stream.pause()?;
    let tally = stream.tally("D")?;
    assert!(tally.is_exactly(0..sent), "of {sent}: {tally}");
    let (by_b, by_c) = (total(&lab, "B", "bift", "packets")?, total(&lab, "C", "bift", "packets")?);
    assert!(by_b >= 1000 && by_c >= 1000, "{by_b} went through B and {by_c} through C");
    lab.down()
}

#[test]
fn sighup_reloads_and_a_bad_file_changes_nothing() -> Result<()> {
    let lab = Sketch::of(DIAMOND).up()?;
    let keys: toml::Table = tree_through('C').parse()?;
    lab.edit("A", |file| file.extend(keys))?;
    lab.signal("A", Signal::SIGHUP)?;
    wait_for("the new tree", || Ok(lab.ctl("A", "show trees")?[0]["bits"].as_array().unwrap().len() == 3))?;

    let through_b = Wire::watch(&lab, "A", "B")?;
    let stream = Stream::open(&lab, mixed(), "A", &["D"])?;
    stream.play_to(&["D"])?;
    lab.edit("A", |file| file["port"][0]["device"] = "net_null0".into())?;
    let refusal = lab.reconfigure("A", &tree_through('B')).unwrap_err();
    assert!(format!("{refusal:#}").contains("restart"), "{refusal:#}");
    let refusal = lab.reconfigure("A", "colour = 'red'").unwrap_err();
    assert!(format!("{refusal:#}").contains("colour"), "{refusal:#}");

    stream.advance(300)?;
    assert_flawless(&stream, &["D"])?;
    assert_eq!(through_b.frames()?.len(), 0);
    lab.down()
}

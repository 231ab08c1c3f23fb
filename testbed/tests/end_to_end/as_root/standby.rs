//! Two PCEs on three members of a real etcd, under a counted stream.

use std::process::Stdio;

use anyhow::Result;
use bier_lab::{ETCD_MEMBERS, Fault, Lab, PCES, Stream, Traffic, wait_for};

use crate::support::{GROUP, GROUP6, Process, assert_unbroken, options, ring};

/// Makes a change that may be made twice, at whichever of these PCEs leads, and says which that is. On a busy
/// machine the lead may pass at any moment.
fn change<'a>(lab: &Lab, running: &[&'a str], words: &str) -> Result<&'a str> {
    let mut leader = None;
    wait_for(words, || {
        leader = running.iter().copied().find(|pce| lab.ctl(pce, words).is_ok());
        Ok(leader.is_some())
    })?;
    Ok(leader.unwrap())
}

fn wait_until_shown(lab: &Lab, pce: &str, topic: &str, words: &str) -> Result<()> {
    wait_for(&format!("{pce}'s {topic} to say {words:?}"), || {
        let shown = lab.ctl(pce, &format!("show {topic}"));
        Ok(shown.map_or_else(|error| format!("{error:#}"), |rows| rows.to_string()).contains(words))
    })
}

#[test]
fn the_leader_dies_is_paused_and_loses_etcd_and_nothing_is_lost_or_forgotten() -> Result<()> {
    let mut lab = ring(options(), &[])?;
    lab.move_to_etcd(3)?;
    let first = change(&lab, &PCES, &format!("channel add tv --groups {GROUP},{GROUP6} --replace"))?;
    let (second, first_address) =
        if first == PCES[0] { (PCES[1], "198.19.0.1:4190") } else { (PCES[0], "198.19.0.1:4191") };
    wait_until_shown(&lab, second, "trees", first_address)?;
    let refusal = lab.controller(second)?.args(["router", "drain", "B"]).output()?;
    assert!(refusal.status.code() == Some(1) && String::from_utf8(refusal.stderr)?.contains(first_address));
    let stream = Stream::open(&lab, Traffic::to(GROUP), "A", &["C"])?;
    stream.play_to(&["C"])?;

    lab.kill(first)?;
    change(&lab, &[second], "link drain A B")?;
    wait_until_shown(&lab, second, "trees", r#"[["A","D"],["D","C"]]"#)?;
    lab.start(first)?;
    wait_for("the standby's sessions", || {
        Ok(lab.ctl(first, "show sessions")?.to_string().matches(r#""up""#).count() == 4)
    })?;

    Fault::Freeze(second).strike(&mut lab)?;
    let mut late =
        Process(lab.controller(second)?.args(["link", "down", "B", "C"]).stderr(Stdio::null()).spawn()?);
    change(&lab, &[first], "link up A B")?;
    wait_until_shown(&lab, first, "trees", r#"[["A","B"],["B","C"]]"#)?;
    Fault::Freeze(second).undo(&mut lab)?;
    assert_eq!(late.0.wait()?.code(), Some(1), "a deposed leader changes nothing");
    wait_until_shown(&lab, second, "trees", first_address)?;

    lab.kill(ETCD_MEMBERS[0])?;
    let last = change(&lab, &PCES, "channel add radio --groups 239.2.0.0/16 --replace")?;
    ETCD_MEMBERS[1..].iter().try_for_each(|member| lab.kill(member))?;
    assert!(format!("{:#}", lab.ctl(last, "channel remove tv").unwrap_err()).contains("etcd"));
    let later = Stream::open(&lab, Traffic::to(GROUP6), "A", &["D"])?;
    later.play_to(&["D"])?;
    lab.cut("A", "D")?;
    later.unfollow("D")?;
    wait_until_shown(&lab, last, "trees", r#"["C","D"]"#)?;
    later.play_to(&["D"])?;

    PCES.iter().try_for_each(|pce| lab.kill(pce))?;
    [ETCD_MEMBERS[1], ETCD_MEMBERS[2], PCES[0]].iter().try_for_each(|node| lab.start(node))?;
    wait_until_shown(&lab, PCES[0], "channels", "radio")?;
    wait_until_shown(&lab, PCES[0], "listeners", "served")?;
    let links = lab.ctl(PCES[0], "show links")?;
    assert_eq!([&links[0]["state"], &links[1]["state"]], ["up"; 2]);
    stream.advance(200)?;
    assert_unbroken(&stream, "C")?;
    // A member that stops waits for the others to take over its lead.
    ETCD_MEMBERS[1..].iter().try_for_each(|member| lab.kill(member))?;
    lab.down()
}

//! What is left of a run: its figures, or after a failure its logs.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use bier_lab::{ETCD_MEMBERS, Lab, PCE, PCES};
use bier_ops::Table;
use nix::sys::signal::Signal;

use crate::audience::Score;
use crate::audit::{Books, Memory};
use crate::run::Run;

pub(crate) fn figures(run: &Run) -> String {
    let mut streams = Table::new(["STREAM", "SENT", "OWED AND GOT", "EXCUSED", "LONGEST GAP"]);
    for audience in &run.audiences {
        let Score { owed, excused, longest_gap } = audience.score;
        let gap = format!("{} ms", longest_gap.as_millis());
        streams.row([&audience.programme.name, &audience.sent(), &owed, &excused, &gap]);
    }
    let total = |of: fn(&Books) -> u64| run.audit.books.values().map(of).sum::<u64>();
    let (received, handled, dropped) =
        (total(|it| it.received), total(|it| it.handled), total(Books::dropped));
    let mut drops = BTreeMap::<_, u64>::new();
    for (why, count) in run.audit.books.values().flat_map(|it| &it.drops).filter(|(_, count)| **count > 0) {
        *drops.entry(why).or_default() += count;
    }
    let drops = Vec::from_iter(drops.iter().map(|(why, count)| format!("{count} {why}"))).join(", ");
    let buffers = run.audit.books.values().map(|it| it.buffers_in_use).max().unwrap_or(0);
    let [whole, served] = [0, 1].map(|part| spread(run.settling.iter().skip(1).map(|it| it[part]).collect()));
    let processes = || run.audit.memory.values();
    let [oldest, grown] = [
        processes().max_by_key(|it| it.audits),
        processes().max_by_key(|it| it.last_kib.saturating_sub(it.first_kib)),
    ]
    .map(|it| it.map(memory).unwrap_or_default());
    format!(
        "{streams}\n\
         Frames: {received} read, {handled} handled and {dropped} dropped; none of {} lost on sound cables.\n\
         Drops of frames and copies: {drops}.\n\
         From a round's last step until all links were in use: {whole}. Then until the best trees: {served}.\n\
         Buffers in use at a router's last audit: at most {buffers}.\n\
         Memory of the oldest process: {oldest}. Of the one that grew most: {grown}.\n",
        run.cables.frames
    )
}

fn spread(mut times: Vec<Duration>) -> String {
    times.sort();
    let [median, longest] =
        [times.get(times.len() / 2), times.last()].map(|it| it.copied().unwrap_or_default());
    format!("median {:.1} s, longest {:.1} s", median.as_secs_f64(), longest.as_secs_f64())
}

fn memory(Memory { node, audits, first_kib, last_kib }: &Memory) -> String {
    format!("{node}, {first_kib} to {last_kib} KiB in {audits} audits")
}

/// Saves each node's log, its file and all that it shows, as the lab's own folder is about to go.
pub(crate) fn keep_logs(lab: &Lab, events: &str, folder: &Path) -> Result<()> {
    const OF_ROUTERS: &str = "ports drops trees neighbors bypasses streams groups pce pools workers";
    const OF_PCES: &str = "sessions links trees senders listeners";

    fs::create_dir_all(folder)?;
    fs::write(folder.join("events"), events)?;
    fs::write(folder.join("etcd.log"), lab.log(ETCD_MEMBERS[0]))?;
    fs::copy(lab.config_of(PCE), folder.join("domain.toml"))?;
    let routers = lab.routers().keys().map(|router| (router.as_str(), OF_ROUTERS));
    for (node, topics) in routers.chain(PCES.map(|pce| (pce, OF_PCES))) {
        fs::write(folder.join(format!("{node}.log")), lab.log(node))?;
        if topics == OF_ROUTERS {
            fs::copy(lab.config_of(node), folder.join(format!("{node}.toml")))?;
        }
        // One that is frozen would not answer, and one that has ended cannot.
        if lab.signal(node, Signal::SIGCONT).is_ok() {
            let mut shown = Vec::new();
            for topic in topics.split(' ') {
                let output = lab.controller(node)?.args(["show", topic]).output()?;
                shown.extend(
                    [format!("\n$ show {topic}\n").into_bytes(), output.stdout, output.stderr].concat(),
                );
            }
            fs::write(folder.join(format!("{node}.shown")), shown)?;
        }
    }
    Ok(())
}

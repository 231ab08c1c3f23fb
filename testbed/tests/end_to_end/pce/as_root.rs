//! `serve` in network and mount namespaces of its own, and in a lab.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use bier_lab::{PCE, Stream, Traffic};
use nix::mount::{MsFlags, mount, umount};
use nix::sched::{CloneFlags, unshare};

use super::*;
use crate::support::{GROUP, GROUP6, options, ring};

const PATHD: &str = "\
segment-routing
 traffic-eng
  segment-list explicit
   index 10 mpls label 16002
  exit
  policy color 1 endpoint 192.0.2.2
   name fixed
   candidate-path preference 100 name only explicit segment-list explicit
  exit
  policy color 2 endpoint 192.0.2.3
   name asked
   candidate-path preference 100 name only dynamic
  exit
  pcep
   pce ours
    address ip 127.0.0.1
    source-address ip 127.0.0.2
    timer min-peer-keep-alive 1 min-peer-dead-timer 4
   exit
   pcc
    peer ours
   exit
  exit
 exit
exit
";

/// Namespaces belong to a thread, and to the processes that it starts.
fn apart(test: impl FnOnce() -> Result<()> + Send + 'static) -> Result<()> {
    let thread = std::thread::spawn(|| {
        unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS)?;
        mount(None::<&str>, "/", None::<&str>, MsFlags::MS_REC | MsFlags::MS_PRIVATE, None::<&str>)?;
        output(Command::new("ip").args(["link", "set", "lo", "up"]))?;
        test()
    });
    thread.join().unwrap_or_else(|cause| std::panic::resume_unwind(cause))
}

fn tmpfs(at: impl AsRef<Path>, options: &str) -> Result<()> {
    Ok(mount(Some("tmpfs"), at.as_ref(), Some("tmpfs"), MsFlags::empty(), Some(options))?)
}

#[test]
fn frrs_pathd_holds_a_session_through_synchronisation_and_keepalives() -> Result<()> {
    apart(|| {
        let desk = Desk::new()?;
        // FRR runs as a user of its own, and writes to these places whatever it is told.
        fs::set_permissions(desk.path("."), fs::Permissions::from_mode(0o777))?;
        ["/run", "/var/tmp"].into_iter().try_for_each(|folder| tmpfs(folder, "mode=777"))?;
        fs::create_dir("/run/frr")?;
        tmpfs("/run/frr", "mode=777")?;
        desk.write("zebra.conf", "ip router-id 127.0.0.2\nipv6 router-id 2001:db8::2\n")?;
        desk.write("pathd.conf", PATHD)?;
        let frr = |daemon: &str, options: &[&str]| {
            let mut command = Command::new(format!("/usr/lib/frr/{daemon}"));
            command
                .args(options)
                .args(["--log", "stdout", "-P", "0", "-f"])
                .arg(desk.path(&format!("{daemon}.conf")));
            desk.start(&mut command, &format!("{daemon}.log"))
        };
        let _pce = desk.serve_at("127.0.0.1:4189", "--accept-sr --keepalive 2")?;
        let _zebra = frr("zebra", &[])?;
        wait_for("zebra", || Ok(Path::new("/var/run/frr/zserv.api").exists()))?;
        let _pathd = frr("pathd", &["-M", "pathd_pcep"])?;

        let session = || anyhow::Ok(desk.json("show sessions")?[0].clone());
        let count = |session: &Value, field: &str| session[field].as_u64().unwrap_or(0);
        wait_for("pathd to synchronise", || {
            session().map(|now| now["state"] == "up" && count(&now, "lsps") > 0)
        })
        .with_context(|| desk.read("pathd.log").unwrap_or_default())?;
        let its_view =
            || output(Command::new("vtysh").args(["-d", "pathd", "-c", "show sr-te pcep session"]));
        let sent_and_received = |kind: &str| -> Result<Vec<u64>> {
            let view = its_view()?;
            let line = view.lines().find_map(|line| line.trim().strip_prefix(&format!("Message {kind}:")));
            Ok(line.context("no session")?.split_whitespace().map(str::parse).collect::<Result<_, _>>()?)
        };
        // pathd 8.4 sends one every 30 s whatever it is told. By then our dead timer of 8 s has run thrice.
        wait_for("pathd's keepalive", || {
            std::thread::sleep(Duration::from_secs(1));
            Ok(sent_and_received("KeepAlive")?[0] > 1)
        })?;
        assert!(sent_and_received("KeepAlive")?[1] > 3);
        assert_eq!([sent_and_received("PcReq")?, sent_and_received("PcRep")?], [[1, 0], [0, 1]]);
        assert_eq!([sent_and_received("Open")?, sent_and_received("Error")?], [[1, 1], [0, 0]]);
        assert!(its_view()?.contains("Session Status UP") && session()?["state"] == "up");
        let log = desk.read("pce.log")?;
        assert!(!log.contains("WARN") && log.matches("127.0.0.2").count() == 1, "{log}");
        Ok(())
    })
}

#[test]
fn a_full_disk_refuses_changes_and_loses_none() -> Result<()> {
    apart(|| {
        let desk = Desk::new()?;
        fs::create_dir(desk.path("disk"))?;
        tmpfs(desk.path("disk"), "size=64k")?;
        let pce = desk.serve("--state disk/state")?;
        assert!(desk.write("disk/filler", [0; 64 << 10]).is_err());

        let name = |n: usize| format!("{n:0200}");
        let add = |n| format!("tree add {} --root A --leaves C", name(n));
        let stored = (0..1000).take_while(|&n| desk.store(&add(n)).is_ok_and(|is| is)).count();
        let refusal = desk.refusal(&add(stored));
        assert!(refusal.contains("nothing was changed") && refusal.contains("No space left"), "{refusal}");
        assert_eq!(desk.tree_names()?, Vec::from_iter((0..stored).map(name)));

        drop(pce);
        let pce = desk.serve("--state disk/state")?;
        assert_eq!(desk.tree_names()?.len(), stored);
        fs::remove_file(desk.path("disk/filler"))?;
        assert!(desk.store(&add(stored))?);
        drop(pce);
        let pce = desk.serve("--state disk/state")?;
        assert_eq!(desk.tree_names()?, Vec::from_iter((0..=stored).map(name)));
        drop(pce);
        Ok(umount(&desk.path("disk"))?)
    })
}

#[test]
fn no_kind_of_tree_loses_a_packet_by_being_adopted() -> Result<()> {
    let mut lab = ring(options(), &["--adopt"])?;
    let paired = [239, 2, 2, 2];
    for order in [
        format!("tree add tv --root A --leaves C --flow {GROUP}"),
        "tree add pair --root A --leaves C --flow 239.2.2.2 --redundant".into(),
        format!("channel add joins --groups {GROUP6}"),
    ] {
        lab.ctl(PCE, &format!("{order} --wait 60"))?;
    }
    let streams = [Traffic::to(GROUP), Traffic::to(paired), Traffic::to(GROUP6)]
        .map(|traffic| Stream::open(&lab, traffic, "A", &["C"]));
    let streams = streams.into_iter().collect::<Result<Vec<_>>>()?;
    streams.iter().try_for_each(|stream| stream.play_to(&["C"]))?;
    // A detour round a link that came up late would rightly be moved by the next PCE.
    let is_settled =
        |tree: &&Value| tree["state"] == "up" && tree["cost"] == 2 && tree["shared"]["links"][0].is_null();
    let mut before = Value::Null;
    wait_for("three trees on their best paths", || {
        before = lab.ctl(PCE, "show trees")?;
        Ok(before.as_array().into_iter().flatten().filter(is_settled).count() == 3)
    })?;

    lab.kill(PCE)?;
    fs::remove_file(lab.folder_of(PCE).join("bier-pce.state"))?;
    lab.start(PCE)?;
    lab.wait_for_sessions()?;
    wait_for("the same trees", || Ok(lab.ctl(PCE, "show trees")? == before)).with_context(|| {
        format!("before: {before}\nnow: {:?}\n{}", lab.ctl(PCE, "show trees"), lab.log(PCE))
    })?;
    lab.ctl(PCE, "link drain A B --wait 60")?;
    assert_ne!(lab.ctl(PCE, "show trees")?, before);
    for stream in &streams {
        stream.advance(200)?;
        let sent = stream.pause()?;
        stream.settle();
        let tally = stream.tally("C")?;
        assert!(tally.is_exactly(tally.first().context("nothing came")?..sent), "of {sent}: {tally}");
    }
    lab.down()
}

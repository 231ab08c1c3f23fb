//! A router with few CPUs or few privileges.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use anyhow::Result;
use bier_lab::{Lab, allowed_cores, output, program};
use nix::unistd::Pid;
use serde_json::json;

use crate::sketch::Sketch;
use crate::support::{assert_carries, mixed, wait_for_links};

type Cpus = BTreeSet<usize>;

const NOBODY: u32 = 65534;

/// Restarts B on these CPUs with these `cores`, and gives the CPUs of its worker and of its other threads.
fn restart_on(lab: &mut Lab, allowed: &Cpus, cores: Option<usize>) -> Result<(Cpus, Cpus)> {
    lab.stop("B")?;
    lab.edit("B", |file| {
        let dpdk = file["dpdk"].as_table_mut().unwrap();
        dpdk.remove("cores");
        dpdk.extend(cores.map(|core| ("cores".to_owned(), vec![core as i64].into())));
    })?;
    let list = allowed.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
    lab.start_with("B", &["taskset", "--cpu-list", &list, program("bierd")?.to_str().unwrap()])?;

    let (mut worker, mut others) = (Cpus::new(), Cpus::new());
    for thread in fs::read_dir(format!("/proc/{}/task", lab.pid("B")?))? {
        let thread = thread?;
        let is_worker = fs::read_to_string(thread.path().join("comm"))?.starts_with("worker");
        let cpus = allowed_cores(Pid::from_raw(thread.file_name().to_str().unwrap().parse()?))?;
        if is_worker { &mut worker } else { &mut others }.extend(cpus);
    }
    Ok((worker, others))
}

#[test]
fn threads_stay_in_the_cpuset_and_off_the_workers_core() -> Result<()> {
    let mut lab = Sketch::of(&["AB"]).up()?;
    let all = Cpus::from_iter(allowed_cores(Pid::this())?);
    let (first, last) = (Cpus::from([*all.first().unwrap()]), Cpus::from([*all.last().unwrap()]));

    let rest = if all.len() > 1 { &all - &last } else { all.clone() };
    assert_eq!(restart_on(&mut lab, &all, None)?, (last.clone(), rest));
    for narrow in [&first, &last] {
        assert_eq!(restart_on(&mut lab, narrow, None)?, (narrow.clone(), narrow.clone()));
        assert_carries(&lab, mixed(), &["B"])?;
    }

    let outside = first.first().unwrap() + 1;
    let refusal = restart_on(&mut lab, &first, Some(outside)).unwrap_err().to_string();
    assert!(refusal.contains("exit status: 1") && refusal.contains("cores"), "{refusal}");
    lab.down()
}

/// Restarts B as nobody, with only these capabilities.
fn restart_unprivileged(lab: &mut Lab, capabilities: &str) -> Result<()> {
    // The checkout may be closed to other users.
    let open = tempfile::Builder::new().permissions(Permissions::from_mode(0o755)).tempdir()?;
    let bierd = open.path().join("bierd");
    output(Command::new("install").arg(program("bierd")?).arg(&bierd))?;

    lab.stop("B")?;
    output(Command::new("chown").args(["-R", &NOBODY.to_string()]).arg(lab.folder_of("B")))?;
    let line = format!(
        "setpriv --reuid={NOBODY} --regid={NOBODY} --clear-groups --bounding-set=-all{capabilities} \
         --inh-caps=-all{capabilities} --ambient-caps=-all{capabilities} {}",
        bierd.display()
    );
    lab.start_with("B", &line.split(' ').collect::<Vec<_>>())?;
    let status = fs::read_to_string(format!("/proc/{}/status", lab.pid("B")?))?;
    assert!(status.contains(&format!("Uid:\t{NOBODY}\t{NOBODY}")), "{status}");
    Ok(())
}

/// B as a transit router, with no edge port.
fn transit() -> Sketch {
    let mut sketch = Sketch::of(&["AB", "BC"]);
    sketch.router('B')["port"].as_array_mut().unwrap().remove(0);
    sketch.router('B')["bift"][0]["adjacencies"] = json!([sketch.hop('B', 'C')]);
    sketch
}

#[test]
fn af_packet_needs_only_the_network_capabilities() -> Result<()> {
    let mut lab = transit().up()?;
    restart_unprivileged(&mut lab, ",+net_admin,+net_raw")?;
    assert_carries(&lab, mixed(), &["C"])?;
    lab.down()
}

#[test]
fn memif_needs_no_privilege_at_all() -> Result<()> {
    let mut sketch = transit();
    // B serves both, so that the sockets are its own.
    sketch.set_driver("BA", "memif");
    sketch.set_driver("BC", "memif");
    let mut lab = sketch.up()?;
    restart_unprivileged(&mut lab, "")?;
    wait_for_links(&lab)?;
    assert_carries(&lab, mixed(), &["C"])?;
    lab.down()
}

//! Who may have the control socket.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::Result;
use bier_lab::{output, program};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::router::Router;

#[test]
fn as_root_the_socket_is_closed_to_other_users() -> Result<()> {
    const NOBODY: u32 = 65534;
    let router = Router::start("", &[])?;
    // Only the socket itself is to stand in the way.
    fs::set_permissions(router.path(""), Permissions::from_mode(0o755))?;
    output(Command::new("install").arg(program("bierctl")?).arg(router.path("bierctl")))?;
    let mut bierctl = Command::new(router.path("bierctl"));
    bierctl.arg("--socket").arg(router.path("bierd.sock")).args(["show", "ports"]);
    output(&mut bierctl)?;
    let refusal = output(bierctl.uid(NOBODY).gid(NOBODY)).unwrap_err().to_string();
    assert!(refusal.contains("only the daemon's user and root"), "{refusal}");
    Ok(())
}

#[test]
fn a_live_socket_is_kept_and_a_stale_one_replaced() -> Result<()> {
    let mut router = Router::start("", &[])?;
    let refusal = output(&mut router.bierd()?).unwrap_err().to_string();
    assert!(refusal.contains("bierd.sock"), "{refusal}");
    router.ctl("show ports")?;

    router.kill();
    assert!(router.path("bierd.sock").exists());
    assert!(router.refusal("show ports").contains("start the daemon"));
    router.restart()
}

#[test]
fn sigterm_ends_a_router_that_is_being_traced() -> Result<()> {
    let mut router = Router::start("", &[])?;
    let mut trace = super::probe::waiting(&router, "trace")?;
    let process = router.process.as_mut().unwrap();
    kill(Pid::from_raw(process.id().try_into()?), Signal::SIGTERM)?;
    assert!(process.wait()?.success());
    assert!(!trace.wait()?.success());
    assert!(!router.path("bierd.sock").exists());
    Ok(())
}

//! A router, or one thread of it, gets no CPU for a while. It neither exits nor loses a link for good.

use std::os::unix::net::UnixDatagram;

use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;
use crate::dissector::pcap;
use crate::support::Process;

/// Longer than any thread may be stuck.
const LONG: Duration = Duration::from_secs(13);

/// Has the thread with this in its name, and those that it starts, wait that long at each such system call.
/// That lasts until the result is dropped.
fn hold(router: &Router, name: &str, call: &str, time: &str) -> Result<Process> {
    let tasks = format!("/proc/{}/task", router.process.as_ref().context("no process")?.id());
    let mut tasks = fs::read_dir(tasks)?.flatten().map(|task| task.path());
    let task = tasks.find(|task| fs::read_to_string(task.join("comm")).is_ok_and(|its| its.contains(name)));
    let task = task.with_context(|| format!("no thread is called {name}"))?;
    let mut strace = Command::new("strace");
    strace.args(["-qq", "-o/dev/null", &format!("--inject={call}:delay_enter={time}")]);
    // With -f it takes the process's other threads too, none of which makes the call.
    strace.args((name == "memif").then_some("-f")).arg("-p").arg(task.file_name().context("no id")?);
    let strace = Process(strace.spawn().context("cannot run strace")?);
    wait_for("strace", || Ok(!fs::read_to_string(task.join("status"))?.contains("TracerPid:\t0\n")))?;
    Ok(strace)
}

fn hold_worker(router: &Router) -> Result<Process> {
    let held = hold(router, "worker", "clock_nanosleep", "600s")?;
    await_log(router, "it may be given no CPU").map(|()| held)
}

fn await_log(router: &Router, text: &str) -> Result<()> {
    wait_for(text, || Ok(router.log()?.contains(text))).with_context(|| router.log().unwrap_or_default())
}

/// Starts the router again as systemd does, and gives systemd's socket.
fn supervise(router: &mut Router) -> Result<UnixDatagram> {
    router.kill();
    let systemd = UnixDatagram::bind(router.path("notify"))?;
    systemd.set_read_timeout(Some(Duration::from_secs(3)))?;
    let mut bierd = router.bierd()?;
    bierd.env("NOTIFY_SOCKET", router.path("notify")).env("WATCHDOG_USEC", "900000");
    router.process = Some(bierd.stderr(fs::File::create(router.path("log"))?).spawn()?);
    wait_for("the first feeding", || Ok(is_fed(&systemd))).map(|()| systemd)
}

fn is_fed(systemd: &UnixDatagram) -> bool {
    let mut notice = [0; 100];
    while uninterrupted(|| systemd.recv(&mut notice)).is_ok() {
        if notice.starts_with(b"WATCHDOG=1") {
            return true;
        }
    }
    false
}

#[test]
fn a_worker_that_gets_no_cpu_is_logged_and_waited_for() -> Result<()> {
    isolated(|| {
        let (from, to) = (Cable::lay("in")?, Cable::lay("out")?);
        let router = start(&sections(AF_PACKET, ""))?;
        let held = hold_worker(&router)?;
        thread::sleep(LONG);
        drop(held);
        await_log(&router, "runs again")?;
        assert_crosses(&from, &to)?;
        stop(router)
    })
}

#[test]
fn a_change_of_ports_waits_for_a_starved_worker_and_systemd_is_fed_meanwhile() -> Result<()> {
    isolated(|| {
        let (from, to) = (Cable::lay("in")?, Cable::lay("out")?);
        let mut router = start(&edge("in", AF_PACKET[0], ""))?;
        let systemd = supervise(&mut router)?;
        let held = hold_worker(&router)?;
        router.configure(&sections(AF_PACKET, ""))?;
        signal(&router, Signal::SIGHUP)?;
        // Three come in 0.9 s.
        (0..4 * LONG.as_secs()).try_for_each(|_| wait_for("a feeding", || Ok(is_fed(&systemd))))?;
        drop(held);
        await_port(&router, "out", "link", "up")?;
        assert_crosses(&from, &to)?;
        stop(router)
    })
}

/// pcap's driver opens its file on the control thread, and a pipe has no writer yet.
#[test]
fn systemd_is_not_fed_while_the_control_thread_is_stuck() -> Result<()> {
    let mut router = Router::start("", &[])?;
    let systemd = supervise(&mut router)?;
    mkfifo(&router.path("pipe"), Mode::S_IRWXU)?;
    router.configure(&edge("in", "net_pcap0,rx_pcap=pipe", ""))?;
    signal(&router, Signal::SIGHUP)?;
    wait_for("the feeding to end", || Ok(!is_fed(&systemd)))?;
    fs::write(router.path("pipe"), pcap(&[]))?;
    wait_for("the feeding to go on", || Ok(is_fed(&systemd)))
}

/// Takes frames from the cable `in` to a memif link.
fn server() -> Result<Router> {
    Router::start(&sections([AF_PACKET[0], "net_memif0,role=server"], ""), &[])
}

/// Takes them on to the cable `out`.
fn client() -> Result<Router> {
    Router::start(&sections(["net_memif0,role=client", AF_PACKET[1]], ""), &[])
}

fn assert_linked([server, client]: [&Router; 2], from: &Cable, to: &Cable) -> Result<()> {
    await_port(client, "in", "link", "up")?;
    await_port(server, "out", "link", "up")?;
    // The server has no room until the client's worker has given it some.
    wait_for("a frame to cross", || {
        from.send(&frame(&[9; 32]))?;
        Ok(to.frames().iter().any(|frame| frame.ends_with(&[9; 32])))
    })?;
    // The last of those may still be on their way.
    from.send(&frame(&[1; 32]))?;
    while to.datagrams(1)?.last() != Some(&vec![1; 32]) {}
    assert_crosses(from, to)
}

#[test]
fn a_memif_client_whose_interrupt_thread_is_slow_connects() -> Result<()> {
    isolated(|| {
        let (from, to, client) = (Cable::lay("in")?, Cable::lay("out")?, client()?);
        let (held, server) = (hold(&client, "intr", "sendmsg", "1200ms")?, server()?);
        assert_linked([&server, &client], &from, &to)?;
        drop(held);
        stop(client)
    })
}

#[test]
fn a_memif_client_waits_for_a_slow_server() -> Result<()> {
    isolated(|| {
        let (from, to, server) = (Cable::lay("in")?, Cable::lay("out")?, server()?);
        let (_held, client) = (hold(&server, "memif", "recvmsg", "600ms")?, client()?);
        assert_linked([&server, &client], &from, &to)
    })
}

#[test]
fn a_memif_client_gives_up_its_port_in_the_midst_of_a_handshake() -> Result<()> {
    isolated(|| {
        let (from, to, client) = (Cable::lay("in")?, Cable::lay("out")?, client()?);
        let (held, server) = (hold(&client, "intr", "sendmsg", "2s")?, server()?);
        // The driver makes its memory's file when it is greeted.
        let maps = format!("/proc/{}/maps", client.process.as_ref().context("no process")?.id());
        wait_for("the handshake", || Ok(fs::read_to_string(&maps)?.contains("memif_region")))?;
        client.configure("")?;
        client.ctl("reload")?;
        drop(held);
        client.configure(&sections(["net_memif0,role=client", AF_PACKET[1]], ""))?;
        client.ctl("reload")?;
        assert_linked([&server, &client], &from, &to)?;
        stop(client)
    })
}

#[test]
fn a_memif_link_comes_up_through_pauses_of_both_ends() -> Result<()> {
    isolated(|| {
        let (from, to, server) = (Cable::lay("in")?, Cable::lay("out")?, server()?);
        for seed in 0..3 {
            let mut random = StdRng::seed_from_u64(seed);
            signal(&server, Signal::SIGSTOP)?;
            let client = client()?;
            // Each end in turn runs for a moment, and so takes about one step.
            for end in [&server, &client].repeat(6) {
                thread::sleep(Duration::from_millis(random.random_range(0..500)));
                signal(end, Signal::SIGCONT)?;
                thread::sleep(Duration::from_micros(random.random_range(0..5000)));
                signal(end, Signal::SIGSTOP)?;
            }
            [&server, &client].into_iter().try_for_each(|end| signal(end, Signal::SIGCONT))?;
            assert_linked([&server, &client], &from, &to).with_context(|| format!("seed {seed}"))?;
            stop(client)?;
            await_port(&server, "out", "link", "down")?;
        }
        stop(server)
    })
}

//! `serve`, alone and with a real `bierd` whose ports are sinks.

use std::io::{self, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::json;

use super::*;
use crate::support::uninterrupted;

impl Desk {
    /// Starts router A. `more` continues its `[[pce]]` table.
    pub(super) fn router(&self, more: &str) -> Result<Process> {
        self.run(&format!("{PLAN} --pce {}", self.logged_address("listening on ")?))?;
        self.write("A.toml", self.read("A.toml")?.replace("\n[dpdk]", &format!("{more}\n[dpdk]")))?;
        let router = self.start(&mut self.command("bierd", "--config A.toml")?, "A.log")?;
        wait_for("the router to answer", || Ok(self.router_shows("trees").is_ok()))?;
        Ok(router)
    }

    pub(super) fn router_shows(&self, topic: &str) -> Result<Value> {
        let mut bierctl = self.command("bierctl", &format!("--socket A.sock --json show {topic}"))?;
        Ok(serde_json::from_str(&output(&mut bierctl)?)?)
    }

    /// Makes a change to the only tree, which the router must have by the time the command returns.
    pub(super) fn change(&self, words: &str) -> Result<Value> {
        let tree = self.json(&format!("{words} --wait 60"))?["trees"][0].take();
        let installed = &self.router_shows("trees")?[0];
        assert_eq!([&installed["bits"], &installed["flows"]], [&tree["bits"], &tree["flows"]], "{words}");
        Ok(tree)
    }

    pub(super) fn all_up(&self, trees: usize) -> Result<()> {
        wait_for("the trees to be up", || {
            let shown = self.json("show trees")?;
            Ok(shown.as_array().into_iter().flatten().filter(|tree| tree["state"] == "up").count() == trees)
        })
    }
}

#[test]
fn each_command_returns_once_the_router_has_the_change() -> Result<()> {
    let desk = Desk::new()?;
    let _pce = desk.serve("")?;
    let _router = desk.router("")?;
    let (near, far) = (json!([["A", "B"], ["B", "C"]]), json!([["A", "D"], ["D", "C"]]));
    assert_eq!(desk.change("tree add tv --root A --leaves C --flow 198.51.100.1,232.1.1.1")?["links"], near);
    assert_eq!(desk.change("leaf add tv B")?["leaves"], json!(["B", "C"]));
    desk.change("leaf remove tv B")?;
    desk.change("flow add tv (*,ff1e::1)")?;
    assert_eq!(
        desk.change("flow remove tv 198.51.100.1,232.1.1.1")?["flows"],
        json!([{ "group": "ff1e::1" }])
    );
    assert_eq!(desk.change("router drain B")?["links"], far);
    assert_eq!(desk.change("link down C D")?["links"], near);
    assert_eq!(desk.change("link down B C")?["state"], "no-path");
    assert_eq!(desk.change("link up C D")?["links"], far);
    desk.run("tree draw tv --svg tv.svg")?;
    assert!(desk.read("tv.svg")?.contains("Tree tv from A"));

    desk.write("domain.toml", "bsl = 63")?;
    assert!(desk.refusal("reload").contains("domain.toml:1: 63 is not a BitString length"));
    for (topic, line) in
        [("sessions", "\nA "), ("trees", "(*,ff1e::1)"), ("links", "down"), ("routers", "drained")]
    {
        assert!(desk.run(&format!("show {topic}"))?.contains(line), "{topic}");
    }
    desk.run("tree remove tv --wait 60")?;
    assert_eq!(desk.router_shows("trees")?, json!([]));
    Ok(())
}

#[test]
fn ranges_reach_the_router_and_the_state_file_and_come_back_in_reports() -> Result<()> {
    let desk = Desk::new()?;
    let pce = desk.serve("")?;
    let own = "[[tree]]\nname = 'z'\nleaves = ['10.255.0.3']\nflows = [{ group = '239.0.0.0/8' }]";
    let _router = desk.router(own)?;
    desk.all_up(1)?;
    assert_eq!(desk.json("show trees")?[0]["flows"], json!([{ "group": "239.0.0.0/8" }]));
    desk.change("tree add tv --root A --leaves C --flow 198.51.100.0/24,239.1.0.0/16")?;
    let flows = desk.change("flow add tv ff3e::/96")?["flows"].take();
    assert_eq!(
        flows,
        json!([{ "group": "ff3e::/96" }, { "source": "198.51.100.0/24", "group": "239.1.0.0/16" }])
    );
    assert!(desk.refusal("flow add tv 224.0.0.0/24").contains("link scope"));

    drop(pce);
    let _pce = desk.serve("")?;
    assert_eq!(desk.json("show trees")?[0]["flows"], flows);
    Ok(())
}

#[test]
fn a_routers_own_tree_is_computed_delegated_and_moved() -> Result<()> {
    let desk = Desk::new()?;
    let _pce = desk.serve("")?;
    let _router =
        desk.router("[[tree]]\nname = 'own'\nleaves = ['10.255.0.3']\nflows = [{ group = '239.1.1.1' }]")?;
    desk.all_up(1)?;
    assert_eq!(desk.change("link drain A B")?["links"], json!([["A", "D"], ["D", "C"]]));

    let refusal = desk.refusal("tree add tv --root A --leaves B --flow 239.1.1.1 --wait 60");
    assert!(refusal.contains("30/3 (FlowSpec conflicts with another)"), "{refusal}");
    desk.run("flow remove tv 239.1.1.1 --wait 60")?;
    desk.all_up(2)
}

#[test]
fn after_a_restart_orphans_are_adopted_or_removed_and_the_missing_made() -> Result<()> {
    let desk = Desk::new()?;
    let pce = desk.serve("")?;
    let address = desk.logged_address("listening on ")?.to_string();
    let _router = desk.router("[pcep]\nredelegation-timeout = 0\nstate-timeout = 600")?;
    let kept = desk.change("tree add kept --root A --leaves C --flow 239.1.1.1")?;
    desk.run("tree add unwanted --root A --leaves B --flow 239.1.1.2 --wait 60")?;
    let id = desk.router_shows("trees")?[0]["plsp_id"].take();
    drop(pce);

    let elsewhere = desk.serve_at("127.0.0.2:0", "")?;
    assert!(
        desk.store("tree remove unwanted")?
            && desk.store("tree add missing --root A --leaves D --flow 239.1.1.2")?
    );
    drop(elsewhere);
    wait_for("orphans", || Ok(desk.router_shows("trees")?[0]["state"] == "orphan"))?;

    let _pce = desk.serve_at(&address, "")?;
    desk.all_up(2)?;
    let trees = desk.router_shows("trees")?;
    assert_eq!(
        [&trees[0]["plsp_id"], &trees[0]["bits"], &trees[0]["state"]],
        [&id, &kept["bits"], &json!("up")]
    );
    assert_eq!([&trees[1]["name"], &trees[2]], [&json!("missing"), &Value::Null]);
    Ok(())
}

#[test]
fn whatever_was_confirmed_survives_being_killed_at_any_moment() -> Result<()> {
    let desk = Desk::new()?;
    let mut confirmed = Vec::new();
    for round in 0..12 {
        let pce = desk.serve("")?;
        let stored = desk.tree_names()?;
        assert!(
            confirmed.iter().all(|name| stored.contains(name)),
            "{confirmed:?} are not all in {stored:?}"
        );
        let add =
            |name: &String| desk.store(&format!("tree add {name} --root A --leaves C")).is_ok_and(|is| is);
        let mut names = (0..).map(|n| format!("{round}-{n}")).take_while(add);
        confirmed.push(names.next().context("nothing was stored")?);
        thread::scope(|scope| {
            scope.spawn(|| confirmed.extend(names));
            thread::sleep(Duration::from_millis(3 * round));
            drop(pce);
        });
    }
    Ok(())
}

#[test]
fn a_session_needs_the_right_certificate_and_the_right_key() -> Result<()> {
    let desk = Desk::new()?;
    let certify =
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=t -keyout key -out cert";
    let openssl = |words: &str| output(Command::new("openssl").current_dir(&desk.0).args(words.split(' ')));
    openssl(certify)?;
    let printed = openssl("x509 -in cert -noout -fingerprint -sha256")?;
    let fingerprint = printed.trim().split_once('=').context("no fingerprint")?.1;
    let tls = format!("tls = {{ certificate = 'cert', key = 'key', fingerprints = ['{fingerprint}'] }}\n");
    desk.write("secret", "sesame\n")?;
    desk.write("pce.toml", format!("{tls}[[md5]]\nkey-file = 'secret'"))?;
    let _pce = desk.serve("--config pce.toml")?;

    let address = desk.logged_address("listening on ")?;
    assert!(
        TcpStream::connect_timeout(&address, Duration::from_millis(300)).is_err(),
        "unsigned, yet let in"
    );
    let in_clear = desk.router("md5-key-file = 'secret'")?;
    wait_for("a refusal", || Ok(desk.router_shows("pce")?[0]["last_failure"].is_string()))?;
    assert_eq!(desk.json("show sessions")?, json!([]));
    drop(in_clear);
    let _router = desk.router(&format!("md5-key-file = 'secret'\n{tls}"))?;
    desk.change("tree add tv --root A --leaves C")?;
    assert_eq!(desk.router_shows("pce")?[0]["security"], "tls+md5");
    Ok(())
}

#[test]
fn names_stay_text_in_metrics_and_tables() -> Result<()> {
    let desk = Desk::new()?;
    desk.write("domain.toml", desk.read("domain.toml")?.replace("\"D\"", r#""d\"} 1\n\u001b""#))?;
    let _pce = desk.serve("--metrics 127.0.0.1:0")?;
    assert!(desk.store("tree add tv --root A --leaves 10.255.0.4")?);
    let mut stream = TcpStream::connect(desk.logged_address("metrics on ")?)?;
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")?;
    let response = io::read_to_string(stream)?;
    let (_, page) = response.split_once("\r\n\r\n").context("no body")?;
    desk.write("page", page)?;
    output(Command::new("promtool").args(["check", "metrics"]).stdin(File::open(desk.path("page"))?))?;
    assert!(
        page.contains("bier_pce_trees{state=\"pending\"} 1") && page.contains(r#"{router="d\"} 1\n"#),
        "{page}"
    );
    let manual = include_str!("../../../../docs/pce.md");
    for name in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(manual.contains(name), "{name} is not in the manual");
    }
    for topic in ["trees", "links", "routers"] {
        assert!(desk.run(&format!("show {topic}"))?.contains(r#"d"} 1\n\u{1b}"#), "{topic}");
    }
    Ok(())
}

#[test]
fn it_keeps_systemd_informed_and_its_files_to_itself() -> Result<()> {
    let desk = Desk::new()?;
    let systemd = UnixDatagram::bind(desk.path("notify"))?;
    systemd.set_read_timeout(Some(Duration::from_secs(60)))?;
    let hear = |state: &str| -> Result<()> {
        let mut notice = [0; 100];
        while !notice.starts_with(state.as_bytes()) {
            uninterrupted(|| systemd.recv(&mut notice))?;
        }
        Ok(())
    };
    let mut command = desk.serve_command("127.0.0.1:0", "")?;
    let mut pce = desk.start(command.env("NOTIFY_SOCKET", desk.path("notify")), "pce.log")?;
    hear("READY=1")?;
    for file in ["pce.sock", "bier-pce.state"] {
        assert_eq!(fs::metadata(desk.path(file))?.permissions().mode() & 0o777, 0o600, "{file}");
    }
    assert!(desk.refusal("serve --domain domain.toml --listen 127.0.0.1:0").contains("another bier-pce"));

    desk.write("net", format!("{RING}C E"))?;
    desk.run(PLAN)?;
    pce.signal(Signal::SIGHUP)?;
    hear("RELOADING=1").and_then(|()| hear("READY=1"))?;
    assert_eq!(desk.json("show routers")?[4]["name"], "E");
    pce.signal(Signal::SIGTERM)?;
    hear("STOPPING=1")?;
    assert!(pce.0.wait()?.success() && !desk.path("pce.sock").exists());
    Ok(())
}

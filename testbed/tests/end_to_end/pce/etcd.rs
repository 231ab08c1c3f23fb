//! A state file's way into a real etcd and back, behind TLS and a password.

use std::net::TcpListener;

use nix::sys::signal::Signal;

use super::*;

/// Starts an etcd that wants a certificate and a password, and gives the options that reach it.
pub(super) fn guarded_etcd(desk: &Desk) -> Result<(Process, String)> {
    desk.make_certificates()?;
    let listeners = [TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?];
    let (url, peer) =
        (format!("https://{}", listeners[0].local_addr()?), format!("http://{}", listeners[1].local_addr()?));
    drop(listeners);
    let words = format!(
        "--listen-client-urls {url} --advertise-client-urls {url} --listen-peer-urls {peer} \
         --initial-advertise-peer-urls {peer} --initial-cluster default={peer} --bcrypt-cost 4 \
         --cert-file own.pem --key-file own.key --client-cert-auth --trusted-ca-file ca.pem"
    );
    let etcd = desk.start(Command::new("etcd").args(words.split(' ')), "etcd.log")?;
    for (method, body) in [
        ("user/add", r#"{"name":"root","password":"open:sesame"}"#),
        ("user/grant", r#"{"user":"root","role":"root"}"#),
        ("enable", "{}"),
    ] {
        let options = ["--cacert", "ca.pem", "--cert", "own.pem", "--key", "own.key", "--data", body];
        wait_for(method, || {
            Ok(desk.curl(&options, &format!("{url}/v3/auth/{method}")).is_ok_and(|it| it.0 == 200))
        })?;
    }
    desk.write("login", "root:open:sesame\n")?;
    Ok((etcd, format!("--etcd {url} --etcd-ca ca.pem --etcd-certificate own.pem --etcd-key own.key")))
}

#[test]
fn a_state_file_goes_into_etcd_is_served_from_there_and_comes_back_whole() -> Result<()> {
    let desk = Desk::new()?;
    let pce = desk.serve("")?;
    assert!(desk.store("tree add tv --root A --leaves C --flow 232.1.1.1 --redundant")?);
    for change in ["link drain A D", "router drain D", "channel add c --groups 239.0.0.0/8 --roots A"] {
        desk.store(change)?;
    }
    drop(pce);
    // More than a request may write, and than a page holds.
    let channel =
        |n| format!(r#"{{"channel":{{"name":"{n}","channel":{{"groups":["ff3e::{n}"]}}}}}}"#) + "\n";
    desk.write("bier-pce.state", desk.read("bier-pce.state")? + &String::from_iter((1..2100).map(channel)))?;

    let (_etcd, stranger) = guarded_etcd(&desk)?;
    let (etcd, copy) = (format!("{stranger} --etcd-login login"), "state to-etcd --state bier-pce.state");
    let refusal = desk.refusal(&format!("{copy} {stranger}"));
    assert!(refusal.contains("permission denied"), "{refusal}");
    assert_eq!(desk.run(&format!("{copy} {etcd}"))?, "copied 2103 entries\n");
    assert!(desk.refusal(&format!("{copy} {etcd}")).contains("give --replace"));

    let shown =
        || ["trees", "links", "routers", "channels"].map(|topic| desk.json(&format!("show {topic}")).ok());
    let mut pce = desk.serve(&etcd)?;
    wait_for("the PCE to lead", || Ok(desk.run("channel remove 7").is_ok()))?;
    assert!(desk.refusal(&format!("{copy} {etcd} --replace")).contains("stop all its PCEs"));
    let served = shown();
    assert_eq!(served[3].as_ref().and_then(Value::as_array).map(Vec::len), Some(2099));
    pce.signal(Signal::SIGTERM)?;
    pce.0.wait()?;

    assert_eq!(desk.run(&format!("state from-etcd --state back {etcd}"))?, "copied 2102 entries\n");
    let _pce = desk.serve("--state back")?;
    wait_for("the same as etcd gave", || Ok(shown() == served))
}

#[test]
fn a_domain_larger_than_one_request_reaches_the_next_leader() -> Result<()> {
    let desk = Desk::new()?;
    let (_etcd, stranger) = guarded_etcd(&desk)?;
    let (etcd, small) = (format!("{stranger} --etcd-login login"), desk.read("domain.toml")?);
    let router = |n: u16| format!("[[router]]\nname = '{n:é>250}'\nprefix = '2001:db8::{n}'\nbfr-id = {n}\n");
    let large = |routers: u16| small.clone() + &String::from_iter((5..=routers).map(router));
    let leads_with = |routers: usize| {
        wait_for("the PCE to lead", || Ok(desk.tree_names().is_ok()))?;
        assert_eq!(desk.json("show routers")?.as_array().map(Vec::len), Some(routers));
        anyhow::Ok(())
    };
    desk.write("domain.toml", large(3000))?;
    let pce = desk.serve(&etcd)?;
    leads_with(3000)?;
    desk.write("domain.toml", large(3001))?;
    // On a busy machine the lease may lapse at any moment.
    wait_for("the reload", || Ok(desk.run("reload").is_ok()))?;
    drop(pce);

    desk.write("domain.toml", &small)?;
    let _pce = desk.serve(&etcd)?;
    leads_with(3001)
}

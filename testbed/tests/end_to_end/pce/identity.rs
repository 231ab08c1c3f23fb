//! `--check-identity`, with a real `bierd` and with a peer that names itself in each other way.

use std::time::Duration;

use pcep::topology::{Report, Tables};
use pcep::*;
use pcep_net::{Event, Security, Speaker, Target};

use super::*;

const A: [u8; 4] = [10, 255, 0, 1];

fn tls(name: &str) -> String {
    format!("tls = {{ certificate = '{name}.pem', key = '{name}.key', ca = 'ca.pem' }}\n")
}

/// `a.pem` bears A's prefix and `b.pem` B's, beside the name that all share.
fn checking_pce(desk: &Desk, options: &str) -> Result<Process> {
    desk.certify("a", "IP:127.0.0.1,IP:10.255.0.1")?;
    desk.certify("b", "IP:127.0.0.1,IP:10.255.0.2")?;
    desk.write("pce.toml", tls("own").replace(" }", ", peer-names = ['127.0.0.1'] }"))?;
    desk.serve(&format!("--config pce.toml --check-identity --metrics 127.0.0.1:0 {options}"))
}

fn refusals(desk: &Desk) -> Result<u64> {
    let (_, page) = desk.curl(&[], &format!("http://{}/metrics", desk.logged_address("metrics on ")?))?;
    let count = page.lines().find_map(|line| line.strip_prefix("bier_pce_identity_refusals_total "));
    Ok(count.context("no such metric")?.parse()?)
}

#[test]
fn a_router_with_anothers_certificate_is_refused_and_told() -> Result<()> {
    let desk = Desk::new()?;
    desk.make_certificates()?;
    desk.write("clear.toml", "")?;
    let refusal = desk.refusal("serve --domain domain.toml --config clear.toml --check-identity");
    assert!(refusal.contains("needs a [tls] table"), "{refusal}");

    let _pce = checking_pce(&desk, "")?;
    let mistaken = desk.router(&tls("b"))?;
    wait_for("the refusal", || {
        Ok(desk.router_shows("pce")?[0]["last_failure"].to_string().contains("20/7"))
    })?;
    assert!(desk.read("pce.log")?.contains("by its speaker id it claims to be 10.255.0.1"));
    assert!(refusals(&desk)? > 0 && desk.json("show sessions")?[0].is_null());
    drop(mistaken);
    let _router = desk.router(&tls("a"))?;
    desk.change("tree add tv --root A --leaves C").map(drop)
}

/// Connects with B's certificate and no speaker id, speaks, and gives the errors that come before the end.
fn errors_for(desk: &Desk, source: &str, speak: impl Fn(&pcep_net::Link)) -> Result<Vec<ErrorCode>> {
    let settings = tls("b").parse::<toml::Table>()?["tls"].clone().try_into()?;
    let target = Target {
        address: desk.logged_address("listening on ")?,
        source: Some(source.parse()?),
        profile: Profile { open: Open::pcc(30), code_points: <_>::default() },
        security: Security::load(Some(&settings), &[], desk.0.path())?,
    };
    let session = async {
        let (mut speaker, mut errors) = (Speaker::new(), Vec::new());
        speaker.dial_offering([(target, Offer::new(Extensions::ALL, <_>::default()))]);
        loop {
            match speaker.next().await {
                Event::Up(link) => speak(&link),
                Event::Message(_, Message::Error(error)) => errors.push(error.code),
                Event::Down(..) => return errors,
                _ => {}
            }
        }
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    Ok(runtime.block_on(async { tokio::time::timeout(Duration::from_secs(60), session).await })?)
}

#[test]
fn no_other_way_of_naming_a_router_gets_past_or_disturbs_the_true_one() -> Result<()> {
    let desk = Desk::new()?;
    // Only PCEs that elect a leader take terms.
    let (_etcd, stranger) = etcd::guarded_etcd(&desk)?;
    desk.write("domain.toml", desk.read("domain.toml")?.replace("10.255.0.4", "127.0.0.4"))?;
    let _pce = checking_pce(&desk, &format!("{stranger} --etcd-login login"))?;
    wait_for("the PCE to lead", || Ok(desk.tree_names().is_ok()))?;
    let _router = desk.router(&tls("a"))?;
    desk.change("tree add tv --root A --leaves C")?;

    let identifiers = Some(Identifiers { tunnel_id: 1, prefix: A.into(), bfr_id: 1, sub_domain: 0 });
    let lsp = Lsp { plsp_id: 1, identifiers, ..Lsp::default() };
    let report =
        Change { lsp, path: Path { route: Some(Route::Empty), ..Path::default() }, ..<_>::default() };
    let leaves = vec![Leaves::new(LeafKind::Add, A.into(), vec![[10, 255, 0, 3].into()])];
    let path = Path { leaves, ..Path::default() };
    let request = Request { id: 1, setup: SetupType::BierTe, p2mp: true, lsp: None, path };
    let (anywhere, tables) = ("127.0.0.1:0", Report::Tables(Tables::new(1, A.into(), Vec::new())));
    let mut errors = vec![errors_for(&desk, anywhere, |link| link.send_topology(&tables))?];
    for message in [Message::Report(report), Message::Request(request)] {
        errors.push(errors_for(&desk, anywhere, |link| link.send(&message))?);
    }
    errors.push(errors_for(&desk, "127.0.0.4:0", |_| {})?);
    errors.push(errors_for(&desk, anywhere, |link| {
        link.send_topology(&Report::Term(u64::MAX));
        link.send_topology(&tables);
    })?);
    assert_eq!((errors, refusals(&desk)?), (vec![vec![ErrorCode::INVALID_SPEAKER]; 5], 6));
    assert!(!desk.read("pce.log")?.contains("a router knows of term"));
    assert_eq!(desk.router_shows("pce")?[0]["sessions"], 1);
    Ok(())
}

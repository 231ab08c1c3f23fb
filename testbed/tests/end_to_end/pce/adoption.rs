//! A PCE whose store was lost, with a real `bierd` whose ports are sinks.

use serde_json::json;

use super::*;

/// Trees of each kind, on a router that keeps them however long a loaded machine takes to start a PCE.
fn router_with_trees(desk: &Desk) -> Result<Process> {
    let router = desk.router("[pcep]\nredelegation-timeout = 0\nstate-timeout = 600")?;
    for tree in [
        "pair --leaves C --flow 239.1.1.1 --redundant",
        "tv --leaves B,C --flow 198.51.100.0/24,232.0.0.0/8 --flow ff3e::1 --objective mct --bandwidth 100G",
    ] {
        desk.run(&format!("tree add {tree} --root A --wait 60"))?;
    }
    Ok(router)
}

#[test]
fn a_new_store_adopts_once_and_an_intact_one_still_removes() -> Result<()> {
    let desk = Desk::new()?;
    let pce = desk.serve("")?;
    let address = desk.logged_address("listening on ")?.to_string();
    let _router = router_with_trees(&desk)?;
    let (shown, installed) = (desk.json("show trees")?, desk.router_shows("trees")?);
    drop(pce);

    fs::remove_file(desk.path("bier-pce.state"))?;
    let pce = desk.serve_at(&address, "--adopt")?;
    desk.all_up(2)?;
    assert_eq!([desk.json("show trees")?, desk.router_shows("trees")?], [shown, installed]);
    drop(pce);

    let elsewhere = desk.serve_at("127.0.0.2:0", "--adopt")?;
    assert!(desk.store("tree remove pair")?);
    drop(elsewhere);
    let _pce = desk.serve_at(&address, "--adopt")?;
    wait_for("the pair to go", || Ok(desk.router_shows("trees")?[1].is_null()))?;
    assert_eq!(desk.change("link drain B C")?["links"], json!([["A", "B"], ["A", "D"], ["D", "C"]]));
    assert_eq!(desk.tree_names()?, ["tv"]);
    Ok(())
}

/// The unit's own command line, in the desk's folder, with these `OPTIONS`.
fn service(desk: &Desk, options: &str) -> Result<Process> {
    let unit = include_str!("../../../../packaging/bier-pce.service");
    let line =
        unit.lines().find_map(|line| line.strip_prefix("ExecStart=/usr/bin/bier-pce ")).context("no line")?;
    let words =
        line.replace("/etc/bier-pce/", "").replace("/var/lib/bier-pce/", "").replace("$OPTIONS", options);
    desk.serve_with(&mut desk.command("bier-pce", &words)?)
}

#[test]
fn the_packaged_service_keeps_its_state_and_adopts_into_a_file_or_into_etcd() -> Result<()> {
    let desk = Desk::new()?;
    let earlier = desk.serve("--state state")?;
    let listen = format!("--listen {}", desk.logged_address("listening on ")?);
    let _router = router_with_trees(&desk)?;
    desk.run("router drain A --wait 60")?;
    let installed = desk.router_shows("trees")?;
    drop(earlier);
    let pce = service(&desk, &listen)?;
    assert_eq!(desk.json("show routers")?[0]["state"], "drained");
    drop(pce);

    let (_etcd, stranger) = etcd::guarded_etcd(&desk)?;
    let etcd = format!("{stranger} --etcd-login login");
    for options in [listen.clone(), format!("{listen} {etcd}")] {
        desk.write("state", "")?;
        let _pce = service(&desk, &options)?;
        wait_for("the PCE to lead", || Ok(desk.tree_names().is_ok()))?;
        desk.all_up(2)?;
        assert_eq!(desk.router_shows("trees")?, installed);
    }
    desk.run(&format!("state from-etcd --state state {etcd}"))?;
    assert!(["\"pair\"", "\"tv\"", "10.255.0.1"].iter().all(|it| desk.read("state").unwrap().contains(it)));

    desk.write("state", "")?;
    let _pce = service(&desk, &format!("{listen} --no-adopt"))?;
    wait_for("the trees to go", || Ok(desk.router_shows("trees")? == json!([])))
}

//! `reload`: all of a file, or none of it.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::process::Stdio;

use anyhow::Result;
use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use pcep::{ErrorCode, LspFlags, Open};
use serde_json::json;

use super::pcep::{NETWORK, Pce, column, path, start};
use super::sample::{self, SECTIONS};

#[test]
fn a_reload_tells_what_changed_and_keeps_the_counters() -> Result<()> {
    let router = sample::finished(SECTIONS)?;
    assert_eq!(router.ctl("reload")?, "nothing changed\n");
    let more = SECTIONS.replace("adjacencies = [", "adjacencies = [{ bit = 2, connected = 'B' },");
    router.configure(&more.replace("1:5", "1:6"))?;
    assert_eq!(router.ctl("reload")?, "added bit 0:2 of sub-domain 0, BSL 64\nchanged tree tv\n");
    let (bift, trees) = (router.json("show bift")?, router.json("show trees")?);
    assert_eq!([0, 1, 2].map(|row| &bift[row]["packets"]), [2, 0, 1]);
    assert!(trees[0]["packets"] == 1 && trees[0]["bits"][2] == "1:6", "{trees}");
    Ok(())
}

#[test]
fn a_refused_reload_changes_nothing() -> Result<()> {
    let router = sample::finished(SECTIONS)?;
    let state = || anyhow::Ok([router.json("show bift")?, router.json("show trees")?]);
    let before = state()?;
    let otherwise_good = SECTIONS.replace("0:3", "0:4");
    for (old, new, complaint) in [
        ("1:5", "2:5", "bierd.toml:46: tree \"tv\": bit \"2:5\" is outside"),
        ("[[tree]]", "[[tree]", "bierd.toml:44: "),
        ("net_null0", "net_null1", "a restart is needed to change `device` of port \"down\""),
        ("role = \"edge\"", "role = \"edge\"\nqueues = 2", "a restart is needed to change `queues`"),
        ("\n[[port]]", "cores = [0]\n[[port]]", "a restart is needed to change `cores`"),
    ] {
        router.configure(&otherwise_good.replacen(old, new, 1))?;
        let refusal = router.refusal("reload");
        assert!(refusal.contains(complaint), "{refusal}");
        assert_eq!(state()?, before);
    }
    fs::remove_file(router.path("bierd.toml"))?;
    assert!(router.refusal("reload").contains("bierd.toml: No such file"));
    Ok(())
}

/// Enough for several batches of the parser, and several slices of reports and of rows.
const MANY: usize = 1500;

fn many_trees(prefix: &str) -> String {
    String::from_iter((0..MANY).map(|number| format!("[[tree]]\nname = '{prefix}{number:04}'\nbits = [1]\n")))
}

/// The file is a pipe, so the reload lasts for as long as the test likes.
#[test]
fn a_pce_and_the_operator_are_answered_while_many_trees_are_read() -> Result<()> {
    let pce = Pce::new()?;
    let router = start(&pce, &many_trees("old"))?;
    let (mut peer, synchronised) = pce.accept(Open::pce(30))?;
    assert_eq!(synchronised, MANY);

    router.configure(&format!("{NETWORK}{}{}", pce.section()?, many_trees("new")))?;
    let file = router.path("bierd.toml");
    let text = fs::read(&file)?;
    fs::remove_file(&file)?;
    mkfifo(&file, Mode::S_IRWXU)?;
    let reload = router.bierctl("reload")?.stdout(Stdio::piped()).spawn()?;
    // This returns once the router has opened it.
    let mut pipe = File::options().write(true).open(&file)?;
    assert!(peer.create("tv", path(1, [1]))?.is_ok());
    assert_eq!(column(&router, "trees", "name")?[0], "old0000");
    pipe.write_all(&text)?;
    drop(pipe);
    assert_eq!(String::from_utf8(reload.wait_with_output()?.stdout)?.lines().count(), 2 * MANY);

    let mut told = BTreeSet::new();
    while told.len() < 2 * MANY {
        let lsp = peer.report()?.lsp;
        let name = lsp.name.unwrap_or_default();
        assert_eq!(lsp.flags.contains(LspFlags::REMOVE), name.starts_with("old"), "{name}");
        assert!(told.insert(name));
    }
    let names = (0..MANY).map(|number| format!("new{number:04}")).chain(["tv".to_owned()]);
    assert_eq!(column(&router, "trees", "name")?, json!(Vec::from_iter(names)));
    Ok(())
}

#[test]
fn a_tree_that_becomes_one_of_plain_bier_is_no_lsp_but_keeps_its_name() -> Result<()> {
    const PLAIN: &str = "[[bift]]\nsub-domain = 1\nmode = 'bier'\nbsl = 64\nencap = 'ethernet'\nfirst-id = 5000\n\
                         [[tree]]\nname = 'tv'\nsub-domain = 1\nbfr-ids = [2]\n";
    let pce = Pce::new()?;
    let router = start(&pce, "[[tree]]\nname = 'tv'\nbits = [1]\n")?;
    let (mut peer, _) = pce.accept(Open::pce(30))?;
    router.configure(&format!("{NETWORK}{}{PLAIN}", pce.section()?))?;
    router.ctl("reload")?;
    assert!(peer.report()?.lsp.flags.contains(LspFlags::REMOVE));
    assert_eq!(peer.create("tv", path(1, [1]))?, Err(ErrorCode::UNACCEPTABLE_PARAMETERS));
    assert_eq!(column(&router, "trees", "sub_domain")?, json!([1]));
    Ok(())
}

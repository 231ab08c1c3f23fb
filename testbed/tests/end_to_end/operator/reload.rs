//! `reload`: all of a file, or none of it.

use anyhow::Result;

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
    std::fs::remove_file(router.path("bierd.toml"))?;
    assert!(router.refusal("reload").contains("bierd.toml: No such file"));
    Ok(())
}

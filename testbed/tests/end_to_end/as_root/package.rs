//! The files that the package installs. `packaging/try-deb` tries the package itself.

use std::fs;

use anyhow::Result;
use bier_lab::{Lab, PCE, Stream, Traffic, wait_for};
use serde_json::json;

use crate::support::{GROUP, options, total};

#[test]
fn the_example_router_forwards_and_agrees_with_the_example_domain() -> Result<()> {
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("A.toml"), include_str!("../../../../packaging/bierd.toml"))?;
    fs::write(folder.path().join("domain.toml"), include_str!("../../../../packaging/domain.toml"))?;
    let lab = Lab::up(folder.path(), &options())?;

    Stream::open(&lab, Traffic::to(GROUP), "A", &[])?.send(10, &[])?;
    wait_for("ten copies for B", || Ok(total(&lab, "A", "bift", "packets")? == 10))?;

    lab.ctl(PCE, "tree add computed --root A --leaves B --wait 60")?;
    let trees = lab.ctl("A", "show trees")?;
    assert_eq!([&trees[0]["bits"], &trees[1]["bits"]], [&json!(["0:2", "0:3"]); 2]);
    lab.down()
}

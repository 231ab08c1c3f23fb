//! `plan` and `compute`, which need only files.

use serde_json::json;

use super::*;

#[test]
fn bierd_accepts_what_is_planned_for_an_untidy_network() -> Result<()> {
    let desk = Desk::new()?;
    let labels = ["Zürich", "Zürich", "../up", "None", "Alone"];
    let node = |(id, label)| format!("node [ id {id} label \"{label}\" hyperedge {} ]", u8::from(id == 3));
    let edge = |(a, b)| format!("edge [ source {a} target {b} ]");
    let edges = [(0, 1), (1, 0), (1, 1), (1, 3), (3, 2)].map(edge).concat();
    let text = format!("graph [ {} {edges} ]", String::from_iter(labels.into_iter().enumerate().map(node)));
    desk.write("net.gml", Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)))?;

    for options in ["--bsl 64", "--encap MPLS --snooping --sub-domain 255 --no-multi-bitstring --pce [::1]:1"]
    {
        let plan = desk.json(&format!("plan net.gml --out out --fresh {options}"))?;
        let routers = plan["routers"].as_array().context("no routers")?;
        assert_eq!(
            Vec::from_iter(routers.iter().map(|router| &router["name"])),
            ["Zurich", "Zurich-1", "up", "None", "Alone"]
        );
        for file in routers.iter().filter_map(|router| router["config"].as_str()) {
            output(&mut desk.command("bierd", &format!("--check --config {file}"))?)?;
        }
    }
    Ok(())
}

#[test]
fn planning_into_the_same_folder_leaves_untouched_routers_as_they_were() -> Result<()> {
    let desk = Desk::new()?;
    let before = [desk.read("A.toml")?, desk.read("C.toml")?];
    desk.write("net", format!("New C\n{RING}"))?;
    desk.run(PLAN)?;
    assert!(desk.read("A.toml")? == before[0] && desk.read("C.toml")? != before[1]);

    desk.write("domain.toml", desk.read("domain.toml")? + "[[link]]\nends = ['A', 'New']\n")?;
    assert!(desk.refusal("compute --domain domain.toml --root A --leaves New").contains("`bits` is missing"));
    desk.run("plan domain.toml --out .")?;
    assert_eq!(
        desk.json("compute --domain domain.toml --root A --leaves New")?["bits"],
        json!(["0:9", "0:11"])
    );

    desk.write("B.toml", "links = [['A', 'B']]")?;
    assert!(desk.refusal("plan B.toml --out .").contains("would overwrite"));
    Ok(())
}

#[test]
fn compute_prints_the_tree_or_why_there_is_none() -> Result<()> {
    let desk = Desk::new()?;
    let compute = "compute --domain domain.toml --root a --leaves C,10.255.0.4";
    assert_eq!(
        desk.json(&format!("{compute} --objective MCT --avoid-link B,A --svg tree.svg"))?,
        json!({ "bits": ["0:3", "0:4", "0:7", "0:8"], "links": [["A", "D"], ["D", "C"]], "cost": 4, "sets": 1 })
    );
    assert!(desk.read("tree.svg")?.contains("Minimum-cost tree from A"));
    assert!(
        desk.refusal(&format!("{compute} --max-hops 1"))
            .ends_with("no path: C is 2 hops from A, and the bound is 1")
    );
    Ok(())
}

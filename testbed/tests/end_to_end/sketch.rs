//! Small networks for one test each, as router files that the test can change before they start.

use std::collections::BTreeMap;
use std::fs;

use anyhow::Result;
use bier_lab::{Lab, Options};
use serde_json::{Value, json};

use crate::support::{GROUP, GROUP6, options, wait_for_links};

/// A → B, which delivers to its own host and to C's and D's.
pub(crate) const FORK: &[&str] = &["AB", "BC", "BD"];

/// Routers named by one letter, each with a host on a TAP port `lan`, and a port `to-X` for each
/// neighbor X. A's tree takes both test groups to every other host, in a multi-BitString header.
pub(crate) struct Sketch(BTreeMap<char, Value>);

impl Sketch {
    /// Each link is two letters, from parent to child.
    pub(crate) fn of(links: &[&str]) -> Self {
        let mut sketch = Self(links.concat().chars().map(|name| (name, lone_router(name))).collect());
        let mut bits = Vec::new();
        for (parent, child) in links.iter().map(|link| ends(link)) {
            sketch.add_port(parent, child);
            sketch.add_port(child, parent);
            let hop = json!({ "bit": hop_bit(parent, child), "connected": child });
            push(&mut sketch.router(parent)["bift"][0]["adjacencies"], hop);
            bits.extend([hop_bit(parent, child), decap_bit(child)]);
        }
        let flows = json!([{ "group": GROUP }, { "group": GROUP6 }]);
        sketch.router('A')["tree"] = json!([{ "name": "tv", "sub-domain": 0, "bits": bits, "flows": flows }]);
        sketch
    }

    pub(crate) fn router(&mut self, name: char) -> &mut Value {
        self.0.get_mut(&name).unwrap()
    }

    pub(crate) fn routers(&mut self) -> impl Iterator<Item = &mut Value> {
        self.0.values_mut()
    }

    pub(crate) fn port(&mut self, router: char, name: &str) -> &mut Value {
        find(&mut self.router(router)["port"], "name", name)
    }

    /// The adjacency by which `parent` sends to `child`.
    pub(crate) fn hop(&mut self, parent: char, child: char) -> &mut Value {
        find(&mut self.router(parent)["bift"][0]["adjacencies"], "bit", &hop_bit(parent, child))
    }

    /// Makes a link of `driver` vdevs. The parent is the server of a memif.
    pub(crate) fn set_driver(&mut self, link: &str, driver: &str) {
        let (parent, child) = ends(link);
        for (near, far, role) in [(parent, child, "server"), (child, parent, "client")] {
            let mut device = format!("net_{driver}{}", number(far));
            if driver == "memif" {
                // In the parent's folder, by the absolute path that the driver insists on.
                let socket = format!("/proc/self/cwd/{parent}/{link}.memif");
                device += &format!(",role={role},socket={socket},socket-abstract=no");
            }
            self.port(near, &format!("to-{far}"))["device"] = device.into();
        }
    }

    pub(crate) fn up(&self) -> Result<Lab> {
        self.up_with(&options())
    }

    pub(crate) fn up_with(&self, options: &Options) -> Result<Lab> {
        let folder = tempfile::tempdir()?;
        for (name, router) in &self.0 {
            fs::write(folder.path().join(format!("{name}.toml")), toml::to_string(router)?)?;
        }
        let lab = Lab::up(folder.path(), options)?;
        wait_for_links(&lab)?;
        Ok(lab)
    }

    fn add_port(&mut self, near: char, far: char) {
        let (name, device) = (format!("to-{far}"), format!("net_af_packet{}", number(far)));
        let port =
            json!({ "name": name, "device": device, "role": "core", "mac": mac(near, far), "mtu": 1600 });
        push(&mut self.router(near)["port"], port);
        push(&mut self.router(near)["neighbor"], json!({ "name": far, "port": name, "mac": mac(far, near) }));
    }
}

fn lone_router(name: char) -> Value {
    json!({
        "router": { "name": name, "bfr-id": number(name), "prefix": format!("192.0.2.{}", number(name)) },
        "port": [{ "name": "lan", "device": "net_tap0", "role": "edge" }],
        "neighbor": [],
        "bift": [{
            "sub-domain": 0, "bsl": 64, "encap": "mpls", "first-id": 1000, "sets": 2, "multi-id": 2000,
            "adjacencies": [{ "bit": decap_bit(name), "decap": ["lan"] }],
        }],
    })
}

/// The MAC of `near`'s port towards `far`.
pub(crate) fn mac(near: char, far: char) -> String {
    format!("02:00:00:00:{:02x}:{:02x}", number(near), number(far))
}

pub(crate) fn hop_bit(parent: char, child: char) -> String {
    format!("1:{}", 8 * number(parent) + number(child))
}

pub(crate) fn decap_bit(router: char) -> String {
    format!("0:{}", number(router))
}

fn number(router: char) -> u32 {
    u32::from(router) - u32::from('A') + 1
}

fn ends(link: &str) -> (char, char) {
    (link.as_bytes()[0].into(), link.as_bytes()[1].into())
}

fn push(list: &mut Value, item: Value) {
    list.as_array_mut().unwrap().push(item);
}

fn find<'a>(list: &'a mut Value, key: &str, value: &str) -> &'a mut Value {
    list.as_array_mut().unwrap().iter_mut().find(|item| item[key] == value).unwrap()
}

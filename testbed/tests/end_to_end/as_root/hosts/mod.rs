//! Ports among the kernel's own hosts and bridges.

mod packets;
mod protocols;
mod routers;
mod switch;
mod vlans;

use std::net::{IpAddr, UdpSocket};

use anyhow::Result;
use bier_lab::{Lab, wait_for};
use toml::Table;

use crate::support::BRIDGE;

const PORT: u16 = 5004;

/// Changes the port `lan` of a running router.
fn edit_lan(lab: &Lab, router: &str, change: impl FnOnce(&mut Table)) -> Result<()> {
    lab.change(router, |file| change(file["port"][0].as_table_mut().unwrap()))
}

fn wait_for_drops(lab: &Lab, router: &str, reason: &str, count: u64) -> Result<()> {
    wait_for(&format!("{count} of {reason} at {router}"), || {
        Ok(lab.ctl(router, "show drops")?[reason] == count)
    })
}

/// A host's socket in a group.
struct Listener(UdpSocket);

impl Listener {
    fn join(lab: &Lab, host: &str, group: IpAddr) -> Result<Self> {
        lab.host(host)?.listener((group, PORT)).map(Self)
    }

    fn poll(&self) -> Option<Vec<u8>> {
        let mut buffer = vec![0; 1 << 16];
        self.0.recv(&mut buffer).ok().map(|len| buffer[..len].to_vec())
    }

    fn take(&self, count: usize) -> Result<Vec<Vec<u8>>> {
        let mut datagrams = Vec::new();
        wait_for(&format!("{count} datagrams"), || {
            datagrams.extend(std::iter::from_fn(|| self.poll()));
            Ok(datagrams.len() >= count)
        })?;
        Ok(datagrams)
    }
}

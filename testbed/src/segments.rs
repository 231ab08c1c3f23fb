//! Which ports of a set of router files share a wire.

use crate::router_file::RouterFile;

/// A router's index, and the index of one of its ports.
type PortId = (usize, usize);

/// The ports that the lab wires, grouped by the wire that they share.
pub(crate) fn segments(files: &[RouterFile]) -> Vec<Vec<PortId>> {
    let faces = |(router, port): PortId, (other, its_port): PortId| {
        router != other && files[router].faces(&files[router].ports[port], &files[other].ports[its_port])
    };
    let mut segments: Vec<Vec<PortId>> = Vec::new();
    for (router, file) in files.iter().enumerate() {
        for (port, _) in file.ports.iter().enumerate().filter(|(_, keys)| keys.driver().is_some()) {
            let this = (router, port);
            let meets = |segment: &mut Vec<_>| segment.iter().any(|&it| faces(this, it) || faces(it, this));
            let joined = segments.extract_if(.., meets).flatten().chain([this]).collect();
            segments.push(joined);
        }
    }
    segments
}

#[cfg(test)]
mod tests {
    use bier_ops::TextFile;

    use super::*;

    fn file(name: &str, text: &str) -> RouterFile {
        RouterFile::parse(name, &TextFile::new(name, text)).unwrap()
    }

    #[test]
    fn ports_share_a_segment_when_either_names_the_other() {
        let files = [
            file(
                "A",
                r#"port = [{ name = "p", device = "0000:3b:00.0", mac = "02:00:00:00:00:0a" },
                           { name = "lan", device = "net_tap0", role = "Edge" }]"#,
            ),
            file(
                "B",
                r#"port = [{ name = "sink", device = "net_null0" },
                           { name = "p", device = "net_tap0", address = "192.0.2.2/24" }]"#,
            ),
            file(
                "C",
                r#"port = [{ name = "p", device = "net_af_packet0,iface=eth0" }]
                   neighbor = [{ port = "p", mac = "0200.0000.000a" }, { port = "p", address = "192.0.2.2" }]"#,
            ),
        ];
        assert_eq!(segments(&files), [vec![(0, 1)], vec![(0, 0), (1, 1), (2, 0)]]);
    }

    #[test]
    fn a_file_fits_if_each_port_names_an_interface_of_its_own() {
        let fits = |device: &str| {
            let first = "{ name = 'a', device = 'net_af_packet0,iface=eth0' }";
            file("A", &format!("port = [{first}, {{ name = 'b', device = '{device}' }}]")).fits_as_it_is()
        };
        for device in ["net_af_xdp0,iface=eth1", "net_af_packet1,iface=b", "net_null0"] {
            assert!(fits(device), "{device}");
        }
        for name in ["eth0", "a", "lo", "x y"] {
            assert!(!fits(&format!("net_af_packet1,iface={name}")), "{name}");
        }
        assert!(!fits("0000:3b:00.0") && !fits("net_af_packet1") && !fits("net_tap0,iface=eth1"));
    }
}

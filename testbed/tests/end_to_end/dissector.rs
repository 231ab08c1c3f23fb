//! The Wireshark dissector, run by tshark on frames given in hex.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::LazyLock;

use anyhow::{Result, ensure};
use nix::unistd::Uid;

const DISSECTOR: &str = include_str!("../../../packaging/wireshark/bier.lua");
const NOBODY: u32 = 65534;

/// The name of the script's protocol, and so of its preferences.
static PROTOCOL: LazyLock<&str> = LazyLock::new(|| {
    let own = bier_lab::output(Command::new("tshark").args(["-G", "protocols"])).unwrap();
    if own.contains("\tBIER\tbier") { "bier_te" } else { "bier" }
});

/// A line for each packet of a capture file, with the values of `fields` between bars.
pub(crate) fn dissect(capture: &[u8], options: &[&str], fields: &str) -> Result<Vec<String>> {
    let home = tempfile::tempdir()?;
    for (name, content) in [("bier.lua", DISSECTOR.as_bytes()), ("capture", capture)] {
        fs::write(home.path().join(name), content)?;
        fs::set_permissions(home.path().join(name), Permissions::from_mode(0o644))?;
    }
    fs::set_permissions(home.path(), Permissions::from_mode(0o755))?;
    let mut tshark = Command::new("tshark");
    if Uid::effective().is_root() {
        // Wireshark runs no script for root.
        tshark.uid(NOBODY).gid(NOBODY);
    }
    tshark.current_dir(&home).env("HOME", home.path()).env_remove("XDG_CONFIG_HOME");
    let options = options.iter().map(|it| it.replace("-obier.", &format!("-o{}.", *PROTOCOL)));
    tshark.args(["-n", "-Xlua_script:bier.lua", "-rcapture", "-Tfields", "-Eseparator=|"]).args(options);
    tshark.args(fields.split(' ').chain(["_ws.lua.error"]).map(|field| format!("-e{field}")));
    let without_error = |line: &str| {
        ensure!(line.ends_with('|'), "the script failed: {line}");
        Ok(line.trim_end_matches('|').to_owned())
    };
    bier_lab::output(&mut tshark)?.lines().map(without_error).collect()
}

pub(crate) fn pcap(frames: &[Vec<u8>]) -> Vec<u8> {
    let mut file = bytes("a1b2c3d4 00020004 00000000 00000000 00040000 00000001");
    for frame in frames {
        let length = (frame.len() as u32).to_be_bytes();
        file.extend([&[0; 8][..], &length, &length, frame].concat());
    }
    file
}

fn bytes(hex: &str) -> Vec<u8> {
    let hex: String = hex.split_whitespace().collect();
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

fn ethernet(rest: &str) -> Vec<u8> {
    bytes(&format!("020000000002 020000000001 {rest}"))
}

fn ipv4(protocol: u8, payload: &str) -> String {
    format!("4500{:04x} 00000000 40{protocol:02x}0000 c0000201 e8010101 {payload}", 20 + bytes(payload).len())
}

fn udp(port: u16, payload: &str) -> String {
    ipv4(17, &format!("c000{port:04x} {:04x}0000 {payload}", 8 + bytes(payload).len()))
}

/// A message with these objects, in a TCP connection of its own.
fn pcep(connection: usize, kind: u8, objects: &str) -> Vec<u8> {
    let tcp = format!("{:04x}105d 00000001 00000001 5018ffff 00000000", 50000 + connection);
    ethernet(&format!(
        "0800 {}",
        ipv4(6, &format!("{tcp} 20{kind:02x}{:04x} {objects}", 4 + bytes(objects).len()))
    ))
}

#[test]
fn both_headers_are_read_in_every_carrier() -> Result<()> {
    let data = udp(5001, "2a");
    let plain = |nibble| format!("003e9140 {nibble}01abcde 00040007 8000000000000005 {data}");
    let multi = format!("007d0140 50100000 20040007 02 00 0000000000000001 06 0000000000000100 {data}");
    let frames = [
        format!("ab37 {}", plain(0)),
        format!("8100000a 8847 03e85040 {multi}"),
        format!("0800 {}", ipv4(47, &format!("0000ab37 {}", plain(0)))),
        format!("0800 {}", ipv4(47, &format!("00008847 {}", plain(5)))),
        format!("0800 {}", udp(6635, &multi)),
        format!("8847 03e85140 {data}"),
        format!("ab37 003e8140 00000000 00040007 0000000000000002 {data}"),
    ];
    let capture = pcap(&frames.map(|frame| ethernet(&frame)));
    let fields = "bier.label bier.bift_id bier.bfir_id bier.bit udp.dstport mpls.label bier.malformed";
    let expected = [
        "|1001|7|1:1,1:3,1:64|5001",
        "16005|2000|7|0:1,6:9|5001",
        "|1001|7|1:1,1:3,1:64|5001",
        "|1001|7|1:1,1:3,1:64|5001",
        "|2000|7|0:1,6:9|6635,5001",
        "||||5001|16005",
        "|1000|7||||1",
    ];
    assert_eq!(dissect(&capture, &["-obier.first_ids:16, 1000"], fields)?, expected);
    assert_eq!(dissect(&capture, &["-obier.vpp:true"], fields)?[6], "|1000|7|2|5001");
    assert_eq!(dissect(&capture, &["-obier.plain_ids:1000"], "bier.bfr_id")?[..2], ["65,67,128", ""]);
    Ok(())
}

#[test]
fn a_bypass_shows_the_frame_inside_and_a_redundant_packet_its_number() -> Result<()> {
    let data = udp(5001, "2a");
    let numbered = |rest: &str| format!("ab37 003e81ff 00112345 00020001 0000000000000006 {rest}");
    let bypass = |inner: &str| {
        format!("ab37 003e81ff 00112345 00030001 0000000000000044 020003000006 020002000006 {inner}")
    };
    let frames = [
        bypass(&format!("ab37 003e81ff 00112345 00040001 0000000000000006 {data}")),
        numbered(&format!("027101ff 00000007 {data}")),
        bypass(&numbered(&format!("027111ff 0fffffff {data}"))),
        // An ordinary label, and an ordinary frame.
        numbered(&format!("027101ff {data}")),
        bypass(&format!("0800 {data}")),
    ];
    let mut frames = Vec::from(frames.map(|frame| ethernet(&frame)));
    let expected = [
        "3,7,2,3|02:00:03:00:00:06||||5001",
        "2,3||5000|0|7|5001",
        "3,7,2,3|02:00:03:00:00:06|5000|1|268435455|5001",
        "2,3|||||5001|10000",
        "3,7|||||5001",
    ];
    let longest = frames[2].clone();
    frames.extend((15..longest.len()).map(|length| longest[..length].to_vec()));
    let fields = "bier.bit bier.bypass bier.stream bier.member bier.sequence udp.dstport mpls.label";
    let lines = dissect(&pcap(&frames), &[], fields)?;
    assert_eq!(lines[..expected.len()], expected);
    assert_eq!(lines.len(), frames.len());
    Ok(())
}

#[test]
fn echoes_are_read_and_no_damage_stops_the_script() -> Result<()> {
    let start = "ab37 003e81ff 00112345 00050001 0000000000000026";
    let request = "10100000 00000044 20030000 00c0ffee 00000001 ec000000 80000000 00000000 00000000
                   0001000c 00001000 0000000000000036 7bfc000c 00001000 0000000000000037";
    let reply = "10200000 0000006b 22030400 00c0ffee 00000001 ec000000 80000000 ec000000 80418937
                 0003000c 00001000 0000000000000026 00050004 00000002 00060008 00000001 0aff0002
                 fbfd0004 42007031 0004 0017 061a 02 00 00000000 00000002 0009 fbfc 0005 00 01 0006 43";
    let mut frames = Vec::from([request, reply].map(|message| ethernet(&format!("{start} {message}"))));
    let whole = frames[1].clone();
    frames.extend((35..whole.len()).map(|length| whole[..length].to_vec()));
    for (at, byte) in (34..whole.len()).flat_map(|at| [0, 5, 0xFF].map(|byte| (at, byte))) {
        frames.push([&whole[..at], &[byte], &whole[at + 1..]].concat());
    }
    let fields = "malformed kind code original return incoming prefix router port mtu branch state neighbor";
    let fields = Vec::from_iter(fields.split(' ').map(|field| format!("bier_echo.{field}")));
    let lines = dissect(&pcap(&frames), &[], &fields.join(" "))?;
    let expected = [
        "|request|0|0:2,0:3,0:5,0:6|0:1,0:2,0:3,0:5,0:6",
        "|reply|4|||0:2,0:3,0:6|10.255.0.2|B|p1|1562|0:6|1|C",
        "1",
    ];
    assert_eq!((&lines[..3], lines.len()), (&expected.map(String::from)[..], frames.len()));
    Ok(())
}

#[test]
fn a_header_that_is_cut_short_or_repeats_a_set_is_marked() -> Result<()> {
    let whole = ethernet("ab37 007d0140 00100000 20040007 02 06 0000000000000001 06 0000000000000100");
    let frames: Vec<_> = (15..=whole.len()).map(|length| whole[..length].to_vec()).collect();
    assert_eq!(dissect(&pcap(&frames), &[], "bier.malformed")?, vec!["1"; frames.len()]);
    Ok(())
}

#[test]
fn the_extensions_of_pcep_are_read_and_no_damage_stops_the_script() -> Result<()> {
    let cases = [
        ("07100014 7b100100 06000000000000000048 0000", "6:4,6:7"),
        ("07100014 7b100000 01000600 0000000000000048", "6:4,6:7"),
        ("08100020 7b0e0100 06000000000000000001 7b0e0100 07000000000000000002", "6:1,7:2"),
        ("20100018 00001000 fff1000c 00000009 c0000201 00050000", "|192.0.2.1"),
        ("2b100020 00000001 00010000 00340010 0101000c 00022020 00000000 e8010101", "||(*,232.1.1.1)"),
        ("0d100008 00000afc", "|||invalid-bsl"),
        ("15100008 80000000", "||||32768"),
        ("01100020 201e7801 00220010 00000001 fa000000 fff00004 00000001 00000000", "|||||1"),
        ("21100014 00000000 00000001 001c0004 000000fa", "||||||250"),
        ("07100008 7b040100", "|||||||1"),
    ];
    assert_reads(10, &cases, "bit prefix flow error objective update setup_type malformed")
}

#[test]
fn reports_of_links_and_tables_are_read_and_no_damage_stops_the_script() -> Result<()> {
    let router = "fff30008 00010001 41000000";
    let port = "00fa0014 0002000a 05dc 020000000102 000000000000 7032";
    let node = format!("f8100040 04000001 00000000 00000001 {router} fff60020 04020001 61000000 {port}");
    let link = format!(
        "f8200048 04000000 00000000 00000002 {router} fff40008 00010001 42000000 \
         fff5000c 01020008 00000002 00000000 fff7000c 00fb0008 02000000 02017031"
    );
    let links = [
        (&node[..], "node|1|A|2|p2|1"),
        (&link, "link|2|A|2|||B|p1"),
        ("f8200010 04000002 00000000 00000002", "withdrawn|2"),
        ("f8100010 04000000 00000000 00000000", "end of sync|0"),
    ];
    assert_reads(252, &links, "link_state ls_id router port port_name up neighbor neighbor_port")?;

    let tables =
        "fa10000c 00050000 c0000201 fa200010 00010200 000003e8 000007cf fa300010 06010004 00020200 00000201";
    let others = [
        (tables, "192.0.2.1|1000|6:4|02:00:00:00:02:01"),
        ("01100018 201e7801 fff20004 00000000 fff80004 00000001", "||||links,tables"),
        ("28100018 00000000 00010007 c0000264 00260004 20000001", "|||||1"),
    ];
    let members = [
        ("f9100010 00a20001 e8010101 00000000", "listener gone|1|10|(*,232.1.1.1)"),
        (
            "f9100018 000c0001 e8010101 c633640a 02000000 02010001",
            "sender idle|1|0|(198.51.100.10,232.1.1.1)",
        ),
        ("f9300010 00010001 02000000 02010000", "router|1|0||02:00:00:00:02:01"),
        ("fb10000c 00000000 00000007", "|||||7"),
    ];
    assert_reads(253, &members, "member port vlan flow mac term")?;
    assert_reads(254, &others, "prefix first_id adjacency mac reports protecting")
}

/// Requires that a message of each case's objects shows its text, and that the script survives damage to any byte.
fn assert_reads(kind: u8, cases: &[(&str, &str)], fields: &str) -> Result<()> {
    let mut frames: Vec<_> =
        cases.iter().enumerate().map(|(index, case)| pcep(index, kind, case.0)).collect();
    for (objects, _) in cases {
        for (at, damage) in (0..bytes(objects).len()).flat_map(|at| [0, 4, 8, 0xFF].map(|byte| (at, byte))) {
            let mut frame = pcep(frames.len(), kind, objects);
            frame[58 + at] = damage;
            frames.push(frame);
        }
    }
    let fields = Vec::from_iter(fields.split(' ').map(|field| format!("pcep_bier.{field}")));
    let lines = dissect(&pcap(&frames), &[], &fields.join(" "))?;
    assert_eq!(lines[..cases.len()], Vec::from_iter(cases.iter().map(|case| case.1)));
    assert_eq!(lines.len(), frames.len());
    Ok(())
}

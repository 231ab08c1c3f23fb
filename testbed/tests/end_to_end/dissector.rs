//! The Wireshark dissector, run by tshark on frames given in hex.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Result, ensure};
use nix::unistd::Uid;

const DISSECTOR: &str = include_str!("../../../packaging/wireshark/bier.lua");
const NOBODY: u32 = 65534;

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

/// A report with these objects, in a TCP connection of its own.
fn pcep(connection: usize, objects: &str) -> Vec<u8> {
    let tcp = format!("{:04x}105d 00000001 00000001 5018ffff 00000000", 50000 + connection);
    ethernet(&format!("0800 {}", ipv4(6, &format!("{tcp} 200a{:04x} {objects}", 4 + bytes(objects).len()))))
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
    let mut frames: Vec<_> = cases.iter().enumerate().map(|(index, case)| pcep(index, case.0)).collect();
    for (objects, _) in cases {
        for (at, damage) in (0..bytes(objects).len()).flat_map(|at| [0, 4, 8, 0xFF].map(|byte| (at, byte))) {
            let mut frame = pcep(frames.len(), objects);
            frame[58 + at] = damage;
            frames.push(frame);
        }
    }
    let fields = ["bit", "prefix", "flow", "error", "objective", "update", "setup_type", "malformed"];
    let lines = dissect(&pcap(&frames), &[], &fields.map(|field| format!("pcep_bier.{field}")).join(" "))?;
    assert_eq!(lines[..cases.len()], cases.map(|case| case.1));
    assert_eq!(lines.len(), frames.len());
    Ok(())
}

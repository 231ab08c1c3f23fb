//! `capture`: frames as pcapng, with one interface for each port.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bierd_api::{Filter, Frame, Request};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};

use crate::daemon::Daemon;

/// The direction in a packet block's flags.
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    write: PathBuf,
    /// Stop after this many frames, and not at Ctrl-C
    #[arg(short = 'n', long, short_alias = 'c', value_name = "N")]
    count: Option<NonZeroU64>,
    /// Only the frames that this port receives and sends
    #[arg(short, long, value_name = "NAME")]
    port: Option<String>,
}

pub(crate) fn run(daemon: &Daemon, Options { write: path, count, port }: Options) -> Result<()> {
    let is_stdout = path.as_os_str() == "-";
    ensure!(
        !(is_stdout && io::stdout().is_terminal()),
        "pcapng is not for a terminal; name a file with --write, or pipe it to `tshark -r -`"
    );
    // A refused request must leave an earlier capture of that name alone.
    let batches = daemon.watch(&Request::Capture(Filter { port, count }))?;
    let cannot_write = || format!("cannot write {path:?}");
    let mut output: Box<dyn Write> = match is_stdout {
        true => Box::new(io::stdout()),
        false => Box::new(File::create(&path).with_context(cannot_write)?),
    };
    let mut encoder = Encoder { writer: PcapNgWriter::new(Vec::new())?, ports: Vec::new() };
    for frames in [Ok(Vec::new())].into_iter().chain(batches) {
        // Whole blocks go out at once, so that the file is good whenever the command is stopped.
        match output.write_all(&encoder.encode(frames?)?).and_then(|()| output.flush()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
            written => written.with_context(cannot_write)?,
        }
    }
    Ok(())
}

struct Encoder {
    writer: PcapNgWriter<Vec<u8>>,
    /// By interface id.
    ports: Vec<String>,
}

impl Encoder {
    /// The bytes that follow those of the last call.
    fn encode(&mut self, frames: Vec<Frame>) -> Result<Vec<u8>> {
        for frame in frames {
            let block = EnhancedPacketBlock {
                interface_id: self.interface(frame.port)?.try_into()?,
                timestamp: Duration::from_nanos(frame.time_ns),
                original_len: frame.bytes.len().try_into()?,
                data: frame.bytes.into(),
                options: vec![EnhancedPacketOption::Flags(if frame.is_sent { OUTBOUND } else { INBOUND })],
            };
            self.writer.write_pcapng_block(block)?;
        }
        Ok(std::mem::take(self.writer.get_mut()))
    }

    fn interface(&mut self, port: String) -> Result<usize> {
        if let Some(id) = self.ports.iter().position(|known| *known == port) {
            return Ok(id);
        }
        let options = vec![
            InterfaceDescriptionOption::IfName(port.as_str().into()),
            InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
        ];
        self.writer.write_pcapng_block(InterfaceDescriptionBlock {
            linktype: DataLink::ETHERNET,
            snaplen: 0,
            options,
        })?;
        self.ports.push(port);
        Ok(self.ports.len() - 1)
    }
}

//! The router's daemon: one control thread, and the dataplane's workers.

mod changes;
mod compile;
mod control;
mod daemon;
mod devices;
mod hosts;
mod links;
mod oam;
mod pcc;
mod reload;
mod router;
mod startup;
mod trees;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, anyhow};
use bier_ops::socket::Client;
use bier_ops::{LogArgs, printable};
use bierd_api::{Reloaded, Request};
use bierd_config::FullConfig;
use clap::Parser;

// glibc cannot reuse the aligned blocks that each table swap frees, which costs a third more memory a
// tree. Debug builds keep it, as the sanitizers watch no other allocator.
#[cfg_attr(not(debug_assertions), global_allocator)]
static _ALLOCATOR: heap::MiMalloc = heap::MiMalloc;

/// A BIER-TE multicast router on DPDK
///
/// Runs in the foreground until SIGTERM or SIGINT. SIGHUP reloads the configuration.
#[derive(Parser)]
#[command(version)]
struct Cli {
    /// The configuration file
    #[arg(long, short, value_name = "FILE", default_value = "/etc/bierd/bierd.toml")]
    config: PathBuf,
    /// Only validate the configuration; needs no device or privilege
    #[arg(long)]
    check: bool,
    /// Show this machine's NICs, and what is missing to use them
    #[arg(long, conflicts_with = "check")]
    list_devices: bool,
    /// Have the router that runs on this file reload it, and fail if it refuses
    #[arg(long, conflicts_with_all = ["check", "list_devices"])]
    reload: bool,
    #[command(flatten)]
    log: LogArgs,
}

fn main() -> ExitCode {
    bier_ops::exit_code(run(bier_ops::parse_args()))
}

fn run(cli: Cli) -> Result<()> {
    cli.log.init();
    if cli.list_devices {
        return Ok(bier_ops::write_stdout(devices::list("/".as_ref()))?);
    }
    let config = FullConfig::load(&cli.config)?;
    if cli.reload {
        return ask_for_reload(&config.router.socket);
    }
    let pces = pcc::Plan::new(&config, &cli.config)?;
    if cli.check {
        return Ok(bier_ops::write_stdout(format!(
            "{} is valid\n",
            printable(&cli.config.to_string_lossy())
        ))?);
    }
    heap::give_back();
    daemon::leave(daemon::run(cli.config, config, pces))
}

/// For the service manager, which knows the file and not the socket, and learns nothing from a signal.
fn ask_for_reload(socket: &Path) -> Result<()> {
    let advice = "if `socket` in [router] was changed, a restart is needed";
    let router = Client::connect(socket)
        .map_err(|_| anyhow!("no router answers this user at {socket:?}; {advice}"))?;
    let Reloaded { changes } = router.call(&Request::Reload)?;
    Ok(changes.iter().try_for_each(|change| bier_ops::write_stdout(format!("{}\n", printable(change))))?)
}

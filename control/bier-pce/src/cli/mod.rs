//! The command line.

mod compute;
mod plan;

use std::fmt::Display;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use bier_ops::write_stdout;
use serde::Serialize;

/// A PCE for BIER-TE: plans bits from a map of the network, computes trees and installs them on the routers
#[derive(clap::Parser)]
#[command(name = "bier-pce", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Assign bits to a topology, and write domain.toml and each router's configuration
    Plan(plan::Args),
    /// Compute one tree; needs no router
    Compute(compute::Args),
}

#[derive(Clone, Copy, clap::Args)]
struct Output {
    /// Print JSON instead of tables
    #[arg(long, global = true, help_heading = "Global options")]
    json: bool,
}

impl Output {
    fn print(self, value: &impl Serialize, for_people: impl FnOnce() -> String) -> Result<()> {
        let text = if self.json { serde_json::to_string_pretty(value)? + "\n" } else { for_people() };
        Ok(write_stdout(text)?)
    }
}

/// The `bier-pce` program.
pub fn main() -> ExitCode {
    let Cli { command, output } = bier_ops::parse_args();
    bier_ops::exit_code(match command {
        Command::Plan(args) => args.run(output),
        Command::Compute(args) => args.run(output),
    })
}

fn write_file(path: &Path, text: String) -> Result<()> {
    std::fs::write(path, text).with_context(|| format!("cannot write {path:?}"))
}

fn joined(items: impl IntoIterator<Item: Display>, separator: &str) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(separator)
}

//! Logs, on standard error.

use std::{env, fmt, io};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::fmt::format::{Writer, debug_fn};

use crate::printable;

// The logging option of a daemon, to be flattened into its arguments. A doc comment here would become
// the daemon's description in `--help`.
#[derive(Clone, Debug, clap::Args)]
pub struct LogArgs {
    /// How much to log on standard error; `info` is faults and changes of state only
    #[arg(
        long,
        global = true,
        env = "BIER_LOG",
        value_name = "LEVEL",
        default_value = "info",
        ignore_case = true,
        value_parser = PossibleValuesParser::new(["off", "error", "warn", "info", "debug", "trace"])
            .try_map(|level| level.parse::<LevelFilter>()),
    )]
    log_level: LevelFilter,
}

impl LogArgs {
    /// Starts logging, unless it has been started. Every field is made [`printable`], so an event is one line.
    pub fn init(&self) {
        let logger = tracing_subscriber::fmt()
            .with_writer(io::stderr)
            .with_max_level(self.log_level)
            .with_target(self.log_level > LevelFilter::INFO)
            .fmt_fields(debug_fn(write_field).delimited(" "))
            .log_internal_errors(false);
        // The journal stamps each line itself.
        let _already_started = match env::var_os("JOURNAL_STREAM") {
            Some(_) => logger.without_time().try_init(),
            None => logger.try_init(),
        };
    }
}

fn write_field(out: &mut Writer<'_>, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    let value = format!("{value:?}");
    match field.name() {
        "message" => write!(out, "{}", printable(&value)),
        name => write!(out, "{name}={}", printable(&value)),
    }
}

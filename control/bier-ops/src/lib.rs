//! What every program of the project needs in order to be operated, and none should write twice.

mod accept;
mod cli;
mod encoding;
mod file;
pub mod http;
mod log;
mod long_toml;
pub mod metrics;
pub mod socket;
pub mod systemd;
mod table;
mod text;

pub use cli::{exit_code, parse_args};
pub use file::{FileError, MAX_FILE_BYTES, TextFile, keyword};
pub use log::LogArgs;
pub use long_toml::{LongToml, Places};
pub use table::Table;
pub use text::{printable, write_stdout};

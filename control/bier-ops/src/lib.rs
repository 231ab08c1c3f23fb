//! What every program of the project needs in order to be operated, and none should write twice.

mod encoding;
mod file;
mod text;

pub use file::{FileError, MAX_FILE_BYTES, TextFile, keyword};
pub use text::{printable, write_stdout};

//! Reading the files that people write, and pointing at what is wrong in them.

use std::fmt::{self, Display};
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use serde::de::{Deserialize, DeserializeOwned, Deserializer, Error};

use crate::{encoding, printable};

/// The largest file that [`TextFile::read`] takes.
pub const MAX_FILE_BYTES: u64 = 64 << 20;

/// The TOML parser takes memory by the token, so that a dense file within the size limit could take tens of GiB.
const MAX_TOML_TOKENS: usize = 10_000_000;

/// An error quotes this many characters of its line on either side of the fault, at most.
const EXCERPT_REACH: usize = 100;

/// A file's text and the name by which errors call it.
#[derive(Clone, Debug)]
pub struct TextFile {
    name: String,
    text: String,
    guessed_code_page: Option<&'static str>,
}

/// What is wrong with a file. It prints as `FILE:LINE: message`, with the line quoted below.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileError {
    file: String,
    line: Option<(usize, String)>,
    message: String,
}

impl TextFile {
    /// Reads UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, FileError> {
        let (name, bytes) = read_bytes(path.as_ref())?;
        match String::from_utf8(bytes) {
            // Most files need no decoding, and so no copy.
            Ok(text) if encoding::is_plain(&text) => Ok(Self::new(name, text)),
            Ok(text) => Self::from_bytes(name, text.as_bytes()),
            Err(error) => Self::from_bytes(name, error.as_bytes()),
        }
    }

    /// Reads a file that another program wrote, in UTF-8, UTF-16 or whichever code page it looks like.
    pub fn read_foreign(path: impl AsRef<Path>) -> Result<Self, FileError> {
        let (name, bytes) = read_bytes(path.as_ref())?;
        Self::from_foreign_bytes(name, &bytes)
    }

    /// Decodes a file's bytes as [`TextFile::read`] does.
    pub fn from_bytes(name: impl Into<String>, bytes: &[u8]) -> Result<Self, FileError> {
        let empty = Self::new(name, "");
        let text = encoding::decode(bytes).map_err(|error| empty.error(error))?;
        Ok(Self { text, ..empty })
    }

    /// Decodes a file's bytes as [`TextFile::read_foreign`] does.
    pub fn from_foreign_bytes(name: impl Into<String>, bytes: &[u8]) -> Result<Self, FileError> {
        let empty = Self::new(name, "");
        let (text, guessed_code_page) = encoding::decode_any(bytes).map_err(|error| empty.error(error))?;
        Ok(Self { text, guessed_code_page, ..empty })
    }

    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into(), guessed_code_page: None }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The code page that [`TextFile::read_foreign`] took the file to be in, where nothing in it says.
    pub fn guessed_code_page(&self) -> Option<&'static str> {
        self.guessed_code_page
    }

    /// Parses the text as TOML. An error names the key and quotes the line.
    pub fn parse_toml<T: DeserializeOwned>(&self) -> Result<T, FileError> {
        self.parse_toml_excerpt(&self.text, |span| span)
    }

    /// `in_file` says where a part of `text` stands in the file.
    pub(crate) fn parse_toml_excerpt<T: DeserializeOwned>(
        &self,
        text: &str,
        in_file: impl Fn(Range<usize>) -> Range<usize>,
    ) -> Result<T, FileError> {
        if let Some(span) = token_past_limit(text) {
            let limit = format!("the file is over the limit of {MAX_TOML_TOKENS} words, signs and gaps");
            return Err(self.error_at(in_file(span), limit));
        }
        toml::from_str(text).map_err(|mut error: toml::de::Error| {
            // Without its input, the error prints the key's path in place of its own excerpt.
            error.set_input(None);
            let message = error.to_string().trim_end().replace("\nin `", ", in `");
            match error.span().map(in_file) {
                Some(span) => self.error_at(span.clone(), message + &self.look_alike_at(span.start)),
                None => self.error(message),
            }
        })
    }

    /// Text that was pasted from a document has spaces and quotes that only look like TOML's.
    fn look_alike_at(&self, at: usize) -> String {
        match self.text.get(at..).and_then(|rest| rest.chars().next()) {
            Some(c) if !c.is_ascii() && (c.is_whitespace() || "‘’“”„".contains(c)) => {
                format!("; U+{:04X} is no plain space or quote, so type it again", u32::from(c))
            }
            _ => String::new(),
        }
    }

    /// An error about the file as a whole.
    pub fn error(&self, message: impl Display) -> FileError {
        FileError { file: self.name.clone(), line: None, message: message.to_string() }
    }

    /// An error about some bytes of the text, such as the span of a [`toml::Spanned`].
    pub fn error_at(&self, span: Range<usize>, message: impl Display) -> FileError {
        let line = self.text.split_at_checked(span.start).map(|(before, after)| {
            let head = before.rsplit('\n').next().unwrap_or_default();
            let cut = head.chars().count().saturating_sub(EXCERPT_REACH);
            let tail = after.chars().take_while(|&c| c != '\n').take(EXCERPT_REACH);
            let excerpt: String = head.chars().skip(cut).chain(tail).collect();
            (before.matches('\n').count() + 1, excerpt.trim().replace('\t', " "))
        });
        FileError { line, ..self.error(message) }
    }
}

/// With the file's name.
fn read_bytes(path: &Path) -> Result<(String, Vec<u8>), FileError> {
    let empty = TextFile::new(path.display().to_string(), "");
    let size = path.metadata().map_or(0, |metadata| metadata.len().min(MAX_FILE_BYTES));
    let mut bytes = Vec::with_capacity(size as usize + 1);
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| empty.error(error))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(empty.error(format!("the file is over the limit of {} MiB", MAX_FILE_BYTES >> 20)));
    }
    Ok((empty.name, bytes))
}

pub(crate) fn token_past_limit(text: &str) -> Option<Range<usize>> {
    let source = (text.len() >= MAX_TOML_TOKENS).then(|| toml_parser::Source::new(text))?;
    source.lex().nth(MAX_TOML_TOKENS).map(|token| token.span().start()..token.span().end())
}

impl Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (file, message) = (printable(&self.file), printable(&self.message));
        match &self.line {
            Some((line, excerpt)) => write!(f, "{file}:{line}: {message}\n  {line} | {}", printable(excerpt)),
            None => write!(f, "{file}: {message}"),
        }
    }
}

impl std::error::Error for FileError {}

/// Reads a keyword in any letter case: `#[serde(deserialize_with = "bier_ops::keyword")]` on a field
/// whose type is an enum with lower-case names, or an `Option` of one.
pub fn keyword<'de, D: Deserializer<'de>, T: DeserializeOwned>(deserializer: D) -> Result<T, D::Error> {
    let word = String::deserialize(deserializer)?.to_lowercase();
    T::deserialize(toml::Value::String(word)).map_err(|error| D::Error::custom(error.message()))
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;
    use toml::Spanned;

    use super::*;

    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Role {
        Core,
        Edge,
    }

    #[derive(Debug, Default, Deserialize)]
    #[serde(default, deny_unknown_fields)]
    struct Port {
        #[serde(deserialize_with = "keyword")]
        role: Option<Role>,
        vlans: Vec<Spanned<u16>>,
    }

    fn refusal(text: &str) -> String {
        TextFile::new("a.toml", text).parse_toml::<Port>().unwrap_err().to_string()
    }

    #[test]
    fn keywords_ignore_case() {
        let port: Port = TextFile::new("a.toml", "role = 'EDge'").parse_toml().unwrap();
        assert_eq!(port.role, Some(Role::Edge));
        assert_eq!(
            refusal("role = 'Spine'"),
            "a.toml:1: unknown variant `spine`, expected `core` or `edge`, in `role`\n  1 | role = 'Spine'"
        );
    }

    #[test]
    fn an_error_names_the_key_of_a_value_on_a_later_line() {
        assert_eq!(
            refusal("vlans = [\n  1,\n\t70000,\n]"),
            "a.toml:3: invalid value: integer `70000`, expected u16, in `vlans`\n  3 | 70000,"
        );
    }

    #[test]
    fn a_later_check_points_at_its_span() {
        let file = TextFile::new("a.toml", "# é\nvlans = [5000]");
        let port: Port = file.parse_toml().unwrap();
        let error = file.error_at(port.vlans[0].span(), "no such VLAN");
        assert_eq!(error.to_string(), "a.toml:2: no such VLAN\n  2 | vlans = [5000]");
        assert_eq!(file.error_at(99..100, "elsewhere").to_string(), "a.toml: elsewhere");
    }

    #[test]
    fn errors_stay_short_and_printable() {
        let long = refusal(&format!("vlans = [{0}'x', {0}]", "1, ".repeat(10_000)));
        assert!(long.len() < 400 && long.contains("1, 'x', 1"), "{long}");
        assert!(!refusal("\"\\u001b[2J\" = 1 # \x1b[2J").contains('\x1b'));
        assert!(refusal(&format!("vlans = {}", "[".repeat(100_000))).contains("recurse"));
    }

    #[test]
    fn a_pasted_space_or_quote_is_named() {
        assert!(refusal("role =\u{a0}'core'").contains("U+00A0 is no plain space"));
        assert!(refusal("role = “core”").contains("U+201C is no plain space or quote"));
    }

    #[test]
    fn a_dense_file_is_refused_before_it_is_parsed() {
        assert!(refusal(&",".repeat(MAX_TOML_TOKENS)).contains("over the limit of 10000000 words"));
    }

    #[test]
    fn a_missing_or_huge_file_is_refused_by_name() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(MAX_FILE_BYTES + 1).unwrap();
        let path = file.path().to_owned();
        let read = || TextFile::read(&path).unwrap_err().to_string();
        assert_eq!(read(), format!("{}: the file is over the limit of 64 MiB", path.display()));
        drop(file);
        assert!(read().starts_with(&format!("{}: No such file", path.display())));
    }
}

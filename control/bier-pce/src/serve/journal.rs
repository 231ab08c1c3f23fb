//! The state file: a line that gives its version, then a line of JSON for each change, in order.
//!
//! A change is appended and synced before it takes effect. A crash can leave only the last line cut short,
//! and that change was never confirmed. Now and then the file is written anew and renamed into place.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use crate::controller::{Edit, Intent};

const VERSION: u32 = 1;
/// Above the longest line that is ever written.
const MAX_LINE_BYTES: u64 = 64 << 20;
/// The file is written anew when it has doubled and grown by this much.
const SLACK_BYTES: u64 = 64 << 10;

#[derive(Serialize, Deserialize)]
struct Heading {
    #[serde(rename = "bier-pce-state")]
    version: u32,
}

pub(super) struct Journal {
    path: PathBuf,
    file: File,
    /// Where the last whole line ends.
    length: u64,
    compact_at: u64,
    _lock: File,
}

impl Journal {
    pub(super) fn open(path: &Path) -> Result<(Self, Intent)> {
        Self::open_or_begin(path, None)
    }

    /// A file that is missing or empty begins with `first`.
    pub(super) fn open_or_begin(path: &Path, first: Option<Edit>) -> Result<(Self, Intent)> {
        let context = || format!("cannot use the state file {path:?} (--state names another)");
        let lock = private(&with_suffix(path, ".lock")).with_context(context)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => bail!("another bier-pce is using the state file {path:?}"),
            locked => locked.with_context(context)?,
        }
        let file = private(path).with_context(context)?;
        let (mut intent, length) = replay(&file).with_context(context)?;
        let mut journal = Self { path: path.into(), file, length, compact_at: 0, _lock: lock };
        if length == 0 {
            first.into_iter().for_each(|edit| intent.apply(edit));
            journal.rewrite(&intent).with_context(context)?;
        }
        Ok((journal, intent))
    }

    /// Returns once `edits`, which are to follow `intent`, are on the disk. After an error none is there.
    pub(super) fn record(&mut self, intent: &Intent, edits: &[Edit]) -> Result<()> {
        if self.length >= self.compact_at
            && let Err(error) = self.rewrite(intent)
        {
            tracing::warn!("cannot compact {:?}: {error}", self.path);
            self.compact_at = self.length + SLACK_BYTES;
        }
        let appended = self.append(&edits.iter().map(line).collect::<io::Result<Vec<_>>>()?.concat());
        if appended.is_err() {
            let _cut_off_at_the_next_append = self.file.set_len(self.length);
        }
        appended.with_context(|| format!("nothing was changed, because {:?} cannot be written", self.path))
    }

    fn append(&mut self, line: &[u8]) -> io::Result<()> {
        self.file.set_len(self.length)?;
        self.file.write_all_at(line, self.length)?;
        self.file.sync_data()?;
        self.length += line.len() as u64;
        Ok(())
    }

    pub(super) fn rewrite(&mut self, intent: &Intent) -> io::Result<()> {
        let mut text = line(&Heading { version: VERSION })?;
        for edit in intent.edits() {
            text.extend(line(&edit)?);
        }
        let draft = with_suffix(&self.path, ".new");
        let replace = || {
            let file = private(&draft)?;
            file.set_len(0)?;
            file.write_all_at(&text, 0)?;
            file.sync_all()?;
            fs::rename(&draft, &self.path).map(|()| file)
        };
        self.file = replace().inspect_err(|_| _ = fs::remove_file(&draft))?;
        self.length = text.len() as u64;
        self.compact_at = 2 * self.length + SLACK_BYTES;
        File::open(std::path::absolute(&self.path)?.with_file_name("."))?.sync_all()
    }
}

/// The intent, and the length of the whole lines.
fn replay(file: &File) -> Result<(Intent, u64)> {
    let (mut reader, mut intent, mut length) = (BufReader::new(file), Intent::default(), 0);
    for number in 1.. {
        let mut line = Vec::new();
        reader.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
        let is_whole = line.ends_with(b"\n");
        if number == 1 && !line.is_empty() {
            match serde_json::from_slice(&line) {
                Ok(Heading { version: VERSION }) if is_whole => {}
                Ok(Heading { version }) if is_whole => {
                    bail!("it is of version {version}, and this bier-pce reads {VERSION}")
                }
                _ => bail!("it is not a state file of bier-pce"),
            }
        } else if !is_whole && reader.fill_buf()?.is_empty() {
            break;
        } else {
            let edit = serde_json::from_slice(&line);
            intent.apply(edit.with_context(|| format!("line {number} is damaged; mend or delete it"))?);
        }
        length += line.len() as u64;
    }
    Ok((intent, length))
}

fn line(value: &impl Serialize) -> io::Result<Vec<u8>> {
    Ok((serde_json::to_string(value)? + "\n").into())
}

fn private(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(false).mode(0o600).open(path)
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Version 1 as it is on users' disks. It must always be read.
    const WRITTEN: &str = concat!(
        "{\"bier-pce-state\":1}\n",
        r#"{"tree":{"name":"tv","wish":{"request":{"root":"A","leaves":["D"],"objective":"mct","avoid_routers":["X"],"#,
        r#""avoid_links":[["B","C"]],"max_hops":9,"bandwidth":"20M"},"flows":[{"group":"232.1.1.1"}]}}}"#,
        "\n{\"link\":{\"ends\":[\"A\",\"B\"],\"parallel\":[2],\"state\":\"drained\"}}\n",
        "{\"router\":{\"name\":\"C\",\"drained\":true}}\n",
    );

    fn drain(name: &str, drained: bool) -> Edit {
        Edit::Router { name: name.into(), drained }
    }

    fn state_file(text: &str) -> (tempfile::TempDir, PathBuf) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state");
        fs::write(&path, text).unwrap();
        (folder, path)
    }

    #[test]
    fn version_one_is_read_and_written_as_ever() {
        let (_folder, path) = state_file(WRITTEN);
        let (mut journal, intent) = Journal::open(&path).unwrap();
        journal.rewrite(&intent).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), WRITTEN);
    }

    #[test]
    fn a_redundant_tree_is_one_line_with_one_more_key() {
        let written = WRITTEN.replace("}]}}}", "}],\"redundant\":true}}}");
        let (_folder, path) = state_file(&written);
        let (mut journal, intent) = Journal::open(&path).unwrap();
        journal.rewrite(&intent).unwrap();
        assert!(written != WRITTEN && fs::read_to_string(&path).unwrap() == written);
    }

    #[test]
    fn a_file_cut_anywhere_keeps_its_whole_lines_and_takes_more() {
        let (_folder, path) = state_file("");
        for cut in (WRITTEN.find('\n').unwrap() + 1..=WRITTEN.len()).step_by(7) {
            fs::write(&path, &WRITTEN[..cut]).unwrap();
            let (mut journal, mut intent) = Journal::open(&path).unwrap();
            assert_eq!(intent.edits().count(), WRITTEN[..cut].matches('\n').count() - 1);
            journal.append(&line(&drain("Z", true)).unwrap()).unwrap();
            intent.apply(drain("Z", true));
            drop(journal);
            assert_eq!(Journal::open(&path).unwrap().1, intent);
        }
    }

    #[test]
    fn the_file_does_not_grow_with_its_history() {
        let (_folder, path) = state_file("");
        let (mut journal, mut intent) = Journal::open(&path).unwrap();
        for round in 0..101 {
            let edit = drain(&"x".repeat(4000), round % 2 == 0);
            journal.record(&intent, std::slice::from_ref(&edit)).unwrap();
            intent.apply(edit);
            assert!(fs::metadata(&path).unwrap().len() < 2 * SLACK_BYTES);
        }
        drop(journal);
        assert_eq!(Journal::open(&path).unwrap().1, intent);
    }

    #[test]
    fn what_cannot_be_trusted_is_refused_and_left_as_it_is() {
        for (text, fault) in [
            ("{\"bier-pce-state\":2}\n", "of version 2"),
            ("bsl = 64", "not a state file"),
            (&WRITTEN.replace("parallel", "par\0llel"), "line 3 is damaged"),
        ] {
            let (_folder, path) = state_file(text);
            let refusal = format!("{:#}", Journal::open(&path).err().unwrap());
            assert!(refusal.contains(fault), "{refusal}");
            assert_eq!(fs::read_to_string(&path).unwrap(), text);
        }
        let (_folder, path) = state_file("");
        let _first = Journal::open(&path).unwrap();
        assert!(Journal::open(&path).err().unwrap().to_string().starts_with("another bier-pce"));
    }
}

//! TOML with one list that may be very long. The parser takes forty times the memory of its input, so it is
//! given that list a batch at a time. Values and errors are those that the whole text would give.

mod outline;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::marker::PhantomData;
use std::ops::Range;

use serde::de::DeserializeOwned;
use toml_parser::parser::{RecursionGuard, ValidateWhitespace, parse_document};
use toml_parser::{ParseError, Source};

use self::outline::{Outline, Stretches};
use crate::file::{FileError, TextFile, token_past_limit};

const BATCH_BYTES: usize = 32 << 10;
/// That of the `toml` crate.
const MAX_DEPTH: u32 = 80;

/// A file that reads as a `Whole`, in which one top-level key holds a list of `Item`s.
pub struct LongToml<'a, Whole, Item> {
    file: &'a TextFile,
    outline: Outline,
    types: PhantomData<fn() -> (Whole, Item)>,
}

/// Where the text that a value was read from stands in its file.
pub struct Places(Stretches);

impl Places {
    /// The place in the file of a [`toml::Spanned`]'s span.
    pub fn in_file(&self, span: Range<usize>) -> Range<usize> {
        let mut offset = span.start;
        for stretch in &self.0 {
            match offset.checked_sub(stretch.len()) {
                Some(further) => offset = further,
                None => return stretch.start + offset..stretch.start + offset + span.len(),
            }
        }
        let end = self.0.last().map_or(0, |last| last.end);
        end..end
    }
}

/// In the order in which the parser looks for them, each through all of its input.
#[derive(Clone, Copy)]
enum Fault {
    Size,
    Grammar,
    KeyOrValue,
    Type,
}

impl<'a, Whole: DeserializeOwned, Item: DeserializeOwned> LongToml<'a, Whole, Item> {
    pub fn new(file: &'a TextFile, list: &str) -> Self {
        Self::in_batches_of(BATCH_BYTES, file, list)
    }

    fn in_batches_of(bytes: usize, file: &'a TextFile, list: &str) -> Self {
        Self { file, outline: Outline::new(file.text(), list, bytes), types: PhantomData }
    }

    /// The list has no more items than this, if the file is valid.
    pub fn most_items(&self) -> usize {
        self.outline.items
    }

    /// All of the file, but with only the first batch in its list.
    pub fn head(&self) -> Result<(Whole, Places), FileError> {
        self.parse_with([0]).map_err(|error| self.first_error().unwrap_or(error))
    }

    /// The other batches. An error is the file's first, wherever that stands, so the caller should stop there.
    pub fn tail(&self) -> impl Iterator<Item = Result<(Vec<Item>, Places), FileError>> {
        (1..self.outline.batches.len()).map(|batch| {
            let (text, places) = self.alone(batch);
            match self.file.parse_toml_excerpt::<HashMap<String, Vec<Item>>>(&text, |at| places.in_file(at)) {
                Ok(lists) => Ok((lists.into_values().next().unwrap_or_default(), places)),
                Err(error) => Err(self.first_error().unwrap_or(error)),
            }
        })
    }

    /// The parser judges the file without the batches that cannot hold its first error.
    fn first_error(&self) -> Option<FileError> {
        let mut first_of_kind = [None; 4];
        for batch in 1..self.outline.batches.len() {
            if let Some(fault) = Self::fault(&self.alone(batch).0) {
                first_of_kind[fault as usize].get_or_insert(batch);
            }
        }
        let ends = [0, self.outline.batches.len().saturating_sub(1)];
        self.parse_with(first_of_kind.into_iter().flatten().chain(ends)).err()
    }

    fn fault(text: &str) -> Option<Fault> {
        if token_past_limit(text).is_some() {
            return Some(Fault::Size);
        }
        match toml::Deserializer::parse(text) {
            Ok(parsed) => {
                let lists: Result<HashMap<String, Vec<Item>>, _> = serde::Deserialize::deserialize(parsed);
                lists.is_err().then_some(Fault::Type)
            }
            Err(_) if is_grammatical(text) => Some(Fault::KeyOrValue),
            Err(_) => Some(Fault::Grammar),
        }
    }

    fn parse_with(&self, batches: impl IntoIterator<Item = usize>) -> Result<(Whole, Places), FileError> {
        let batches = batches.into_iter().filter_map(|batch| self.outline.batches.get(batch));
        let mut stretches: Stretches = batches.flatten().chain(&self.outline.rest).cloned().collect();
        stretches.sort_by_key(|stretch| (stretch.start, stretch.end));
        stretches.dedup();
        let (text, places) = self.join(stretches);
        Ok((self.file.parse_toml_excerpt(&text, |span| places.in_file(span))?, places))
    }

    /// A document with nothing but one batch of the list.
    fn alone(&self, batch: usize) -> (String, Places) {
        let Outline { opening, batches, .. } = &self.outline;
        let (mut text, places) = self.join(opening.iter().chain(&batches[batch]).cloned().collect());
        text.extend(opening.is_some().then_some(']'));
        (text, places)
    }

    fn join(&self, stretches: Stretches) -> (String, Places) {
        (stretches.iter().map(|stretch| &self.file.text()[stretch.clone()]).collect(), Places(stretches))
    }
}

fn is_grammatical(text: &str) -> bool {
    let (source, mut error, mut events) = (Source::new(text), None::<ParseError>, ());
    let mut checked = ValidateWhitespace::new(&mut events, source);
    parse_document(&source.lex().into_vec(), &mut RecursionGuard::new(&mut checked, MAX_DEPTH), &mut error);
    error.is_none()
}

//! One link a line: two names and perhaps a metric, as people, spreadsheets and networkx write them.

use bier_ops::{FileError, TextFile};

use super::Topology;
use super::builder::{Attributes, Builder, METRIC_KEYS};

const DASHES: [&str; 5] = ["-", "--", "->", "<->", "\u{2013}"];
const SOURCE_HEADINGS: [&str; 4] = ["source", "from", "src", "node1"];
const TARGET_HEADINGS: [&str; 4] = ["target", "to", "dst", "node2"];
const MAX_COLUMNS: usize = 64;
const FORM: &str = "expected two routers and perhaps a metric, as in `A B 10`; quote a name that has spaces, \
                    start a comment with #, and give other columns a heading such as `source,target,weight`";

pub(super) fn parse(file: &TextFile) -> Result<Topology, FileError> {
    let mut builder = Builder::new(file);
    let (mut heading, mut next_line, mut is_first) = (None, 0, true);
    for line in file.text().split_inclusive('\n') {
        let span = next_line..next_line + line.len();
        next_line = span.end;
        let line = without_comment(line);
        let (line, dictionary) = line.split_once(" {").unwrap_or((line, ""));
        let fields = fields(line);
        if fields.iter().all(|field| field.is_empty()) {
            continue;
        }
        if (std::mem::take(&mut is_first) || heading.is_some())
            && let Some(columns) = as_heading(&fields)
        {
            heading = Some(columns);
            continue;
        }
        let refuse = |message| file.error_at(span.clone(), message);
        let mut attributes = Attributes::default();
        match (&heading, &fields[..]) {
            (Some(columns), _) if fields.iter().skip(columns.len()).any(|field| !field.is_empty()) => {
                return Err(refuse(
                    "this line has more columns than the heading; quote a name that has spaces",
                ));
            }
            (Some(columns), _) => {
                columns.iter().zip(&fields).for_each(|(key, value)| attributes.add(key, value))
            }
            (None, fields) => unheaded(fields, dictionary, &mut attributes).map_err(refuse)?,
        }
        if line.contains(';') && attributes.get(&METRIC_KEYS).is_some_and(may_be_thousands) {
            return Err(refuse("this metric's point may mark thousands or decimals; write a whole number"));
        }
        for end in ["source", "target"].into_iter().filter_map(|key| attributes.get(&[key])) {
            builder.imply_node(end, span.clone())?;
        }
        builder.edge(&attributes, span)?;
    }
    builder.finish()
}

/// The columns' keys, if these fields name both ends.
fn as_heading(fields: &[&str]) -> Option<Vec<String>> {
    let mut columns = Vec::from_iter(fields.iter().map(|field| field.to_lowercase()));
    for headings in [SOURCE_HEADINGS, TARGET_HEADINGS] {
        *columns.iter_mut().find(|column| headings.contains(&column.as_str()))? = headings[0].into();
    }
    Some(columns)
}

fn unheaded(fields: &[&str], dictionary: &str, attributes: &mut Attributes) -> Result<(), &'static str> {
    let used = fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1);
    let values = match fields[..used] {
        [a, b] if a.split_whitespace().count() > 2 && b.parse::<u32>().is_ok() => {
            return Err("the comma or semicolon here is ambiguous; write 1.5 for 1,5");
        }
        [a, b] => [a, b, metric_in(dictionary).unwrap_or_default()],
        [a, b, metric] if !metric.starts_with(char::is_alphabetic) => [a, b, metric],
        _ => return Err(FORM),
    };
    ["source", "target", "metric"]
        .into_iter()
        .zip(values)
        .for_each(|(key, value)| attributes.add(key, value));
    Ok(())
}

/// A `#` starts a comment only where a word could start, so `rack#2` is a name.
fn without_comment(line: &str) -> &str {
    let mut after_space = true;
    let starts_comment = |c: char| std::mem::replace(&mut after_space, c.is_whitespace()) && c == '#';
    split_unquoted(line, starts_comment).next().unwrap_or_default()
}

/// Splits at the first kind of separator that the line has, so that a name in a CSV file may hold spaces.
fn fields(line: &str) -> Vec<&str> {
    let has = |separator: &char| split_unquoted(line.trim(), |c| c == *separator).nth(1).is_some();
    let separator = [';', ',', '\t'].into_iter().find(has);
    // Spaces and tabs may be repeated to line columns up. Between commas, an empty cell counts.
    let keeps_empty = matches!(separator, Some(';' | ','));
    split_unquoted(line, |c| separator.map_or(c.is_whitespace(), |separator| c == separator))
        .map(|field| field.trim().trim_matches('"').trim())
        .filter(|field| keeps_empty || !field.is_empty() && !DASHES.contains(field))
        .take(MAX_COLUMNS)
        .collect()
}

fn split_unquoted(text: &str, mut is_separator: impl FnMut(char) -> bool) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    text.split(move |c| {
        quoted ^= c == '"';
        is_separator(c) && !quoted
    })
}

/// Spreadsheets that separate by semicolons write 1500 as `1.500`.
fn may_be_thousands(metric: &str) -> bool {
    metric.split_once('.').is_some_and(|(_, rest)| rest.len() == 3)
}

/// Finds the metric in what networkx's `write_edgelist` appends: `{'weight': 3}`.
fn metric_in(dictionary: &str) -> Option<&str> {
    let (_, rest) = METRIC_KEYS.iter().find_map(|key| dictionary.split_once(&format!("'{key}':")))?;
    rest.split([',', '}']).next()
}

//! One link a line: two names and perhaps a metric, as people, spreadsheets and networkx write them.

use bier_ops::{FileError, TextFile};

use super::Topology;
use super::builder::{Attributes, Builder, METRIC_KEYS};

const DASHES: [&str; 5] = ["-", "--", "->", "<->", "\u{2013}"];
const HEADINGS: [[&str; 2]; 4] = [["source", "target"], ["from", "to"], ["src", "dst"], ["node1", "node2"]];

pub(super) fn parse(file: &TextFile) -> Result<Topology, FileError> {
    let mut builder = Builder::new(file);
    let mut next_line = 0;
    for line in file.text().split_inclusive('\n') {
        let span = next_line..next_line + line.len();
        next_line = span.end;
        let (line, dictionary) = split_unquoted(line, |c| c == '#').next().map_or(("", None), |line| {
            line.split_once(" {").map_or((line, None), |(line, dictionary)| (line, Some(dictionary)))
        });
        let (source, target, metric) = match fields(line)[..] {
            [] => continue,
            [a, b, ..] if HEADINGS.contains(&[&a.to_lowercase(), &b.to_lowercase()]) => continue,
            [a, b] if a.split_whitespace().count() > 2 && b.parse::<u32>().is_ok() => {
                return Err(
                    file.error_at(span, "the comma or semicolon here is ambiguous; write 1.5 for 1,5")
                );
            }
            [a, b] => (a, b, dictionary.and_then(metric_in)),
            [a, b, metric] if !metric.starts_with(char::is_alphabetic) => (a, b, Some(metric)),
            _ => {
                let form = "expected two routers and perhaps a metric, as in `A B 10`; quote a name that has \
                            spaces, and start a comment with #";
                return Err(file.error_at(span, form));
            }
        };
        let mut attributes = Attributes::default();
        for (key, name) in [("source", source), ("target", target)] {
            builder.imply_node(name, span.clone())?;
            attributes.add(key, name);
        }
        attributes.add("metric", metric.unwrap_or_default());
        builder.edge(&attributes, span)?;
    }
    builder.finish()
}

/// Splits at the first kind of separator that the line has, so that a name in a CSV file may hold spaces.
fn fields(line: &str) -> Vec<&str> {
    let line = line.trim();
    let has = |separator: &char| split_unquoted(line, |c| c == *separator).nth(1).is_some();
    let separator = [';', ',', '\t'].into_iter().find(has);
    split_unquoted(line, |c| separator.map_or(c.is_whitespace(), |separator| c == separator))
        .map(|field| field.trim().trim_matches('"').trim())
        .filter(|field| !field.is_empty() && !DASHES.contains(field))
        .take(4)
        .collect()
}

fn split_unquoted(text: &str, is_separator: impl Fn(char) -> bool) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    text.split(move |c| {
        quoted ^= c == '"';
        !quoted && is_separator(c)
    })
}

/// Finds the metric in what networkx's `write_edgelist` appends: `{'weight': 3}`.
fn metric_in(dictionary: &str) -> Option<&str> {
    let (_, rest) = METRIC_KEYS.iter().find_map(|key| dictionary.split_once(&format!("'{key}':")))?;
    rest.split([',', '}']).next()
}

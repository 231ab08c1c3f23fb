//! Router names that are unique, and safe in a file name, a shell and a terminal.

use std::collections::HashSet;

use crate::topology::Node;

const MAX_LENGTH: usize = 40;
/// Leaves room for the suffix that makes a name unique.
const MAX_STEM: usize = MAX_LENGTH - 8;

/// A name for each node, and a note on those that could not have their label's.
pub(super) fn choose(nodes: &[Node], notes: &mut Vec<String>) -> Vec<String> {
    // Some file systems ignore case, and `domain.toml` stands beside the routers' files.
    let mut taken = HashSet::from(["domain".to_owned()]);
    let mut claim = |name: &String| !name.is_empty() && taken.insert(name.to_ascii_lowercase());
    let label = |node: &Node| node.label.clone().unwrap_or_else(|| node.id.clone());
    // All labels are claimed first, so that no made-up name takes a later node's own.
    let own: Vec<_> =
        nodes.iter().map(|node| Some(safe(&label(node), MAX_LENGTH)).filter(&mut claim)).collect();

    let (mut respelt, mut numbered) = (Vec::new(), Vec::new());
    let mut serial = 1;
    let mut names = Vec::new();
    for (node, own) in nodes.iter().zip(own) {
        let label = label(node);
        let changes = if own.is_some() { &mut respelt } else { &mut numbered };
        let name = own.unwrap_or_else(|| {
            let stem =
                Some(safe(&label, MAX_STEM)).filter(|stem| !stem.is_empty()).unwrap_or("router".into());
            // The node's id outlasts edits of the file, as a count would not.
            let mut suffix = node.id.parse().ok().filter(|&id: &u32| id < 10_000_000).unwrap_or(2);
            while !claim(&format!("{stem}-{suffix}")) {
                serial += 1;
                suffix = serial;
            }
            format!("{stem}-{suffix}")
        });
        if name != label {
            changes.push(format!("{:?} is {name}", format!("{label:.60}")));
        }
        names.push(name);
    }
    notes.extend(super::note("names respelt to be safe", &respelt));
    notes.extend(super::note("names numbered because their label is repeated or unusable", &numbered));
    names
}

fn safe(label: &str, max_length: usize) -> String {
    let ascii = deunicode::deunicode_with_tofu(&format!("{label:.200}"), " ");
    let words = ascii.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty());
    let mut name = Vec::from_iter(words.take(max_length)).join("-");
    name.truncate(max_length);
    name.trim_end_matches('-').to_owned()
}

//! What all readers share: ids, attributes and limits.

use std::collections::HashMap;
use std::ops::Range;

use bier_ops::{FileError, TextFile};
use unicode_normalization::UnicodeNormalization;

use super::{Edge, MAX_EDGES, MAX_NODES, Node, Position, Topology};

/// The keys and values of one node or edge in a graph file.
#[derive(Clone, Default)]
pub(super) struct Attributes(HashMap<&'static str, String>);

impl Attributes {
    /// The first value of a key stands. Keys that mean nothing here are not kept, however many they are.
    pub(super) fn add(&mut self, key: &str, value: &str) {
        if let Some(key) = KEYS.into_iter().flatten().find(|known| known.eq_ignore_ascii_case(key)) {
            self.0.entry(key).or_insert_with(|| value.trim().to_owned());
        }
    }

    /// The value of the first of `keys` that has one.
    pub(super) fn get(&self, keys: &[&str]) -> Option<&str> {
        keys.iter().filter_map(|key| self.0.get(*key)).map(String::as_str).find(|value| !value.is_empty())
    }

    fn number(&self, keys: &[&str]) -> Option<f64> {
        self.get(keys)?.parse().ok()
    }
}

pub(super) const METRIC_KEYS: [&str; 3] = ["metric", "cost", "weight"];
const BANDWIDTH_KEYS: [&str; 2] = ["bandwidth", "linkspeedraw"];
const LONGITUDE_KEYS: [&str; 4] = ["longitude", "lon", "long", "lng"];
const LATITUDE_KEYS: [&str; 2] = ["latitude", "lat"];
const KEYS: [&[&str]; 6] = [
    &["id", "label", "name", "hyperedge", "source", "target"],
    &METRIC_KEYS,
    &BANDWIDTH_KEYS,
    &LONGITUDE_KEYS,
    &LATITUDE_KEYS,
    // GraphML's own.
    &["key", "for", "attr.name", "yfiles.type", "edgedefault"],
];

pub(super) struct Builder<'a> {
    file: &'a TextFile,
    nodes: Vec<Node>,
    ids: HashMap<String, usize>,
    /// Edges may come before their nodes, so their ends stay ids until the file has been read.
    edges: Vec<([String; 2], Edge)>,
    rounded_metrics: usize,
    pub(super) directed: bool,
}

impl<'a> Builder<'a> {
    pub(super) fn new(file: &'a TextFile) -> Self {
        Self { file, nodes: vec![], ids: HashMap::new(), edges: vec![], rounded_metrics: 0, directed: false }
    }

    pub(super) fn push_node(&mut self, node: Node) -> Result<(), FileError> {
        if node.id.is_empty() {
            return Err(self.file.error_at(node.span, "a router needs a name or an id"));
        }
        if self.nodes.len() == MAX_NODES {
            return Err(self.file.error_at(node.span, format!("more than {MAX_NODES} routers, the limit")));
        }
        if self.ids.insert(composed(&node.id), self.nodes.len()).is_some() {
            return Err(self.file.error_at(node.span, format!("router {:?} is defined twice", node.id)));
        }
        self.nodes.push(node);
        Ok(())
    }

    pub(super) fn push_edge(&mut self, ends: [String; 2], edge: Edge) -> Result<(), FileError> {
        if self.edges.len() == MAX_EDGES {
            return Err(self.file.error_at(edge.span, format!("more than {MAX_EDGES} links, the limit")));
        }
        self.edges.push((ends, edge));
        Ok(())
    }

    /// For the formats in which naming a node in an edge is enough to make it.
    pub(super) fn imply_node(&mut self, id: &str, span: Range<usize>) -> Result<(), FileError> {
        if self.ids.contains_key(&composed(id)) {
            return Ok(());
        }
        self.push_node(Node { id: id.to_owned(), span, ..Node::default() })
    }

    pub(super) fn node(&mut self, keys: &Attributes, span: Range<usize>) -> Result<(), FileError> {
        let longitude = keys.number(&LONGITUDE_KEYS);
        let latitude = keys.number(&LATITUDE_KEYS);
        self.push_node(Node {
            id: keys.get(&["id"]).unwrap_or_default().to_owned(),
            label: keys.get(&["label", "name"]).map(str::to_owned),
            position: longitude.zip(latitude).and_then(|(lon, lat)| Position::new(lon, lat)),
            junction: keys.get(&["hyperedge"]).is_some_and(|is| is == "1" || is.eq_ignore_ascii_case("true")),
            span,
            ..Node::default()
        })
    }

    pub(super) fn edge(&mut self, keys: &Attributes, span: Range<usize>) -> Result<(), FileError> {
        let file = self.file;
        let refuse = |message: String| file.error_at(span.clone(), message);
        let (Some(source), Some(target)) = (keys.get(&["source"]), keys.get(&["target"])) else {
            return Err(refuse("an edge needs a source and a target".into()));
        };
        let metric = keys.get(&METRIC_KEYS).map(|text| self.metric(text)).transpose().map_err(refuse)?;
        let bandwidth = keys.get(&BANDWIDTH_KEYS).map(str::parse).transpose();
        let bandwidth = bandwidth.map_err(|error| refuse(format!("{error}")))?;
        self.push_edge([source.into(), target.into()], Edge { metric, bandwidth, span, ..Edge::default() })
    }

    fn metric(&mut self, text: &str) -> Result<u32, String> {
        let in_range = |metric: &f64| (0.0..=f64::from(u32::MAX)).contains(metric);
        let metric = text.parse().ok().filter(in_range);
        let metric =
            metric.ok_or(format!("{text:?} is not a metric; use a number from 1 to {}", u32::MAX))?;
        let whole = metric.round().max(1.0);
        self.rounded_metrics += usize::from(whole != metric);
        Ok(whole as u32)
    }

    pub(super) fn finish(self) -> Result<Topology, FileError> {
        if self.nodes.is_empty() {
            return Err(self.file.error("the file describes no router"));
        }
        let mut edges = Vec::with_capacity(self.edges.len());
        for (ids, edge) in self.edges {
            let [a, b] = ids.map(|id| {
                let unknown =
                    || self.file.error_at(edge.span.clone(), format!("no router {id:?} is defined"));
                self.ids.get(&composed(&id)).copied().ok_or_else(unknown)
            });
            edges.push(Edge { ends: [a?, b?], ..edge });
        }
        let mut notes = Vec::new();
        if self.rounded_metrics > 0 {
            notes.push(format!("metrics rounded to a whole number of at least 1: {}", self.rounded_metrics));
        }
        if self.directed {
            let merged = merge_opposites(&mut edges);
            notes.push(format!("the graph is directed but links are not; opposite edges merged: {merged}"));
        }
        Ok(Topology { nodes: self.nodes, edges, notes, ..Topology::default() })
    }
}

/// `ü` is one character or two, depending on where it was typed.
fn composed(id: &str) -> String {
    id.nfc().collect()
}

/// Drops each edge that is the way back of an earlier one, and counts them.
fn merge_opposites(edges: &mut Vec<Edge>) -> usize {
    let before = edges.len();
    let mut one_way = HashMap::<[usize; 2], usize>::new();
    edges.retain(|&Edge { ends: [a, b], .. }| match one_way.get_mut(&[b, a]) {
        Some(waiting @ 1..) => {
            *waiting -= 1;
            false
        }
        _ => {
            *one_way.entry([a, b]).or_default() += 1;
            true
        }
    });
    before - edges.len()
}

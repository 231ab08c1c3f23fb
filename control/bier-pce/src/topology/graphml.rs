//! GraphML: `<node>` and `<edge>` elements, whose `<data>` is named by earlier `<key>` elements.

use std::collections::HashMap;
use std::ops::Range;

use bier_ops::{FileError, TextFile};
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::builder::{Attributes, Builder, METRIC_KEYS};
use super::{MAX_DEPTH, Topology};

struct Element {
    name: Vec<u8>,
    attributes: Attributes,
    /// The text within, that of children included: yEd keeps a node's label in a child.
    text: String,
    span: Range<usize>,
}

struct Reader<'a> {
    file: &'a TextFile,
    builder: Builder<'a>,
    open: Vec<Element>,
    /// The attribute that each `<key>` stands for.
    keys: HashMap<String, String>,
    default_metric: Option<String>,
}

pub(super) fn parse(file: &TextFile) -> Result<Topology, FileError> {
    let mut xml = quick_xml::Reader::from_str(file.text());
    xml.config_mut().expand_empty_elements = true;
    let mut reader = Reader {
        file,
        builder: Builder::new(file),
        open: vec![],
        keys: HashMap::new(),
        default_metric: None,
    };
    loop {
        let at = xml.buffer_position() as usize;
        match xml.read_event().map_err(|error| file.error_at(at..at, error))? {
            Event::Start(tag) => reader.start(&tag, at..at)?,
            Event::End(_) => reader.end()?,
            Event::Text(text) => reader.text(&String::from_utf8_lossy(&text)),
            Event::CData(text) => reader.text(&String::from_utf8_lossy(&text)),
            // Only XML's own entities are known. A DTD's are never expanded.
            Event::GeneralRef(name) => {
                let entity = format!("&{};", String::from_utf8_lossy(&name));
                reader.text(&unescape(&entity).map_err(|error| file.error_at(at..at, error))?);
            }
            Event::Eof => break,
            _ => {}
        }
    }
    match reader.open.pop() {
        Some(element) => Err(file.error_at(element.span, "this element has no end; is the file cut short?")),
        None => reader.builder.finish(),
    }
}

impl Reader<'_> {
    fn start(&mut self, tag: &BytesStart<'_>, span: Range<usize>) -> Result<(), FileError> {
        let refuse = |message: String| self.file.error_at(span.clone(), message);
        if self.open.len() == MAX_DEPTH {
            return Err(refuse(format!("elements nest more than {MAX_DEPTH} deep, the limit")));
        }
        let mut attributes = Attributes::default();
        // The check for repeated attributes takes quadratic time.
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(|error| refuse(error.to_string()))?;
            let value = attribute.unescape_value().map_err(|error| refuse(error.to_string()))?;
            attributes.add(&String::from_utf8_lossy(attribute.key.as_ref()), &value);
        }
        let name = tag.local_name().as_ref().to_ascii_lowercase();
        self.open.push(Element { name, attributes, text: String::new(), span });
        Ok(())
    }

    fn text(&mut self, text: &str) {
        let holder = self.open.iter_mut().rfind(|element| matches!(&element.name[..], b"data" | b"key"));
        if let Some(element) = holder {
            element.text.push_str(text);
        }
    }

    fn end(&mut self) -> Result<(), FileError> {
        let Some(Element { name, mut attributes, text, span }) = self.open.pop() else { return Ok(()) };
        match &name[..] {
            b"key" => self.define_key(&attributes, text.trim()),
            b"data" => {
                let id = attributes.get(&["key"]).unwrap_or_default();
                if let Some(owner) = self.open.last_mut() {
                    owner.attributes.add(self.keys.get(id).map_or(id, String::as_str), &text);
                }
            }
            b"node" => self.builder.node(&attributes, span)?,
            b"edge" => {
                if let (None, Some(metric)) = (attributes.get(&METRIC_KEYS), &self.default_metric) {
                    attributes.add("metric", metric);
                }
                self.builder.edge(&attributes, span)?;
            }
            b"hyperedge" => {
                return Err(self.file.error_at(span, "replace this hyperedge by a node and edges"));
            }
            b"graph" => self.builder.directed = attributes.get(&["edgedefault"]) == Some("directed"),
            _ => {}
        }
        Ok(())
    }

    fn define_key(&mut self, attributes: &Attributes, default: &str) {
        /// Longer than any metric. Each edge that lacks one copies the default.
        const MAX_LENGTH: usize = 32;
        let yed_label = (attributes.get(&["yfiles.type"]) == Some("nodegraphics")).then_some("label");
        let name = attributes.get(&["attr.name"]).or(yed_label);
        let Some((id, name)) = attributes.get(&["id"]).zip(name) else { return };
        let is_metric = METRIC_KEYS.iter().any(|key| name.eq_ignore_ascii_case(key));
        if is_metric && attributes.get(&["for"]) != Some("node") && (1..=MAX_LENGTH).contains(&default.len())
        {
            self.default_metric = Some(default.to_owned());
        }
        self.keys.insert(id.to_owned(), name.to_owned());
    }
}

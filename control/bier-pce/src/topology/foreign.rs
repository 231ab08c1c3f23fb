//! Well-known formats that are not read. Each is refused by its name, since many would pass for a list of links.

use serde_json::Value;

/// Formats are told from this many of their first lines.
const LINES: usize = 40;

/// How a format's first line begins, in lower case and with single spaces.
const BEGINNINGS: [(&str, &[&str]); 16] = [
    ("SNDlib's native format", &["?sndlib", "nodes ("]),
    ("Pajek's format", &["*vertices", "*network"]),
    ("Matrix Market", &["%%matrixmarket"]),
    ("SteinLib's STP", &["33d32945"]),
    ("LEDA's format", &["leda.graph"]),
    ("Tulip's TLP", &["(tlp "]),
    ("GUESS's GDF", &["nodedef>"]),
    ("UCINET's DL", &["dl n=", "dl n =", "dl nr"]),
    ("Netdraw's VNA", &["*node data"]),
    ("PlantUML", &["@start"]),
    ("nwdiag", &["nwdiag {"]),
    ("BRITE's format", &["topology: ("]),
    ("graph6", &[">>graph6<<", ">>sparse6<<"]),
    ("a Markdown code block", &["```"]),
    ("RTF", &["{\\rtf"]),
    ("YAML", &["%yaml"]),
];

/// What some line of a program holds.
const PHRASES: [(&str, &[&str]); 4] = [
    ("a Mininet script", &["from mininet", "import mininet"]),
    ("an ns-2 script", &["[new simulator]"]),
    ("OMNeT++'s NED", &["submodules:", "import inet.", "import ned."]),
    ("Kathara's lab.conf", &["[0]="]),
];

const XML_ROOTS: [(&str, &[&str]); 9] = [
    ("SNDlib's XML", &["network"]),
    ("a draw.io diagram", &["mxfile", "mxgraphmodel"]),
    ("a Visio drawing", &["visiodocument"]),
    ("an Excel workbook", &["workbook"]),
    ("an EVE-NG lab", &["lab"]),
    ("a GENI RSpec", &["rspec"]),
    ("GXL", &["gxl"]),
    ("an SVG picture", &["svg"]),
    ("an HTML page", &["html"]),
];

/// Where a format has a member that node-link JSON lacks.
const JSON_MEMBERS: [(&str, &[&str]); 9] = [
    ("Cytoscape's JSON", &["/elements"]),
    ("networkx's adjacency JSON", &["/adjacency"]),
    ("networkx's tree JSON", &["/children"]),
    ("JSON Graph Format", &["/graph/nodes", "/graphs"]),
    ("a GNS3 project in JSON", &["/topology/nodes"]),
    ("GeoJSON", &["/features"]),
    ("RFC 8345's JSON", &["/ietf-network:networks"]),
    ("containerlab's topology-data JSON", &["/clab"]),
    ("Graphviz's JSON", &["/objects"]),
];

fn refusal(name: &str) -> String {
    format!(
        "this looks like {name}, which is not read; give a list of links such as `A B 10`, or GML, GraphML, DOT, \
         node-link JSON or containerlab's topology"
    )
}

fn find<'a>(table: &[(&'a str, &[&str])], is_there: impl Fn(&str) -> bool) -> Option<&'a str> {
    table.iter().find(|(_, signs)| signs.iter().any(|sign| is_there(sign))).map(|(name, _)| *name)
}

/// The refusal of XML with this root element.
pub(super) fn xml(root: &str) -> String {
    refusal(find(&XML_ROOTS, |known| known == root).unwrap_or(&format!("XML with the root <{root:.40}>")))
}

/// The refusal of JSON that is not node-link.
pub(super) fn json(text: &str) -> String {
    let value: Value = serde_json::from_str(text).unwrap_or_default();
    let name = find(&JSON_MEMBERS, |member| value.pointer(member).is_some());
    refusal(name.unwrap_or("JSON without the lists `nodes` and `links` or `edges`"))
}

/// The refusal of a text in a format of lines, if it is in one.
pub(super) fn text(text: &str) -> Option<String> {
    let written = text.lines().filter(|line| !line.trim().is_empty() && !line.trim_start().starts_with('#'));
    let plain =
        |line: &str| Vec::from_iter(format!("{line:.400}").to_lowercase().split_whitespace()).join(" ");
    let lines = Vec::from_iter(written.take(LINES).map(plain));
    let first = lines.first()?;
    let words = Vec::from_iter(lines.iter().map(|line| Vec::from_iter(line.split(' '))));
    // In these, a string may hold anything.
    let has_strings = first.starts_with('[') || first.contains(" = ") || text.contains("node [");
    find(&BEGINNINGS, |beginning| first.starts_with(beginning))
        .or_else(|| by_shape(&words))
        .or_else(|| is_yaml(&lines).then_some("YAML without containerlab's `topology`"))
        .or_else(|| is_adjacency_list(text).then_some("networkx's adjacency list"))
        .or_else(|| is_trivial_graph_format(text).then_some("Trivial Graph Format (TGF)"))
        .or_else(|| is_matrix(&lines).then_some("an adjacency matrix"))
        .or_else(|| find(&PHRASES, |phrase| !has_strings && lines.iter().any(|line| line.contains(phrase))))
        .map(refusal)
}

fn is_number(word: &str) -> bool {
    word.parse::<f64>().is_ok()
}

fn by_shape(lines: &[Vec<&str>]) -> Option<&'static str> {
    let every = |is: fn(&[&str]) -> bool| lines.iter().all(|words| is(words));
    let problem = lines.iter().find(|words| words[0] != "c");
    Some(match &lines[0][..] {
        ["nodes", count] if is_number(count) && lines.get(1)?[0] == "label" => "REPETITA's format",
        ["graph" | "flowchart", way, ..]
            if ["td", "tb", "bt", "lr", "rl"].contains(&way.trim_end_matches(';')) =>
        {
            return lines.iter().flatten().all(|word| *word != "{").then_some("a Mermaid diagram");
        }
        [id, place, ..] if is_number(id) && place.starts_with('@') && lines[0].contains(&"->") => {
            "Rocketfuel's cch map"
        }
        _ if problem.is_some_and(|words| matches!(words[..], ["p", _, nodes, _] if is_number(nodes))) => {
            "DIMACS"
        }
        _ if every(|words| matches!(words, [_, "pp" | "pd", _, ..])) => "Cytoscape's SIF",
        _ if every(is_as_relationship) => "CAIDA's AS relationships",
        _ => return None,
    })
}

fn is_as_relationship(words: &[&str]) -> bool {
    matches!(Vec::from_iter(words[0].split('|'))[..], [a, b, "-1" | "0", ..] if is_number(a) && is_number(b))
}

fn is_yaml(lines: &[String]) -> bool {
    let has_key = |line: &String| {
        line.split(' ').next().is_some_and(|word| word.ends_with(':') && !word.ends_with("::"))
    };
    let keys = lines.iter().filter(|line| has_key(line) || line.starts_with("- ")).count();
    lines[0] == "---" || keys > 1 && 3 * keys > 2 * lines.len()
}

/// Only its first comments tell it from a list of links: the command, and then the time.
fn is_adjacency_list(text: &str) -> bool {
    text.starts_with('#') && text.lines().nth(1).is_some_and(|line| line.starts_with("# GMT "))
}

/// Nodes as `1 label`, a line with a lone `#`, and then edges between those numbers.
fn is_trivial_graph_format(text: &str) -> bool {
    let Some((nodes, edges)) = text.split_once("\n#\n") else { return false };
    let is_numbered = |(n, line): (usize, &str)| line.split(' ').next() == Some(&(n + 1).to_string());
    let names_nodes = nodes.lines().any(|line| !line.split(' ').nth(1).is_some_and(is_number));
    let is_edge = |line: &str| line.split_whitespace().take(2).all(is_number);
    names_nodes && nodes.lines().enumerate().all(is_numbered) && edges.lines().all(is_edge)
}

/// A square of numbers with over three in its first row, or a table whose rows are named as its columns.
fn is_matrix(lines: &[String]) -> bool {
    let divider = [';', ','].into_iter().find(|c| lines[0].contains(*c)).unwrap_or(' ');
    let rows = Vec::from_iter(lines.iter().map(|line| Vec::from_iter(line.split(divider).map(str::trim))));
    let (top, below) = (&rows[0], &rows[1..]);
    let is_entry = |cell: &&str| cell.is_empty() || *cell == "-" || is_number(cell);
    let is_bare = top.len() > 3 && rows.len() == top.len().min(LINES) && rows.iter().flatten().all(is_entry);
    let names = &top[usize::from(below.first().is_some_and(|row| row.len() == top.len()))..];
    let is_named = names.len() > 1
        && below.len() == names.len().min(LINES - 1)
        && !names.iter().any(is_entry)
        && below.iter().zip(names).all(|(row, name)| row[0] == *name && row[1..].iter().all(is_entry));
    is_bare && top.iter().filter(|cell| !cell.is_empty()).count() > 3 || is_named
}

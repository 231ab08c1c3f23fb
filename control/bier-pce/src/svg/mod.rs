//! A picture of the network with one tree on it.

mod layout;

use std::collections::HashSet;
use std::f64::consts::TAU;
use std::fmt::{self, Display};

use bier_ops::printable;

use self::layout::Point;
use crate::compute::Tree;
use crate::domain::{Domain, Hop};

const MARGIN: Point = [90.0, 44.0];
const HEADING_HEIGHT: f64 = 56.0;
/// In a larger network only the root and the leaves are named, and the bits are left to tooltips.
const MAX_LABELLED: usize = 60;

const STYLE: &str = "\
text{font:13px 'DejaVu Sans',Verdana,sans-serif;fill:#57606a;text-anchor:middle}\
.title{font-size:17px;font-weight:bold;fill:#1f2328;text-anchor:start}.facts{text-anchor:start}\
.link{stroke:#d0d7de;stroke-width:1.5}.hop{stroke:#0969da;stroke-width:3;marker-end:url(#arrow)}\
circle{fill:#fff;stroke:#afb8c1;stroke-width:2}circle.transit{stroke:#0969da}\
circle.root{fill:#bc4c00;stroke:#bc4c00}circle.leaf{fill:#1a7f37;stroke:#1a7f37}\
text.transit{fill:#1f2328}text.root{fill:#bc4c00;font-weight:bold}text.leaf{fill:#1a7f37;font-weight:bold}\
.tag{fill:#ddf4ff;stroke:#0969da}.bit{font-size:11px;fill:#0550ae}";

pub(crate) struct Picture<'a> {
    domain: &'a Domain,
    tree: &'a Tree,
    title: &'a str,
    root: usize,
    on_tree: HashSet<usize>,
    points: Vec<Point>,
    size: Point,
}

impl<'a> Picture<'a> {
    pub(crate) fn new(domain: &'a Domain, root: usize, tree: &'a Tree, title: &'a str) -> Self {
        let mut points = layout::place(domain);
        let extreme = |axis: usize, pick: fn(f64, f64) -> f64| {
            points.iter().map(|p| p[axis]).reduce(pick).unwrap_or(0.0)
        };
        let least = [0, 1].map(|axis| extreme(axis, f64::min));
        let extent = [0, 1].map(|axis| (extreme(axis, f64::max) - least[axis]).max(1e-9));
        let width = (points.len() as f64).sqrt().mul_add(50.0, 600.0);
        let scale = (width / extent[0]).min(0.7 * width / extent[1]);
        let offset = [MARGIN[0] + (width - extent[0] * scale) / 2.0, MARGIN[1] + HEADING_HEIGHT];
        for point in &mut points {
            *point = [0, 1].map(|axis| offset[axis] + (point[axis] - least[axis]) * scale);
        }
        let size = [width + 2.0 * MARGIN[0], extent[1] * scale + offset[1] + MARGIN[1]];
        Self {
            domain,
            tree,
            title,
            root,
            on_tree: tree.hops.iter().map(|hop| hop.to).collect(),
            points,
            size,
        }
    }

    fn is_small(&self) -> bool {
        self.points.len() <= MAX_LABELLED
    }

    fn radius(&self) -> f64 {
        if self.is_small() { 8.0 } else { 4.0 }
    }

    fn role(&self, router: usize) -> &'static str {
        let delivers = self.domain.routers[router].decap.is_some_and(|bit| self.tree.bits.contains(bit));
        match self.on_tree.contains(&router) {
            _ if router == self.root => "root",
            true if delivers => "leaf",
            true => "transit",
            false => "idle",
        }
    }

    fn write_heading(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Tree { bits, links, cost, sets, .. } = self.tree;
        let plural =
            |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let (links, bits, sets) =
            (plural(links.len(), "link"), plural(bits.len(), "bit"), plural(*sets, "set"));
        writeln!(f, r#"<text class="title" x="20" y="30">{}</text>"#, text(self.title))?;
        let facts = format!("{links}, cost {cost}; {bits} in {sets} of {}", self.domain.table.bsl);
        writeln!(f, r#"<text class="facts" x="20" y="50">{facts}</text>"#)
    }

    fn write_hop(&self, f: &mut fmt::Formatter<'_>, hop: &Hop) -> fmt::Result {
        let ([x1, y1], [x2, y2]) = (self.points[hop.from], self.points[hop.to]);
        let share = (1.0 - (self.radius() + 5.0) / (x2 - x1).hypot(y2 - y1)).max(0.0);
        let (x2, y2, bit) = (x1 + (x2 - x1) * share, y1 + (y2 - y1) * share, hop.bit);
        writeln!(f, r#"<path class="hop" d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}"><title>{bit}</title></path>"#)?;
        if self.is_small() {
            let (x, y, half) = ((x1 + x2) / 2.0, (y1 + y2) / 2.0, 4.0 + 3.5 * bit.to_string().len() as f64);
            let (left, top, width) = (x - half, y - 8.0, 2.0 * half);
            writeln!(
                f,
                r#"<rect class="tag" x="{left:.1}" y="{top:.1}" width="{width}" height="16" rx="8"/>"#
            )?;
            writeln!(f, r#"<text class="bit" x="{x:.1}" y="{:.1}">{bit}</text>"#, y + 4.0)?;
        }
        Ok(())
    }

    fn write_router(&self, f: &mut fmt::Formatter<'_>, router: usize) -> fmt::Result {
        let ([x, y], role, radius) = (self.points[router], self.role(router), self.radius());
        let mut label = self.domain.name(router).to_owned();
        if let (Some(bit), "leaf") = (self.domain.routers[router].decap, role) {
            label = format!("{label} {bit}");
        }
        let half_width = 4.2 * label.chars().count() as f64;
        let label = text(&label);
        writeln!(
            f,
            r#"<circle class="{role}" cx="{x:.1}" cy="{y:.1}" r="{radius}"><title>{label}</title></circle>"#
        )?;
        if self.is_small() || matches!(role, "root" | "leaf") {
            let (sin, cos) = self.clearest_angle(router).sin_cos();
            let x = x + cos * (radius + 6.0) + (2.0 * cos).clamp(-1.0, 1.0) * half_width;
            let (x, y) = (x.min(self.size[0] - half_width).max(half_width), y + sin * (radius + 12.0) + 4.5);
            writeln!(f, r#"<text class="{role}" x="{x:.1}" y="{y:.1}">{label}</text>"#)?;
        }
        Ok(())
    }

    /// The middle of the widest gap between a router's links, where its name goes.
    fn clearest_angle(&self, router: usize) -> f64 {
        let [x, y] = self.points[router];
        let toward = |hop: &Hop| (self.points[hop.to][1] - y).atan2(self.points[hop.to][0] - x);
        let mut angles: Vec<_> = self.domain.hops_from(router).iter().map(toward).collect();
        angles.sort_by(f64::total_cmp);
        angles.extend(angles.first().map(|first| first + TAU));
        let widest = angles.windows(2).max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])));
        widest.map_or(TAU / 4.0, |gap| gap[0].midpoint(gap[1]))
    }
}

/// A name as XML text, which may not hold control characters or two of Unicode's non-characters.
fn text(name: &str) -> String {
    quick_xml::escape::escape(printable(name)).replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}")
}

impl Display for Picture<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [width, height] = self.size.map(f64::ceil);
        let view = format!(r#"width="{width}" height="{height}" viewBox="0 0 {width} {height}""#);
        writeln!(f, r#"<svg xmlns="http://www.w3.org/2000/svg" {view}>"#)?;
        writeln!(f, "<style>{STYLE}</style>")?;
        write!(f, r#"<marker id="arrow" viewBox="0 0 10 10" refX="7" refY="5" orient="auto" "#)?;
        writeln!(
            f,
            r##"markerWidth="4" markerHeight="4"><path d="M0 0L10 5L0 10z" fill="#0969da"/></marker>"##
        )?;
        writeln!(f, r##"<rect width="100%" height="100%" rx="8" fill="#fff"/>"##)?;
        self.write_heading(f)?;
        for link in &self.domain.links {
            let [[x1, y1], [x2, y2]] = link.ends.map(|end| self.points[end]);
            writeln!(f, r#"<path class="link" d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}"/>"#)?;
        }
        self.tree.hops.iter().try_for_each(|hop| self.write_hop(f, hop))?;
        let (idle, used): (Vec<_>, Vec<_>) =
            (0..self.points.len()).partition(|&router| self.role(router) == "idle");
        idle.into_iter().chain(used).try_for_each(|router| self.write_router(f, router))?;
        writeln!(f, "</svg>")
    }
}

//! A table as an SVG bar chart.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::table::Table;

/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
];
const FONT: &str = "sans-serif";
/// The part of a label's width that its bars fill.
const FILLED: f64 = 0.8;

/// Draws the columns that have the first column's unit.
pub(crate) fn svg(table: &Table) -> Result<String> {
    let unit = table.columns.first().map_or("", |column| &column.unit);
    let columns: Vec<_> = table.columns.iter().filter(|column| column.unit == unit).collect();
    let highest = columns.iter().flat_map(|column| &column.values).flatten().fold(1e-9, |a, b| b.max(a));

    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (860, 420)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .caption(&table.title, (FONT, 20))
            .margin(12)
            .x_label_area_size(48)
            .y_label_area_size(64)
            .build_cartesian_2d(0.0..table.labels.len() as f64, 0.0..highest * 1.3)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .x_labels(0)
            .max_light_lines(0)
            .label_style((FONT, 16))
            .x_desc(&table.axis)
            .y_desc(unit)
            .draw()?;

        let centred = TextStyle::from((FONT, 16)).pos(Pos::new(HPos::Center, VPos::Top));
        for (row, label) in table.labels.iter().enumerate() {
            let (x, y) = chart.backend_coord(&(row as f64 + 0.5, 0.0));
            area.draw_text(label, &centred, (x, y + 8))?;
        }

        let width = FILLED / columns.len() as f64;
        for (n, (column, colour)) in columns.iter().zip(COLOURS.iter().cycle()).enumerate() {
            let bars = column.values.iter().enumerate().filter_map(|(row, value)| {
                let left = row as f64 + (1.0 - FILLED) / 2.0 + n as f64 * width;
                Some(Rectangle::new([(left, 0.0), (left + width, (*value)?)], colour.filled()))
            });
            let key = move |(x, y)| Rectangle::new([(x, y - 5), (x + 12, y + 5)], colour.filled());
            chart.draw_series(bars)?.label(&column.name).legend(key);
        }
        let corner = SeriesLabelPosition::UpperRight;
        chart
            .configure_series_labels()
            .position(corner)
            .label_font((FONT, 16))
            .background_style(WHITE)
            .draw()?;
        area.present()?;
    }
    Ok(svg)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_columns_of_one_unit_share_a_plot() {
        let table = Table::new("t", "a < b", "copies", ["one"]).column("drawn", "Mpps", [2.0]).column(
            "elsewhere",
            "µs",
            [3.0],
        );
        let svg = svg(&table).unwrap();
        assert!(svg.contains("a &lt; b") && svg.contains("drawn") && !svg.contains("elsewhere"), "{svg}");
    }
}

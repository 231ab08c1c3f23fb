//! Tables for people.

use std::fmt::{self, Display};

use unicode_width::UnicodeWidthStr;

use crate::printable;

/// A cell that is wider than this overruns its column, so that one long cell cannot widen every row.
const MAX_COLUMN_WIDTH: usize = 64;

/// Text in columns under a heading. Every cell is made [`printable`]; numbers stand to the right.
///
/// ```
/// let mut table = bier_ops::Table::new(["PORT", "PACKETS", "PEER"]);
/// table.row([&"to-c", &1200, &"C"]);
/// table.row([&"東京", &7, &""]);
/// assert_eq!(table.to_string(), "PORT  PACKETS  PEER\nto-c     1200  C\n東京        7  -\n");
/// ```
#[derive(Clone, Debug)]
pub struct Table<const COLUMNS: usize> {
    heading: [String; COLUMNS],
    rows: Vec<[String; COLUMNS]>,
}

impl<const COLUMNS: usize> Table<COLUMNS> {
    pub fn new(heading: [&str; COLUMNS]) -> Self {
        Self { heading: heading.map(str::to_owned), rows: Vec::new() }
    }

    /// Adds a row. An empty cell shows as a dash, so that `awk` still counts it.
    pub fn row(&mut self, cells: [&dyn Display; COLUMNS]) {
        self.rows.push(cells.map(|cell| match cell.to_string().as_str() {
            "" => "-".to_owned(),
            text => printable(text).into_owned(),
        }));
    }

    fn lines(&self) -> impl Iterator<Item = &[String; COLUMNS]> {
        [&self.heading].into_iter().chain(&self.rows)
    }

    fn width(&self, column: usize) -> usize {
        self.lines().map(|cells| cells[column].width()).max().unwrap_or(0).min(MAX_COLUMN_WIDTH)
    }

    fn is_numeric(&self, column: usize) -> bool {
        let mut cells = self.rows.iter().map(|cells| &cells[column]).filter(|&cell| cell != "-").peekable();
        cells.peek().is_some() && cells.all(|cell| cell.trim_end_matches('%').parse::<f64>().is_ok())
    }
}

impl<const COLUMNS: usize> Display for Table<COLUMNS> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns: Vec<_> = (0..COLUMNS).map(|i| (self.width(i), self.is_numeric(i))).collect();
        for cells in self.lines() {
            let mut line = String::new();
            for (cell, &(width, is_numeric)) in cells.iter().zip(&columns) {
                let padding = " ".repeat(width.saturating_sub(cell.width()));
                line.extend(if is_numeric { [&*padding, cell, "  "] } else { [&**cell, &padding, "  "] });
            }
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_break_the_table() {
        let mut table = Table::new(["NAME", "UP"]);
        assert_eq!(table.to_string(), "NAME  UP\n");
        table.row([&"a\nb", &true]);
        assert_eq!(table.to_string(), "NAME  UP\na\\nb  true\n");
        table.row([&"x".repeat(1000), &false]);
        assert_eq!(table.to_string().lines().next().unwrap().len(), MAX_COLUMN_WIDTH + 4);
    }
}

//! Results: columns of medians against one axis, and their ratios.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

const RATIO: &str = "ratio";

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Table {
    /// Also the name of its plot's file.
    pub name: String,
    pub title: String,
    pub axis: String,
    pub labels: Vec<String>,
    pub columns: Vec<Column>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Column {
    pub name: String,
    pub unit: String,
    /// One for each label; `None` where there is nothing to measure.
    pub values: Vec<Option<f64>>,
    /// For each label, the runs that its value is the median of.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    runs: Vec<Vec<f64>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    geometric_mean: Option<f64>,
}

impl Table {
    pub(crate) fn new(name: &str, title: &str, axis: &str, labels: impl IntoIterator<Item: Display>) -> Self {
        let labels = labels.into_iter().map(|label| label.to_string()).collect();
        Self { name: name.into(), title: title.into(), axis: axis.into(), labels, columns: Vec::new() }
    }

    pub(crate) fn column(
        mut self,
        name: &str,
        unit: &str,
        values: impl IntoIterator<Item: Into<Option<f64>>>,
    ) -> Self {
        self.columns.push(Column::new(name, unit, values.into_iter().map(Into::into).collect()));
        self
    }

    /// Adds a column of the medians of repeated runs, unless nothing was run.
    pub(crate) fn medians(mut self, name: &str, unit: &str, runs: Vec<Vec<f64>>) -> Self {
        let values: Vec<_> = runs.iter().map(|runs| median(runs)).collect();
        if values.iter().any(Option::is_some) {
            self.columns.push(Column { runs, ..Column::new(name, unit, values) });
        }
        self
    }

    /// Adds the first column divided by each of the others.
    pub(crate) fn first_column_against_the_rest(mut self) -> Self {
        let Some((first, rest)) = self.columns.split_first() else { return self };
        let against = |other: &Column| {
            let values: Vec<_> = first.values.iter().zip(&other.values).map(|(a, b)| ratio(*a, *b)).collect();
            let name = format!("{} / {}", first.name, other.name);
            Column { geometric_mean: geometric_mean(&values), ..Column::new(&name, RATIO, values) }
        };
        let ratios: Vec<_> = rest.iter().map(against).collect();
        self.columns.extend(ratios);
        self
    }

    /// Adds each column divided by its own first value.
    pub(crate) fn against_the_first_row(mut self) -> Self {
        let relative = |column: &Column| {
            let first = column.values.iter().find_map(|value| *value);
            Column::new(&column.name, RATIO, column.values.iter().map(|value| ratio(*value, first)).collect())
        };
        let ratios: Vec<_> = self.columns.iter().map(relative).collect();
        self.columns.extend(ratios);
        self
    }
}

impl Column {
    fn new(name: &str, unit: &str, values: Vec<Option<f64>>) -> Self {
        Self { name: name.into(), unit: unit.into(), values, runs: Vec::new(), geometric_mean: None }
    }

    /// Whole numbers for a column of counts, and fewer decimals for large figures.
    fn text(&self, value: Option<f64>) -> String {
        let Some(value) = value else { return String::new() };
        let counts = self.unit != RATIO && self.values.iter().flatten().all(|value| value.fract() == 0.0);
        let decimals = if counts || value >= 100.0 { 0 } else { 2 };
        format!("{value:.decimals$}")
    }
}

/// Markdown, aligned so that it reads as well in a terminal.
impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_means = self.columns.iter().any(|column| column.geometric_mean.is_some());
        let labels = self.labels.iter().cloned().chain(has_means.then(|| "geometric mean".into()));
        let mut columns = vec![Vec::from_iter([self.axis.clone()].into_iter().chain(labels))];
        for column in &self.columns {
            let values = column.values.iter().copied().chain(has_means.then_some(column.geometric_mean));
            let heading = match column.unit.as_str() {
                "" => column.name.clone(),
                unit => format!("{}, {unit}", column.name),
            };
            columns.push([heading].into_iter().chain(values.map(|value| column.text(value))).collect());
        }
        for cells in &mut columns {
            let width = cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0).max(3);
            cells.iter_mut().for_each(|cell| *cell = format!("{cell:>width$}"));
            cells.insert(1, format!("{:->width$}", ":"));
        }
        writeln!(f, "## {}\n", self.title)?;
        (0..columns[0].len()).try_for_each(|row| {
            let cells: Vec<_> =
                columns.iter().map(|cells| cells.get(row).map_or("", String::as_str)).collect();
            writeln!(f, "| {} |", cells.join(" | "))
        })
    }
}

pub(crate) fn median(runs: &[f64]) -> Option<f64> {
    let mut runs = runs.to_vec();
    runs.sort_by(f64::total_cmp);
    let below = runs.get(runs.len().checked_sub(1)? / 2)?;
    Some(below.midpoint(runs[runs.len() / 2]))
}

fn ratio(a: Option<f64>, b: Option<f64>) -> Option<f64> {
    Some(a? / b?).filter(|ratio| ratio.is_finite())
}

fn geometric_mean(values: &[Option<f64>]) -> Option<f64> {
    let logs: Vec<_> = values.iter().flatten().map(|value| value.ln()).collect();
    (logs.len() > 1).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ratios_are_of_medians_and_leave_gaps_alone() {
        let table = Table::new("t", "Rates", "copies", [1, 2, 4])
            .medians("a", "Mpps", vec![vec![9.0, 1.0, 8.0], vec![4.0, 5.0], vec![2.0]])
            .medians("b", "Mpps", vec![vec![1.0], vec![2.25], vec![]])
            .medians("absent", "Mpps", vec![vec![]; 3])
            .first_column_against_the_rest();
        let expected = "\
## Rates

|         copies | a, Mpps | b, Mpps | a / b, ratio |
| -------------: | ------: | ------: | -----------: |
|              1 |    8.00 |    1.00 |         8.00 |
|              2 |    4.50 |    2.25 |         2.00 |
|              4 |    2.00 |         |              |
| geometric mean |         |         |         4.00 |
";
        assert_eq!(table.to_string(), expected);
    }

    #[test]
    fn a_column_is_compared_with_its_own_first_value() {
        let table = Table::new("t", "", "", [1, 2]).column("a", "Mpps", [8.0, 6.0]).against_the_first_row();
        assert_eq!(table.columns[1].values, [Some(1.0), Some(0.75)]);
    }
}

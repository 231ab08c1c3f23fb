//! Finds each name a place beside its router where it covers the least.

use std::f64::consts::TAU;

use super::layout::Point;

const DIRECTIONS: u32 = 12;
const HALF_HEIGHT: f64 = 8.0;

/// What has been drawn so far, as boxes.
#[derive(Default)]
pub(super) struct Clutter(Vec<Patch>);

struct Patch {
    centre: Point,
    half: Point,
}

impl Patch {
    fn overlap(&self, other: &Self) -> f64 {
        let along = |axis: usize| {
            let gap = (self.centre[axis] - other.centre[axis]).abs();
            (self.half[axis] + other.half[axis] - gap).clamp(0.0, 2.0 * self.half[axis].min(other.half[axis]))
        };
        along(0) * along(1)
    }
}

impl Clutter {
    pub(super) fn add(&mut self, centre: Point, half: Point) {
        self.0.push(Patch { centre, half });
    }

    pub(super) fn add_line(&mut self, [x1, y1]: Point, [x2, y2]: Point) {
        let steps = ((x2 - x1).hypot(y2 - y1) / 8.0).ceil().max(1.0);
        for share in (0..steps as u32).map(|step| f64::from(step) / steps) {
            self.add([x1 + (x2 - x1) * share, y1 + (y2 - y1) * share], [3.0; 2]);
        }
    }

    /// The centre of a label, which from now on is clutter too.
    pub(super) fn place(&mut self, [x, y]: Point, radius: f64, half_width: f64) -> Point {
        let beside = |direction: u32| {
            let (sin, cos) = (TAU * (0.25 + f64::from(direction) / f64::from(DIRECTIONS))).sin_cos();
            let x = x + cos * (radius + 5.0) + (2.0 * cos).clamp(-1.0, 1.0) * half_width;
            Patch { centre: [x, y + sin * (radius + 4.0 + HALF_HEIGHT)], half: [half_width, HALF_HEIGHT] }
        };
        let covered = |label: &Patch| self.0.iter().map(|patch| label.overlap(patch)).sum::<f64>() as u64;
        let label = (0..DIRECTIONS).map(beside).min_by_key(covered).unwrap_or_else(|| beside(0));
        self.add(label.centre, label.half);
        label.centre
    }
}

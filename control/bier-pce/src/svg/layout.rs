//! Where each router is drawn: on the map if most have coordinates, else by their distances in hops.

use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};

use crate::compute::Paths;
use crate::domain::Domain;

pub(super) type Point = [f64; 2];

/// Distances are kept to this many routers only, which keeps the time linear.
const PIVOTS: usize = 50;
const ROUNDS: u32 = 60;

/// A point for each router, in any unit, with y growing downward.
pub(super) fn place(domain: &Domain) -> Vec<Point> {
    let located = domain.routers.iter().filter(|router| router.position.is_some()).count();
    if located * 2 > domain.routers.len() { on_the_map(domain) } else { by_stress(domain) }
}

/// A router without coordinates settles among its neighbours.
fn on_the_map(domain: &Domain) -> Vec<Point> {
    let known = || domain.routers.iter().filter_map(|router| router.position);
    let centre = mean(known().map(|position| [position.longitude, position.latitude])).unwrap_or_default();
    let project = |[longitude, latitude]: Point| [longitude * centre[1].to_radians().cos(), -latitude];
    let degrees =
        domain.routers.iter().map(|router| router.position.map_or(centre, |p| [p.longitude, p.latitude]));
    let mut points: Vec<_> = degrees.map(project).collect();
    for _ in 0..ROUNDS {
        for router in (0..points.len()).filter(|&router| domain.routers[router].position.is_none()) {
            let neighbours = domain.hops_from(router).iter().map(|hop| points[hop.to]);
            points[router] = mean(neighbours).unwrap_or(points[router]);
        }
    }
    points
}

fn mean(points: impl Iterator<Item = Point>) -> Option<Point> {
    let (count, [x, y]) =
        points.fold((0.0, [0.0; 2]), |(count, [x, y]), [a, b]| (count + 1.0, [x + a, y + b]));
    (count > 0.0).then(|| [x / count, y / count])
}

/// Moves pairs of routers toward their distance in hops, by ever smaller steps.
fn by_stress(domain: &Domain) -> Vec<Point> {
    let (routers, paths) = (domain.routers.len(), Paths::new(domain));
    let mut random = StdRng::seed_from_u64(0);
    let mut pairs: Vec<_> = domain.links.iter().map(|link| (link.ends, 1.0)).collect();
    let apart = (routers as f64).sqrt() + 1.0;
    for pivot in (0..routers).choose_multiple(&mut random, PIVOTS) {
        let others = paths.hops_from(pivot).into_iter().enumerate().filter(|&(other, _)| other != pivot);
        pairs.extend(
            others
                .map(|(other, hops)| ([pivot, other], if hops == usize::MAX { apart } else { hops as f64 })),
        );
    }
    let widest = pairs.iter().map(|(_, hops)| hops * hops).fold(1.0, f64::max);
    let mut points: Vec<Point> = (0..routers).map(|_| random.random()).collect();
    for round in 0..ROUNDS {
        let heat = widest * (0.05 / widest).powf(f64::from(round) / f64::from(ROUNDS));
        for &(pair, hops) in &pairs {
            nudge(&mut points, pair, |length| (heat / (hops * hops)).min(1.0) * (length - hops));
        }
    }
    lay_flat(points)
}

/// Turns the drawing so that its longest extent runs from left to right.
fn lay_flat(points: Vec<Point>) -> Vec<Point> {
    let [cx, cy] = mean(points.iter().copied()).unwrap_or_default();
    let moments =
        points.iter().map(|[x, y]| [2.0 * (x - cx) * (y - cy), (x - cx).powi(2) - (y - cy).powi(2)]);
    let [skew, stretch] = mean(moments).unwrap_or_default();
    let (sin, cos) = (skew.atan2(stretch) / 2.0).sin_cos();
    points.into_iter().map(|[x, y]| [x * cos + y * sin, y * cos - x * sin]).collect()
}

/// Moves the drawing's top left corner to the origin, and returns its size, which is never quite zero.
pub(super) fn to_origin(points: &mut [Point]) -> Point {
    [0, 1].map(|axis| {
        let least = points.iter().map(|point| point[axis]).fold(f64::INFINITY, f64::min);
        points.iter_mut().for_each(|point| point[axis] -= least);
        points.iter().map(|point| point[axis]).fold(1e-9, f64::max)
    })
}

/// Pushes apart the points that are nearer than `room`.
pub(super) fn spread(points: &mut [Point], room: f64) {
    let pairs: Vec<_> = (0..points.len()).flat_map(|a| (0..a).map(move |b| [a, b])).collect();
    for &pair in pairs.iter().cycle().take(pairs.len() * ROUNDS as usize) {
        nudge(points, pair, |length| (length - room).min(0.0) / 2.0);
    }
}

/// Brings two points nearer by what `by` makes of their distance.
fn nudge(points: &mut [Point], [a, b]: [usize; 2], by: impl Fn(f64) -> f64) {
    let [dx, dy] = [0, 1].map(|axis| points[a][axis] - points[b][axis]);
    let length = dx.hypot(dy);
    // Points that coincide part in a direction of their own.
    let (sin, cos) = if length > 0.0 { (dy / length, dx / length) } else { (b as f64).sin_cos() };
    let step = by(length) / 2.0;
    points[a] = [points[a][0] - step * cos, points[a][1] - step * sin];
    points[b] = [points[b][0] + step * cos, points[b][1] + step * sin];
}

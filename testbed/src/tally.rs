//! What one receiver made of a stream of numbered datagrams.

use std::fmt;
use std::ops::Range;

/// Each datagram counts once: as received, duplicated or damaged.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tally {
    pub received: u64,
    pub duplicated: u64,
    pub damaged: u64,
    /// Those of the received that came after a later one.
    pub reordered: u64,
    seen: Vec<bool>,
}

impl Tally {
    pub(crate) fn count(&mut self, number: u64) {
        let number = number as usize;
        if number >= self.seen.len() {
            self.seen.resize(number + 1, false);
        } else if self.seen[number] {
            self.duplicated += 1;
            return;
        } else {
            self.reordered += 1;
        }
        self.seen[number] = true;
        self.received += 1;
    }

    /// The lowest number received.
    pub fn first(&self) -> Option<u64> {
        self.seen.iter().position(|&seen| seen).map(|number| number as u64)
    }

    /// One more than the highest number received.
    pub fn end(&self) -> u64 {
        self.seen.len() as u64
    }

    /// The gaps between the first datagram received and the last.
    pub fn lost(&self) -> u64 {
        self.end() - self.first().unwrap_or(0) - self.received
    }

    /// The runs of these numbers that have not arrived.
    pub fn missing(&self, numbers: Range<u64>) -> Vec<Range<u64>> {
        let mut runs = Vec::<Range<u64>>::new();
        for number in numbers.filter(|&number| self.seen.get(number as usize) != Some(&true)) {
            match runs.last_mut() {
                Some(run) if run.end == number => run.end += 1,
                _ => runs.push(number..number + 1),
            }
        }
        runs
    }

    /// Whether exactly the datagrams with these numbers arrived, each once and intact, in any order.
    pub fn is_exactly(&self, numbers: Range<u64>) -> bool {
        let all = if numbers.is_empty() {
            self.received == 0
        } else {
            (self.first(), self.end(), self.lost()) == (Some(numbers.start), numbers.end, 0)
        };
        all && self.duplicated + self.damaged == 0
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { received, duplicated, damaged, reordered, .. } = self;
        write!(
            f,
            "{received} received from {} to {}, {} lost, ",
            self.first().unwrap_or(0),
            self.end(),
            self.lost()
        )?;
        write!(f, "{duplicated} duplicated, {reordered} reordered, {damaged} damaged")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tally(numbers: &[u64]) -> Tally {
        let mut tally = Tally::default();
        numbers.iter().for_each(|&number| tally.count(number));
        tally
    }

    #[test]
    fn every_fault_is_told_apart() {
        let tally = tally(&[2, 3, 3, 7, 5]);
        assert_eq!(tally.to_string(), "4 received from 2 to 8, 2 lost, 1 duplicated, 1 reordered, 0 damaged");
        assert_eq!(tally.missing(0..10), [0..2, 4..5, 6..7, 8..10]);
    }

    #[test]
    fn exactly_means_no_more_and_no_fewer() {
        assert!(tally(&[1, 3, 2]).is_exactly(1..4) && tally(&[]).is_exactly(0..0));
        for wrong in [&[1, 2][..], &[2, 3], &[1, 3], &[0, 1, 2, 3], &[1, 2, 3, 4], &[1, 2, 2, 3], &[]] {
            assert!(!tally(wrong).is_exactly(1..4), "{wrong:?}");
        }
        assert!(!tally(&[0]).is_exactly(0..0));
    }
}

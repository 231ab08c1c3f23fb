//! Filling a burst out of order.

use std::mem::MaybeUninit;

use crate::rarely;

/// A place at the end of a [`Burst`](crate::Burst) for each of some keys below 64. When this is
/// dropped the burst has what was filled in, in the order of the keys.
pub struct Places<'a, T> {
    room: &'a mut [MaybeUninit<T>],
    burst_len: &'a mut usize,
    keys: u64,
    filled: u64,
}

impl<'a, T> Places<'a, T> {
    #[inline(always)]
    pub(crate) fn new(room: &'a mut [MaybeUninit<T>], burst_len: &'a mut usize, keys: u64) -> Self {
        Self { room: &mut room[..keys.count_ones() as usize], burst_len, keys, filled: 0 }
    }

    #[inline(always)]
    pub fn filled(&self) -> u64 {
        self.filled
    }

    /// Asks `make` for each of these keys that has an empty place.
    #[inline(always)]
    pub fn fill(&mut self, keys: u64, mut make: impl FnMut(usize) -> Option<T>) {
        let mut left = keys & self.keys & !self.filled;
        // Local copies stay in registers.
        let (room, keys, mut made) = (&mut *self.room, self.keys, left);
        while left != 0 {
            let key = left.trailing_zeros();
            match make(key as usize) {
                // SAFETY: there is a place for each key.
                Some(item) => _ = unsafe { room.get_unchecked_mut(rank(keys, key)) }.write(item),
                None => {
                    rarely();
                    made &= !(1 << key);
                }
            }
            left &= left - 1;
        }
        self.filled |= made;
    }
}

impl<T> Drop for Places<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.filled != self.keys {
            close_gaps(self.room, self.keys, self.filled);
        }
        *self.burst_len += self.filled.count_ones() as usize;
    }
}

#[cold]
fn close_gaps<T>(room: &mut [MaybeUninit<T>], keys: u64, filled: u64) {
    for key in (0..u64::BITS).filter(|key| filled >> key & 1 == 1) {
        room.swap(rank(filled, key), rank(keys, key));
    }
}

/// How many of `keys` are below `key`.
#[inline(always)]
fn rank(keys: u64, key: u32) -> usize {
    (keys & ((1 << key) - 1)).count_ones() as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    fn placed(keys: u64, fill: impl FnOnce(&mut Places<usize>)) -> Vec<usize> {
        let (mut room, mut len) = ([MaybeUninit::new(usize::MAX); 64], 0);
        fill(&mut Places::new(&mut room, &mut len, keys));
        // SAFETY: all of them were initialised above.
        room[..len].iter().map(|item| unsafe { item.assume_init() }).collect()
    }

    #[test]
    fn items_stand_in_the_order_of_their_keys() {
        let all = placed(u64::MAX, |places| [u64::MAX / 3, u64::MAX].map(|keys| places.fill(keys, Some))[0]);
        assert_eq!(all, Vec::from_iter(0..64));
    }

    #[test]
    fn empty_places_leave_no_gap_and_none_is_filled_twice() {
        let some = placed(0b1101_0110 | 1 << 63, |places| {
            places.fill(0b1100_0001 | 1 << 63, |key| (key != 6).then_some(key));
            places.fill(0b1000_0100, |key| Some(100 + key));
        });
        assert_eq!(some, [102, 7, 63]);
    }
}

//! Stable sorting that is compiled once. Each use of the standard sorts compiles some 10 KB of code for its own closure.

use std::cmp::Ordering;

/// Up to this many items are sorted by insertion, as the standard sorts do. That allocates nothing.
const MOST_INSERTED: usize = 20;

/// The swaps that sort so many items, in which item `i` is exchanged with item `swaps[i]` in turn.
#[inline(never)]
fn sorting_swaps(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut swaps: Vec<usize> = (0..len).collect();
    swaps.sort_by(|&a, &b| compare(a, b));
    for place in 0..len {
        // An item before this place has been swapped away already.
        while swaps[place] < place {
            swaps[place] = swaps[swaps[place]];
        }
    }
    swaps
}

/// Equal items keep their order.
pub(crate) trait Arrange<T> {
    fn arrange_by(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    fn arrange_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.arrange_by(|a, b| key(a).cmp(&key(b)));
    }

    /// For a key that takes long to compute.
    fn arrange_by_cached_key(&mut self, key: impl Fn(&T) -> f64);
}

impl<T> Arrange<T> for [T] {
    fn arrange_by(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        if self.len() > MOST_INSERTED {
            return apply(&sorting_swaps(self.len(), &|a, b| compare(&self[a], &self[b])), self);
        }
        for mut at in 1..self.len() {
            while at > 0 && compare(&self[at], &self[at - 1]).is_lt() {
                self.swap(at, at - 1);
                at -= 1;
            }
        }
    }

    fn arrange_by_cached_key(&mut self, key: impl Fn(&T) -> f64) {
        let keys: Vec<f64> = self.iter().map(key).collect();
        apply(&sorting_swaps(keys.len(), &|a, b| keys[a].total_cmp(&keys[b])), self);
    }
}

fn apply<T>(swaps: &[usize], items: &mut [T]) {
    for (place, &other) in swaps.iter().enumerate() {
        items.swap(place, other);
    }
}

#[test]
fn it_agrees_with_the_standard_stable_sort() {
    for len in 0..90u64 {
        let items: Vec<(u64, u64)> =
            (0..len).map(|at| ((at + len).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 61, at)).collect();
        let [mut expected, mut found, mut cached] = [(); 3].map(|()| items.clone());
        expected.sort_by_key(|item| item.0);
        found.arrange_by_key(|item| item.0);
        cached.arrange_by_cached_key(|item| item.0 as f64);
        assert_eq!((&found, &cached), (&expected, &expected));
    }
}

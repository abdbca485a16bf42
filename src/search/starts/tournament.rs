//! A queue of labels whose scores change far more often than the best is taken. A heap would fill with outdated entries.

/// A score in the high half, and a label in the low one, so that the lower label wins a tie.
type Entry = i128;
const ABSENT: Entry = Entry::MAX;

/// A complete binary tree with a leaf for each label. Every other node has the least entry below it.
pub(super) struct Tournament {
    nodes: Vec<Entry>,
}

impl Tournament {
    pub fn new(labels: usize) -> Tournament {
        Tournament { nodes: vec![ABSENT; 2 * labels.max(1)] }
    }

    fn put(&mut self, label: usize, mut entry: Entry) {
        let mut node = self.nodes.len() / 2 + label;
        while std::mem::replace(&mut self.nodes[node], entry) != entry && node > 1 {
            (entry, node) = (entry.min(self.nodes[node ^ 1]), node / 2);
        }
    }

    /// Enters a label, or changes its score.
    pub fn set(&mut self, label: usize, score: i64) {
        self.put(label, Entry::from(score) << i64::BITS | label as Entry);
    }

    /// Takes out the label with the least score.
    pub fn pop(&mut self) -> Option<usize> {
        let label = (self.nodes[1] != ABSENT).then_some(self.nodes[1] as u64 as usize)?;
        self.put(label, ABSENT);
        Some(label)
    }
}

#[test]
fn it_gives_the_least_of_the_latest_scores() {
    use rand::{RngExt, SeedableRng};
    let rng = &mut crate::search::Rng::seed_from_u64(0);
    for labels in 1..40 {
        let (mut tournament, mut scores) = (Tournament::new(labels), vec![None; labels]);
        for _ in 0..300 {
            let (label, score) = (rng.random_range(0..labels), rng.random_range(-5..5));
            if rng.random_ratio(2, 3) {
                tournament.set(label, score);
                scores[label] = Some(score);
            } else {
                let least = (0..labels).filter(|&label| scores[label].is_some()).min_by_key(|&label| scores[label]);
                assert_eq!(tournament.pop(), least);
                least.into_iter().for_each(|label| scores[label] = None);
            }
        }
    }
}

//! The optional moves of annealing.

/// Which of them a search makes. By default it makes all.
#[derive(Clone, Copy)]
pub(crate) struct Tactics {
    /// Starts from the best of several first trees, rather than from the greedy one.
    pub compares_first_trees: bool,
    /// Also makes fresh trees by eliminating the label of least fill.
    pub tries_least_fill: bool,
    /// Looks for a narrower waist in a tree before annealing it.
    pub recuts: bool,
    /// Moves whole subtrees between the sweeps of rotations.
    pub regrafts: bool,
    /// Under a budget that shrinks, ends when that is soonest for the search and the run together.
    pub is_thrifty: bool,
}

impl Default for Tactics {
    fn default() -> Self {
        Tactics { compares_first_trees: true, tries_least_fill: true, recuts: true, regrafts: true, is_thrifty: true }
    }
}

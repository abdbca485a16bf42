//! What a search minimizes.

/// The quantity that [`Anneal`](super::Anneal) and [`Auto`](super::Auto) minimize.
/// To minimize predicted time, use [`Fastest`](crate::timing::Fastest).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Minimize {
    /// The multiplications of all steps.
    #[default]
    Multiplications,
    /// The elements of the largest intermediate; and among orders that are equal in that, the multiplications.
    Size,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Objective {
    pub minimize: Minimize,
    /// The multiplications that writing and reading an element of an intermediate is worth.
    pub traffic: f64,
    /// The logarithm of the most elements in an intermediate. Labels are sliced to meet it.
    pub limit: Option<f64>,
    /// Only the search over all subsets knows of them.
    pub constants: Constants,
}

/// What a multiplication that runs once for all calls counts for. It only keeps hopeless orders of constants out.
pub(super) const ONCE: f64 = 1e-6;

/// The operands that stay the same from call to call.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Constants {
    /// A bit for each.
    pub set: usize,
    /// The most elements in a tensor of them that is kept.
    pub largest: f64,
}

/// A tree's measures, as logarithms to base 2.
#[derive(Clone, Copy, Debug)]
pub(super) struct Score {
    /// Its multiplications and the worth of its traffic, over all slices.
    pub cost: f64,
    /// The largest intermediate.
    pub width: f64,
}

impl Objective {
    /// Lower is better.
    pub fn rank(&self, score: Score) -> f64 {
        match self.minimize {
            Minimize::Multiplications => score.cost,
            Minimize::Size => (score.width * 1024.0).round() * 1024.0 + score.cost,
        }
    }
}

/// `log2(2^a + 2^b)`
pub(super) fn log_add(a: f64, b: f64) -> f64 {
    let (low, high) = (a.min(b), a.max(b));
    if low - high > -60.0 { high + (low - high).exp2().ln_1p() * std::f64::consts::LOG2_E } else { high }
}

//! What a search says about the plan that it returns.

use crate::Count;

/// Why a search ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// It proved that no order of the kind that it considers is cheaper.
    Optimal,
    /// It ran to its natural end, without such a proof.
    Finished,
    /// Its budget of time or evaluations ran out.
    OutOfBudget,
    /// Its tables reached their memory limit.
    OutOfMemory,
    /// The caller cancelled it.
    Cancelled,
}

/// How a search went. It is not saved with the plan.
#[derive(Clone, Debug, PartialEq)]
pub struct SearchReport {
    pub(crate) ending: Ending,
    pub(crate) evaluations: u64,
    pub(crate) sequence: Option<(Vec<usize>, Count)>,
}

impl SearchReport {
    /// Why the search ended.
    pub fn ending(&self) -> Ending {
        self.ending
    }

    /// The evaluations spent. Each optimizer says what it counts as one.
    pub fn evaluations(&self) -> u64 {
        self.evaluations
    }

    /// The order of bonds that the plan was made from, if the method searches sequences.
    pub fn sequence(&self) -> Option<&[usize]> {
        self.sequence.as_ref().map(|(sequence, _)| sequence.as_slice())
    }

    /// The cost of that sequence, summing one bond at a time.
    pub fn sequence_cost(&self) -> Option<Count> {
        self.sequence.as_ref().map(|&(_, cost)| cost)
    }
}

//! Refusing a network at once whose cost is beyond any machine, rather than after the whole search.

use super::{Anneal, Budget, FirstOrder};
use crate::cancel::unless_interrupted;
use crate::error::BEYOND_REACH_SECONDS;
use crate::{Count, Error, Network, Result};

/// The counted seconds of the search that may still bring such a network within reach. It tries every kind of tree.
const BRIEF_SECONDS: f64 = 0.4;

impl Network {
    /// Refuses a network that would take about 2^100 multiplications or more even after a brief search, with
    /// [`Error::OutOfMemory`]. The default search would take ten seconds to find that out.
    ///
    /// [`contract`](crate::contract) and its siblings do this themselves.
    ///
    /// ```
    /// assert!(einloom::generate::lattice(&[10, 10], 2)?.check_reach().is_ok());
    /// assert!(einloom::generate::lattice(&[20, 20], 1000)?.check_reach().is_err());
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn check_reach(&self) -> Result<()> {
        self.first_within_reach(None).map(drop)
    }

    /// The same, given the first order if that is known. Returns it if it is known now.
    pub(crate) fn first_within_reach(&self, first: Option<FirstOrder>) -> Result<Option<FirstOrder>> {
        // No step has more terms than all labels together have values.
        let most: f64 = self.sizes().iter().map(|&size| size as f64).product();
        if self.sizes().contains(&0) || seconds(most) < BEYOND_REACH_SECONDS {
            return Ok(first);
        }
        let first = first.unwrap_or_else(|| FirstOrder::of(self));
        if first.nanoseconds * 1e-9 >= BEYOND_REACH_SECONDS {
            let mut brief = Anneal::default().threads(1).budget(Budget::time_remaining_within(BRIEF_SECONDS));
            brief.first = Some(first.clone());
            let plan = self.optimize(&brief)?;
            unless_interrupted()?;
            let seconds = seconds(plan.multiplications().to_f64());
            if seconds >= BEYOND_REACH_SECONDS {
                let bytes = plan.largest_intermediate() * Count::from(size_of::<f64>());
                return Err(Error::OutOfMemory { bytes, sliced_seconds: Some(seconds.min(f64::MAX)) });
            }
        }
        Ok(Some(first))
    }
}

fn seconds(multiplications: f64) -> f64 {
    multiplications * super::duration::MULTIPLICATION * 1e-9
}

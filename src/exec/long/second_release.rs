//! Real operands among complex ones, and scaled ones, as the second release ran them.
//!
//! A checkpoint of gradients or of several terms names its slices, but a run cannot take them over: it must choose the
//! same. That release copied some operands outside the memory limit, and some results inside it, and so chose others.

use crate::Result;
use crate::array::{Array, Operands, View, views};
use crate::exec::job::Job;
use crate::runtime::Run;

/// A job, and the copies that take the place of some operands.
pub(super) struct Copied {
    pub job: Job,
    copies: Vec<Option<Array>>,
}

impl Copied {
    /// `None` if that release chose the same slices for this run, or had no such run.
    pub fn new(job: &Job, run: &Run) -> Result<Option<Copied>> {
        let is_real = |view: View| view.reading().is_real(view.element());
        let (has_real, has_rescaling) = (views(run.operands).any(is_real), run.rescaling.is_some());
        let is_changed = has_real || (has_rescaling && views(run.operands).any(|view| !view.reading().is_plain()));
        let given = || views(run.originals.unwrap_or(run.operands));
        let is_new = |view: View| view.reading().is_streamed || !view.without_complex_changes().reading().is_plain();
        if job.only_plan().is_some() || job.limit.is_none() || !is_changed || given().any(is_new) {
            return Ok(None);
        }
        let is_real_array = |array: usize| job.array(array, run.operands).is_some_and(is_real);
        let lacks_complex_input = has_rescaling
            || job.terms.iter().any(|term| {
                term.inputs.iter().all(|input| is_real_array(input.array))
                    || term.backward.as_ref().is_some_and(|backward| is_real_array(backward.cotangent))
            });
        let is_copied =
            |view: View| if has_rescaling { !view.reading().is_plain() } else { lacks_complex_input && is_real(view) };
        let copies = views(run.operands).map(|view| Ok(is_copied(view).then(|| Array::copy(view)).transpose()?));
        let is_unfinished = job.coefficients.iter().any(Option::is_some)
            || views(run.operands).any(|view| view.reading().is_conjugated)
            || job.terms.iter().flat_map(|term| &term.inputs).any(|input| input.conjugate);
        let job = Job { copies_results: is_unfinished && !lacks_complex_input, ..job.clone() };
        Ok(Some(Copied { job, copies: copies.collect::<Result<_>>()? }))
    }

    /// Each operand, or its copy if it has one.
    pub fn operands<'a>(&'a self, given: &'a dyn Operands) -> Vec<View<'a>> {
        self.copies.iter().zip(views(given)).map(|(copy, view)| copy.as_ref().map_or(view, Array::view)).collect()
    }
}

//! One call from start to end: a sketch if it is small, and otherwise the pipeline.

use super::cache::{Cache, CacheEntry, Kept};
use super::planned::Call;
use super::request::Request;
use crate::Result;
use crate::array::{Array, Factors, Operands, View, ViewMut};
use crate::exec::{Monitoring, Scaled, Search};
use crate::platform::memory::Workspace;
use crate::runtime::Run;
use crate::runtime::sketch::{MOST_OPERANDS, Sketch};

/// The hash of a call, if it may be small.
#[inline]
fn hash_if_small(request: &Request, operands: &dyn Operands, out: Option<View>) -> Option<u64> {
    (operands.count() <= MOST_OPERANDS && !Monitoring::is_installed()).then(|| request.hash_with(operands, out))
}

/// Draws the sketch for a call, and keeps it if the call has come before. `None` unless the call is small.
#[inline(never)]
fn draw<'a>(
    cache: &'a mut Cache,
    hash: u64,
    request: &Request,
    operands: &dyn Operands,
    out: Option<View>,
) -> Option<(&'a Sketch, &'a mut Workspace)> {
    let repeats = cache.small.has_seen(hash);
    let sketch = cache.small.sketch(request, operands, out)?;
    if repeats {
        cache.plans.insert(hash, CacheEntry::new(request, Kept::Sketch(sketch.clone())));
    }
    Some((sketch, &mut cache.memory))
}

/// Runs a call through the pipeline, under the calling thread's monitor.
#[inline(never)]
pub(super) fn run_planned(call: Call, run: Run) -> Result<Vec<Scaled>> {
    let found = Cache::with(|cache| Monitoring::with_current(|monitor| call.run(cache, run, monitor)))?;
    Ok(found.expect("only a log-sum-exp gives up, and then goes on with its own kernels"))
}

/// The value of a call, as a new array.
pub(super) fn new_array(request: Request, search: &Search, operands: &dyn Operands) -> Result<Array> {
    let sketched = hash_if_small(&request, operands, None).and_then(|hash| {
        Cache::with(|cache| match cache.plans.get(hash, &request) {
            Some(Kept::Sketch(sketch)) => sketch.fill(operands, &mut cache.memory),
            Some(_) => None,
            None => {
                draw(cache, hash, &request, operands, None).and_then(|(sketch, memory)| sketch.fill(operands, memory))
            }
        })
    });
    match sketched {
        Some(result) => Ok(result?),
        None => Ok(run_planned(Call::new(request, search), Run::new(operands))?.swap_remove(0).mantissa),
    }
}

/// `out = alpha * value + beta * out`
pub(super) fn into_array(
    request: Request,
    search: &Search,
    operands: &dyn Operands,
    mut out: ViewMut,
    factors: Factors,
) -> Result<()> {
    let sketched = hash_if_small(&request, operands, Some(out.shared())).and_then(|hash| {
        Cache::with(|cache| match cache.plans.get(hash, &request) {
            Some(Kept::Sketch(sketch)) => sketch.run_into(operands, &mut out, factors, &mut cache.memory),
            Some(_) => None,
            None => {
                let (sketch, memory) = draw(cache, hash, &request, operands, Some(out.shared()))?;
                sketch.run_into(operands, &mut out, factors, memory)
            }
        })
    });
    match sketched {
        Some(outcome) => Ok(outcome?),
        None => run_planned(Call::new(request, search), Run::new(operands).into(&mut out, factors)).map(drop),
    }
}

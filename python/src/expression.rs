//! A plan with its compiled forms.

use std::any::Any;
use std::sync::Mutex;

use einloom::{Contraction, Element, Monitor, Settings};
use pyo3::prelude::*;

use crate::arrays::{Array, Operands, to_array};
use crate::element::with_element;
use crate::guest::{detached, exception};
use crate::plan::Plan;

/// Up to this many multiplications, a call is over in microseconds, and keeps the lock.
pub const TINY: f64 = 65_536.0;

/// A `Contraction<T>` that no call is using.
struct Idle {
    threads: usize,
    contraction: Box<dyn Any + Send>,
}

/// It compiles for each type when it first meets it, and again for each thread that calls while the others are in use.
#[pyclass(frozen, module = "einloom._core")]
pub struct Compiled {
    plan: einloom::Plan,
    settings: Settings,
    /// It is locked only with the interpreter's lock, so a fork never finds it held.
    idle: Mutex<Vec<Idle>>,
    is_tiny: bool,
}

impl Compiled {
    fn take<T: Element>(&self, threads: usize) -> Option<Box<Contraction<T>>> {
        let mut idle = self.idle.lock().ok()?;
        idle.retain(|idle| idle.threads == threads);
        let at = idle.iter().position(|idle| idle.contraction.is::<Contraction<T>>())?;
        idle.swap_remove(at).contraction.downcast().ok()
    }

    fn call<'py, T: Element>(
        &self,
        operands: &Operands<'_, 'py>,
        out: Option<&Array<'py>>,
        show: Option<&Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (views, threads) = (operands.aligned_views::<T>()?, einloom::num_threads());
        let (mut kept, into) =
            (self.take::<T>(threads), out.filter(|_| show.is_none()).and_then(|out| operands.output::<T>(out)));
        let is_quick = self.is_tiny && kept.is_some();
        let work = |progress: &dyn Fn(u64, u64)| {
            let contraction = match &mut kept {
                Some(contraction) => contraction,
                empty => empty.insert(Box::new(self.plan.compile_with::<T>(&self.settings)?)),
            };
            match into {
                Some(mut into) => contraction.run_into(&views, &mut into).map(|()| None),
                None if show.is_some() => {
                    contraction.run_monitored(&views, Monitor::default().progress(progress)).map(Some)
                }
                None => contraction.run(&views).map(Some),
            }
        };
        let result = match is_quick {
            true => work(&|_, _| {}).map_err(exception),
            false => {
                detached(operands.dtype.py(), show, |latest| work(&|done, total| latest.set(done as f64, total as f64)))
            }
        };
        if let Some((contraction, mut idle)) = kept.zip(self.idle.lock().ok()) {
            idle.push(Idle { threads, contraction });
        }
        match (result?, out) {
            (Some(result), _) => to_array(result, &operands.dtype),
            (None, out) => Ok(out.cloned().into_pyobject(operands.dtype.py())?),
        }
    }
}

#[pymethods]
impl Compiled {
    #[new]
    fn new(plan: &Bound<'_, Plan>, memory_limit: Option<u64>) -> Compiled {
        let (plan, settings) =
            (plan.get().0.clone(), memory_limit.into_iter().fold(Settings::default(), Settings::memory_limit));
        let elements: f64 =
            plan.network().shapes().iter().map(|shape| shape.iter().map(|&len| len as f64).product::<f64>()).sum();
        Compiled { is_tiny: plan.multiplications().to_f64() + elements <= TINY, plan, settings, idle: Mutex::default() }
    }

    /// Returns `out` if the result could be written straight to it, and otherwise a new array. `show` is given the
    /// slices done and their total.
    fn run<'py>(
        &self,
        operands: Vec<Array<'py>>,
        out: Option<Array<'py>>,
        show: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let operands = Operands::converted(&operands)?;
        with_element!(operands.kind, T => self.call::<T>(&operands, out.as_ref(), show.as_ref()))
    }
}

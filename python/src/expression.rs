//! A plan with its compiled forms.

use std::any::Any;
use std::sync::Mutex;

use einloom::{ArrayLike, Contraction, Element, Monitor, Settings};
use pyo3::prelude::*;

use crate::arithmetic::{Arithmetic, to_pair};
use crate::arrays::{Array, Dtype, Operands, to_array};
use crate::element::{with_element, with_float};
use crate::guest::{detached, exception};
use crate::mixed::{complex_among, with_mixed};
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
    arithmetic: Arithmetic,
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

    /// Runs `work` on an idle contraction, or on a new one. It is given a monitor if there is something to `show`.
    fn with_idle<T: Element, R: Send>(
        &self,
        py: Python<'_>,
        show: Option<&Py<PyAny>>,
        work: impl FnOnce(&mut Contraction<T>, Option<Monitor<T>>) -> einloom::Result<R> + Send,
    ) -> PyResult<R> {
        let threads = einloom::num_threads();
        let mut kept = self.take::<T>(threads);
        let is_quick = self.is_tiny && kept.is_some();
        let run = |progress: &dyn Fn(u64, u64)| {
            let contraction = match &mut kept {
                Some(contraction) => contraction,
                empty => empty.insert(Box::new(self.plan.compile_with::<T>(&self.settings)?)),
            };
            work(contraction, show.map(|_| Monitor::default().progress(progress)))
        };
        let outcome = match is_quick {
            true => run(&|_, _| {}).map_err(exception),
            false => detached(py, show, |latest| run(&|done, total| latest.set(done as f64, total as f64))),
        };
        if let Some((contraction, mut idle)) = kept.zip(self.idle.lock().ok()) {
            idle.push(Idle { threads, contraction });
        }
        outcome
    }

    fn fresh<'py, T: Element>(
        &self,
        views: &[impl ArrayLike<T> + Sync],
        dtype: &Dtype<'py>,
        show: Option<&Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let result = self.with_idle(dtype.py(), show, |contraction, monitor| match monitor {
            Some(monitor) => contraction.run_monitored(views, monitor),
            None => contraction.run(views),
        })?;
        self.arithmetic.check(dtype.py(), &result, views)?;
        to_array(result, dtype)
    }
}

#[pymethods]
impl Compiled {
    #[new]
    fn new(plan: &Bound<'_, Plan>, memory_limit: Option<u64>, arithmetic: Arithmetic) -> Compiled {
        let (plan, settings) = (plan.get().0.clone(), arithmetic.settings(memory_limit));
        let elements: f64 =
            plan.network().shapes().iter().map(|shape| shape.iter().map(|&len| len as f64).product::<f64>()).sum();
        Compiled {
            is_tiny: plan.multiplications().to_f64() + elements <= TINY,
            plan,
            settings,
            arithmetic,
            idle: Mutex::default(),
        }
    }

    /// Returns `out` if the result could be written straight to it, and otherwise a new array, or that with its
    /// exponent. `show` is given the slices done and their total.
    fn run<'py>(
        &self,
        operands: Vec<Array<'py>>,
        out: Option<Array<'py>>,
        show: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let show = show.as_ref();
        if let Some(complex) = complex_among(&operands) {
            return with_mixed!(complex, &operands, views => self.fresh(&views, &complex.dtype, show));
        }
        let operands = Operands::converted(&operands)?;
        let py = operands.dtype.py();
        if self.arithmetic.strip_exponent {
            return with_float!(operands.kind, T => {
                let views = operands.aligned_views::<T>()?;
                let run = |own: &mut Contraction<T>, monitor: Option<Monitor<T>>| own.run_stripped_monitored(&views, monitor.unwrap_or_default());
                to_pair(self.with_idle(py, show, run)?, &operands.dtype)
            });
        }
        with_element!(operands.kind, T => {
            let views = operands.aligned_views::<T>()?;
            let into = out.as_ref().filter(|_| show.is_none()).and_then(|out| Some((out, operands.output::<T>(out)?)));
            let Some((out, mut into)) = into else { return self.fresh(&views, &operands.dtype, show) };
            self.with_idle(py, None, |contraction, _| contraction.run_into(&views, &mut into))?;
            self.arithmetic.check(py, &into, &views).map(|()| out.clone().into_any())
        })
    }
}

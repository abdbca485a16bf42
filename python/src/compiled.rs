//! A compiled expression, with its gradients.

use std::any::Any;
use std::sync::Mutex;

use einloom::{Element, Expression, Gradients};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};

use crate::arrays::{Array, Dtype, to_array_or_scalar};
use crate::element::{Kind, with_element};
use crate::evaluation::{Delivery, Evaluation, Found, Objects, Wanted, check_overflow};
use crate::guest::{attend, detached};
use crate::notation::exact_array;
use crate::operands::{Number, Operands, view};
use crate::options::Options;
use crate::plan::Foreign;
use crate::terms::{ConvertedTerm, typed};

/// Up to this many multiplications and elements of operands, a call is over in microseconds, and keeps the lock.
const TINY: f64 = 65_536.0;
/// The most compiled forms that wait to be used again. Each holds working memory.
const MOST_IDLE: usize = 16;

/// What the package's `_Description` holds.
#[derive(FromPyObject)]
pub struct Description<'py> {
    shapes: Vec<Vec<usize>>,
    results: Vec<Vec<ConvertedTerm<'py>>>,
    constants: Vec<(usize, Array<'py>)>,
    constant_memory: u64,
    are_finite: bool,
    is_resizable: bool,
}

/// An `Expression<T>` or its `Gradients<T>`, once there is one.
type Kept = Option<Box<dyn Any + Send>>;

/// An `Expression<T>`, or with `wrt` its `Gradients<T>`, that no call is using.
struct Idle {
    wrt: Option<Vec<usize>>,
    compiled: Box<dyn Any + Send>,
}

/// An expression for one type. It compiles again for each thread that calls while the others are in use.
#[pyclass(frozen, module = "einloom._core")]
pub struct Compiled {
    /// An `Expression<T>` that never runs.
    pattern: Box<dyn Any + Send + Sync>,
    dtype: Py<numpy::PyArrayDescr>,
    /// It is locked only with the interpreter's lock, so a fork never finds it held.
    idle: Mutex<Vec<Idle>>,
    #[pyo3(get)]
    multiplications: f64,
    /// The shapes of the operands that are not constant, if a call on those is tiny.
    tiny_shapes: Option<Vec<Vec<usize>>>,
    threads: usize,
    values: usize,
    strip_exponent: bool,
    may_overflow: bool,
}

/// The expression, a clone of it that never runs, and the multiplications of a call.
type Built = (Box<dyn Any + Send>, Box<dyn Any + Send + Sync>, f64);

fn build<T: Element>(description: &Description, dtype: &Dtype, options: &Options) -> PyResult<Built> {
    let Description { shapes, results, constants, constant_memory, is_resizable, .. } = description;
    let mut builder = Expression::<T>::builder(shapes).constant_memory(*constant_memory).resizable(*is_resizable);
    for terms in typed(results, dtype)? {
        builder = builder.result(terms);
    }
    for (position, array) in constants {
        builder = builder.constant(*position, &view::<T>(array, dtype)?);
    }
    if let Some(search) = &options.search {
        builder = builder.optimizer(Foreign(search.clone_ref(dtype.py())));
    }
    let expression = detached(dtype.py(), None, |_| builder.compile_with(&options.settings))?;
    let (pattern, multiplications) = (Box::new(expression.clone()), expression.multiplications().to_f64());
    Ok((Box::new(expression), pattern, multiplications))
}

impl Compiled {
    /// Calls `run` with an idle compiled form, or with `None` for it to make one, and with whether the call is tiny.
    fn with_idle<R>(&self, operands: &Operands, wrt: Option<&[usize]>, run: impl FnOnce(&mut Kept, bool) -> R) -> R {
        let mut kept = self.idle.lock().ok().and_then(|mut idle| {
            let at = idle.iter().rposition(|idle| idle.wrt.as_deref() == wrt)?;
            Some(idle.remove(at).compiled)
        });
        let is_tiny = kept.is_some() && self.tiny_shapes.as_ref().is_some_and(|shapes| operands.starts_with(shapes));
        let outcome = run(&mut kept, is_tiny);
        if let Some((compiled, mut idle)) = kept.zip(self.idle.lock().ok()) {
            if idle.len() == MOST_IDLE {
                idle.remove(0);
            }
            idle.push(Idle { wrt: wrt.map(<[usize]>::to_vec), compiled });
        }
        outcome
    }

    /// `None` unless the arrays can be read as they are.
    fn evaluate<'py>(
        &self,
        arrays: &[Array<'py>],
        dtype: &Dtype<'py>,
        delivery: &Delivery<'py>,
        wrt: Option<&[usize]>,
        run: impl FnOnce(&Evaluation<'_, 'py>, &mut Kept) -> PyResult<Objects<'py>>,
    ) -> PyResult<Option<Objects<'py>>> {
        let Some(operands) = &Operands::of_type(arrays, dtype) else { return Ok(None) };
        let Compiled { values, strip_exponent, may_overflow, .. } = *self;
        self.with_idle(operands, wrt, |kept, is_tiny| {
            run(&Evaluation { operands, conjugate: &[], delivery, strip_exponent, values, may_overflow, is_tiny }, kept)
                .map(Some)
        })
    }

    fn expression<'a, T: Element>(&self, kept: &'a mut Kept) -> &'a mut Expression<T> {
        let kept = kept.get_or_insert_with(|| Box::new(self.pattern::<T>().clone()));
        kept.downcast_mut().expect("without `wrt` it is an expression")
    }

    /// New results without a stripped exponent, from operands that all have its type. An [`Evaluation`] would take as
    /// long as a tiny contraction does. `None` unless the arrays can be read as they are.
    fn plain_values<'py, T: Element>(&self, operands: &Operands<'_, 'py>) -> PyResult<Option<Bound<'py, PyList>>> {
        let (Some(views), dtype) = (operands.views::<T>(), &operands.dtype) else { return Ok(None) };
        let results = self.with_idle(operands, None, |kept, is_tiny| {
            let expression = self.expression::<T>(kept);
            attend(dtype.py(), is_tiny, || expression.run(&views))
        })?;
        let objects = PyList::empty(dtype.py());
        for result in results {
            if self.may_overflow {
                check_overflow(dtype.py(), &result, &views)?;
            }
            objects.append(to_array_or_scalar(result, dtype)?)?;
        }
        Ok(Some(objects))
    }

    fn pattern<T: Element>(&self) -> &Expression<T> {
        self.pattern.downcast_ref().expect("its data type names the element type")
    }

    fn values<'py, T: Number>(&self, evaluation: &Evaluation<'_, 'py>, kept: &mut Kept) -> PyResult<Objects<'py>> {
        let expression = self.expression::<T>(kept);
        evaluation.run::<T>(&mut |operands, wanted| match wanted {
            Wanted::New => expression.run(operands).map(Found::New),
            Wanted::Stripped => expression.run_stripped(operands).map(Found::Stripped),
            Wanted::Written(out) => expression.run_into(operands, out).map(|()| Found::Written),
            Wanted::Accumulated { alpha, beta, out } => {
                expression.accumulate(alpha, operands, beta, out).map(|()| Found::Written)
            }
        })
    }

    fn derivatives<'py, T: Number>(
        &self,
        evaluation: &Evaluation<'_, 'py>,
        kept: &mut Kept,
        count: usize,
        wrt: &[usize],
    ) -> PyResult<Objects<'py>> {
        let pattern = self.pattern::<T>();
        evaluation.run::<T>(&mut |arrays, wanted| {
            if kept.is_none() {
                *kept = Some(Box::new(pattern.gradients(wrt)?));
            }
            let gradients: &mut Gradients<T> =
                kept.as_mut().and_then(|kept| kept.downcast_mut()).expect("with `wrt` it is gradients");
            let (operands, cotangents) = arrays.split_at(count.min(arrays.len()));
            Ok(match wanted {
                Wanted::Stripped => Found::Stripped(joined(gradients.run_stripped(operands, cotangents)?)),
                _ => Found::New(joined(gradients.run(operands, cotangents)?)),
            })
        })
    }
}

fn joined<A>(mut found: einloom::Derivatives<A>) -> Vec<A> {
    found.values.append(&mut found.gradients);
    found.values
}

#[pymethods]
impl Compiled {
    #[new]
    fn new(description: Description<'_>, dtype: Dtype<'_>, options: &Options) -> PyResult<Compiled> {
        let build = with_element!(Kind::with_kernels(&dtype)?, T => build::<T>);
        let (compiled, pattern, multiplications) = build(&description, &dtype, options)?;
        let Description { shapes, constants, results, are_finite, .. } = description;
        let elements: f64 = shapes.iter().map(|shape| shape.iter().map(|&len| len as f64).product::<f64>()).sum();
        let given =
            shapes.into_iter().enumerate().filter(|(at, _)| constants.iter().all(|(position, _)| position != at));
        Ok(Compiled {
            pattern,
            dtype: dtype.unbind(),
            idle: Mutex::new(vec![Idle { wrt: None, compiled }]),
            multiplications,
            tiny_shapes: (multiplications + elements <= TINY).then(|| given.map(|(_, shape)| shape).collect()),
            threads: einloom::num_threads(),
            values: results.len(),
            strip_exponent: options.strip_exponent,
            may_overflow: options.is_sum_product && are_finite,
        })
    }

    /// Each result. `None` if the operands have to be converted first.
    fn run<'py>(
        &self,
        py: Python<'py>,
        operands: Vec<Array<'py>>,
        delivery: Option<Delivery<'py>>,
    ) -> PyResult<Option<Objects<'py>>> {
        let dtype = self.dtype.bind(py);
        let values = with_element!(Kind::with_kernels(dtype)?, T => Compiled::values::<T>);
        self.evaluate(&operands, dtype, &delivery.unwrap_or_default(), None, |evaluation, kept| {
            values(self, evaluation, kept)
        })
    }

    /// New results. `None` unless the operands are NumPy's own arrays, which need no converting, and the number of threads
    /// is that which it was compiled for.
    fn try_run<'py>(&self, operands: &Bound<'py, PyTuple>) -> PyResult<Option<Bound<'py, PyList>>> {
        let (py, arrays) = (operands.py(), operands.iter().map(exact_array).collect::<Option<Vec<Array>>>());
        let Some(arrays) = arrays.filter(|_| self.threads == einloom::num_threads()) else { return Ok(None) };
        match Operands::new(&arrays).filter(|operands| operands.dtype.is(&self.dtype) && !self.strip_exponent) {
            Some(operands) => with_element!(operands.kind, T => self.plain_values::<T>(&operands)),
            None => self.run(py, arrays, None)?.map(|results| PyList::new(py, results)).transpose(),
        }
    }

    /// The values and then the gradients, from so many operands and then the cotangents. `None` if the arrays have to be
    /// converted first.
    fn gradients<'py>(
        &self,
        py: Python<'py>,
        arrays: Vec<Array<'py>>,
        count: usize,
        wrt: Vec<usize>,
    ) -> PyResult<Option<Objects<'py>>> {
        let dtype = self.dtype.bind(py);
        let derivatives = with_element!(Kind::with_kernels(dtype)?, T => Compiled::derivatives::<T>);
        self.evaluate(&arrays, dtype, &Delivery::default(), Some(&wrt), |evaluation, kept| {
            derivatives(self, evaluation, kept, count, &wrt)
        })
    }
}

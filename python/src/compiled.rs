//! A compiled expression, with its gradients.

use std::any::Any;
use std::sync::Mutex;

use einloom::{Element, Expression, Gradients};
use pyo3::prelude::*;

use crate::arrays::{Array, Dtype};
use crate::element::{Kind, with_element};
use crate::evaluation::{Delivery, Evaluation, Found, Objects, Wanted};
use crate::guest::detached;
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
    /// Evaluates with an idle compiled form, or with `None` for the caller to make one. `None` unless the arrays can
    /// be read as they are.
    fn evaluate<'py>(
        &self,
        arrays: &[Array<'py>],
        dtype: &Dtype<'py>,
        delivery: &Delivery<'py>,
        wrt: Option<&[usize]>,
        run: impl FnOnce(&Evaluation<'_, 'py>, &mut Option<Box<dyn Any + Send>>) -> PyResult<Objects<'py>>,
    ) -> PyResult<Option<Objects<'py>>> {
        let Some(operands) = Operands::of_type(arrays, dtype) else { return Ok(None) };
        let mut kept = self.idle.lock().ok().and_then(|mut idle| {
            let at = idle.iter().rposition(|idle| idle.wrt.as_deref() == wrt)?;
            Some(idle.remove(at).compiled)
        });
        let is_tiny = kept.is_some() && self.tiny_shapes.as_ref().is_some_and(|shapes| operands.starts_with(shapes));
        let Compiled { values, strip_exponent, may_overflow, .. } = *self;
        let evaluation =
            Evaluation { operands: &operands, conjugate: &[], delivery, strip_exponent, values, may_overflow, is_tiny };
        let outcome = run(&evaluation, &mut kept);
        if let Some((compiled, mut idle)) = kept.zip(self.idle.lock().ok()) {
            let surplus = (idle.len() + 1).saturating_sub(MOST_IDLE);
            idle.drain(..surplus);
            idle.push(Idle { wrt: wrt.map(<[usize]>::to_vec), compiled });
        }
        outcome.map(Some)
    }

    fn pattern<T: Element>(&self) -> &Expression<T> {
        self.pattern.downcast_ref().expect("its data type names the element type")
    }

    fn values<'py, T: Number>(
        &self,
        evaluation: &Evaluation<'_, 'py>,
        kept: &mut Option<Box<dyn Any + Send>>,
    ) -> PyResult<Objects<'py>> {
        let kept = kept.get_or_insert_with(|| Box::new(self.pattern::<T>().clone()));
        let expression: &mut Expression<T> = kept.downcast_mut().expect("without `wrt` it is an expression");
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
        kept: &mut Option<Box<dyn Any + Send>>,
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

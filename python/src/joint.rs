//! Several results, constants and gradients.

use std::any::Any;
use std::sync::Mutex;

use einloom::ndarray::{ArrayD, ArrayViewD};
use einloom::{ArrayLike, Element, Expression, Gradients, Stripped};
use numpy::PyArrayDescrMethods;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::arithmetic::{Arithmetic, to_pair};
use crate::arrays::{Array, Dtype, Operands, to_array, to_array_or_scalar};
use crate::element::{Kind, with_element, with_float};
use crate::expression::TINY;
use crate::guest::{detached, exception};
use crate::plan::Form;

type Objects<'py> = Vec<Bound<'py, PyAny>>;

/// What the package's `_Term` holds.
#[derive(FromPyObject)]
pub struct Term<'py> {
    form: Form<'py>,
    operands: Vec<usize>,
    conjugate: Vec<usize>,
    coefficient: Option<Array<'py>>,
}

fn view<'a, T>(array: &'a Array<'_>, dtype: &Dtype<'_>) -> PyResult<ArrayViewD<'a, T>> {
    let operands = Operands::converted(std::slice::from_ref(array))?;
    if !operands.dtype.is_equiv_to(dtype) {
        return Err(PyTypeError::new_err("the arrays must have one type"));
    }
    Ok(operands.aligned_views()?.remove(0))
}

impl Term<'_> {
    fn typed<T: Element>(&self, dtype: &Dtype<'_>) -> PyResult<einloom::Term<T>> {
        let term = match &self.form {
            Form::Equation(equation) => einloom::Term::new(equation, &self.operands),
            Form::Planned(plan) => einloom::Term::planned(&plan.get().0, &self.operands),
        };
        let coefficient = self.coefficient.as_ref().map(|array| view::<T>(array, dtype)).transpose()?;
        Ok(coefficient.iter().flatten().fold(term.conjugate(&self.conjugate), |term, &factor| term.times(factor)))
    }
}

/// What the package's `_Constants` holds.
#[derive(FromPyObject)]
pub struct Constants<'py> {
    arrays: Vec<(usize, Array<'py>)>,
    memory: u64,
    are_finite: bool,
}

/// An `Expression<T>`, or with `wrt` its `Gradients<T>`, that no call is using.
struct Idle {
    wrt: Option<Vec<usize>>,
    compiled: Box<dyn Any + Send>,
}

/// The most that wait to be used again. Each holds working memory.
const MOST_IDLE: usize = 16;

/// An expression for one type. It compiles again for each thread that calls while the others are in use.
#[pyclass(frozen, module = "einloom._core")]
pub struct Joint {
    /// An `Expression<T>` that never runs.
    pattern: Box<dyn Any + Send + Sync>,
    kind: Kind,
    arithmetic: Arithmetic,
    dtype: Py<numpy::PyArrayDescr>,
    /// It is locked only with the interpreter's lock, so a fork never finds it held.
    idle: Mutex<Vec<Idle>>,
    #[pyo3(get)]
    multiplications: f64,
    is_tiny: bool,
    /// Whether its constants and coefficients are. If not, a result that is not finite is no sign of an overflow.
    is_finite: bool,
}

impl Joint {
    /// Runs `work` on an idle `C`, or on one that `compile` makes.
    fn with_idle<T: Element, C: Send + 'static, R: Send>(
        &self,
        py: Python<'_>,
        wrt: Option<&[usize]>,
        compile: impl FnOnce(&Expression<T>) -> einloom::Result<C> + Send,
        work: impl FnOnce(&mut C) -> einloom::Result<R> + Send,
    ) -> PyResult<R> {
        let pattern: &Expression<T> = self.pattern.downcast_ref().expect("its kind names the type");
        let mut kept = self.idle.lock().ok().and_then(|mut idle| {
            let at = idle.iter().rposition(|idle| idle.wrt.as_deref() == wrt)?;
            idle.remove(at).compiled.downcast::<C>().ok()
        });
        let is_quick = self.is_tiny && kept.is_some();
        let run = || match &mut kept {
            Some(compiled) => work(compiled),
            empty => work(empty.insert(Box::new(compile(pattern)?))),
        };
        let outcome = if is_quick { run().map_err(exception) } else { detached(py, None, |_| run()) };
        if let Some((compiled, mut idle)) = kept.zip(self.idle.lock().ok()) {
            let surplus = (idle.len() + 1).saturating_sub(MOST_IDLE);
            idle.drain(..surplus);
            idle.push(Idle { wrt: wrt.map(<[usize]>::to_vec), compiled });
        }
        outcome
    }

    fn check<T: Element>(&self, py: Python<'_>, results: &[ArrayD<T>], operands: &[ArrayViewD<T>]) -> PyResult<()> {
        results.iter().filter(|_| self.is_finite).try_for_each(|result| self.arithmetic.check(py, result, operands))
    }

    /// `None` unless they are aligned arrays of its type.
    fn views<'a, T>(&self, arrays: &'a [Array<'_>]) -> Option<Vec<ArrayViewD<'a, T>>> {
        let Some(first) = arrays.first() else { return Some(Vec::new()) };
        Operands::new(arrays).filter(|operands| operands.dtype.is_equiv_to(self.dtype.bind(first.py())))?.views()
    }
}

fn values<'py, T: Element>(values: Vec<ArrayD<T>>, dtype: &Dtype<'py>) -> PyResult<Objects<'py>> {
    values.into_iter().map(|value| to_array_or_scalar(value, dtype)).collect()
}

fn arrays<'py, T: Element>(arrays: Vec<ArrayD<T>>, dtype: &Dtype<'py>) -> PyResult<Objects<'py>> {
    arrays.into_iter().map(|array| to_array(array, dtype)).collect()
}

fn pairs<'py, T: Element>(all: Vec<Stripped<T>>, dtype: &Dtype<'py>) -> PyResult<Objects<'py>> {
    all.into_iter().map(|stripped| to_pair(stripped, dtype)).collect()
}

#[pymethods]
impl Joint {
    #[new]
    fn new<'py>(
        shapes: Vec<Vec<usize>>,
        results: Vec<Vec<Term<'py>>>,
        constants: Constants<'py>,
        dtype: Dtype<'py>,
        memory_limit: Option<u64>,
        arithmetic: Arithmetic,
    ) -> PyResult<Joint> {
        let kind = Kind::of(&dtype).ok_or_else(|| PyTypeError::new_err("there are no kernels for this type"))?;
        let settings = arithmetic.settings(memory_limit);
        let elements: f64 = shapes.iter().map(|shape| shape.iter().map(|&len| len as f64).product::<f64>()).sum();
        with_element!(kind, T => {
            let mut builder = Expression::<T>::builder(&shapes).constant_memory(constants.memory);
            for terms in &results {
                builder = builder.result(terms.iter().map(|term| term.typed(&dtype)).collect::<PyResult<Vec<_>>>()?);
            }
            for (position, array) in &constants.arrays {
                builder = builder.constant(*position, &view::<T>(array, &dtype)?);
            }
            let expression = detached(dtype.py(), None, |_| builder.compile_with(&settings))?;
            let (pattern, multiplications) = (Box::new(expression.clone()), expression.multiplications().to_f64());
            let idle = Mutex::new(vec![Idle { wrt: None, compiled: Box::new(expression) }]);
            let (is_tiny, is_finite) = (multiplications + elements <= TINY, constants.are_finite);
            Ok(Joint { pattern, kind, arithmetic, dtype: dtype.unbind(), idle, multiplications, is_tiny, is_finite })
        })
    }

    /// `None` if the operands have to be converted first.
    fn run<'py>(&self, py: Python<'py>, operands: Vec<Array<'py>>) -> PyResult<Option<Objects<'py>>> {
        if self.arithmetic.strip_exponent {
            return with_float!(self.kind, T => {
                let Some(views) = self.views::<T>(&operands) else { return Ok(None) };
                let results = self.with_idle(py, None, |pattern: &Expression<T>| Ok(pattern.clone()), |own| own.run_stripped(&views))?;
                pairs(results, self.dtype.bind(py)).map(Some)
            });
        }
        with_element!(self.kind, T => {
            let Some(views) = self.views::<T>(&operands) else { return Ok(None) };
            let results = self.with_idle(py, None, |pattern: &Expression<T>| Ok(pattern.clone()), |own| own.run(&views))?;
            self.check(py, &results, &views)?;
            values(results, self.dtype.bind(py)).map(Some)
        })
    }

    /// The values and the gradients; `None` if the arrays have to be converted first.
    fn gradients<'py>(
        &self,
        py: Python<'py>,
        operands: Vec<Array<'py>>,
        cotangents: Vec<Array<'py>>,
        wrt: Vec<usize>,
    ) -> PyResult<Option<(Objects<'py>, Objects<'py>)>> {
        if self.arithmetic.strip_exponent {
            return with_float!(self.kind, T => {
                let Some((views, cotangents)) = self.views::<T>(&operands).zip(self.views::<T>(&cotangents)) else { return Ok(None) };
                let compile = |pattern: &Expression<T>| pattern.gradients(&wrt);
                let found = self.with_idle(py, Some(&wrt), compile, |own: &mut Gradients<T>| own.run_stripped(&views, &cotangents))?;
                Ok(Some((pairs(found.values, self.dtype.bind(py))?, pairs(found.gradients, self.dtype.bind(py))?)))
            });
        }
        with_element!(self.kind, T => {
            let Some((views, cotangents)) = self.views::<T>(&operands).zip(self.views::<T>(&cotangents)) else { return Ok(None) };
            let compile = |pattern: &Expression<T>| pattern.gradients(&wrt);
            let found = self.with_idle(py, Some(&wrt), compile, |own: &mut Gradients<T>| own.run(&views, &cotangents))?;
            self.check(py, &found.values, &views)?;
            Ok(Some((values(found.values, self.dtype.bind(py))?, arrays(found.gradients, self.dtype.bind(py))?)))
        })
    }
}

/// The value, if it is wanted, and the gradients, through the library's cache.
#[pyfunction]
pub fn gradients<'py>(
    equation: &str,
    operands: Vec<Array<'py>>,
    wrt: Vec<usize>,
    cotangent: Option<Array<'py>>,
    memory_limit: Option<u64>,
    arithmetic: Arithmetic,
    has_value: bool,
) -> PyResult<(Objects<'py>, Objects<'py>)> {
    let (operands, options) = (Operands::converted(&operands)?, arithmetic.options(memory_limit));
    if arithmetic.strip_exponent {
        return with_float!(operands.kind, T => {
            let (views, dtype) = (operands.aligned_views::<T>()?, &operands.dtype);
            let cotangent = cotangent.as_ref().map(|array| view::<T>(array, dtype)).transpose()?;
            let (value, gradients) = crate::calls::run(dtype.py(), &operands, || {
                options.gradients_stripped(equation, &views, &wrt, cotangent.as_ref().map(|view| view as _))
            })?;
            Ok((pairs(vec![value], dtype)?, pairs(gradients, dtype)?))
        });
    }
    with_element!(operands.kind, T => {
        let (views, dtype) = (operands.aligned_views::<T>()?, &operands.dtype);
        let cotangent = cotangent.as_ref().map(|array| view::<T>(array, dtype)).transpose()?;
        let (value, gradients) = crate::calls::run(dtype.py(), &operands, || {
            let cotangent = cotangent.as_ref().map(|view| view as &dyn ArrayLike<T>);
            match has_value {
                true => options.gradients(equation, &views, &wrt, cotangent).map(|(value, gradients)| (vec![value], gradients)),
                false => options.backward(equation, &views, &wrt, cotangent).map(|gradients| (Vec::new(), gradients)),
            }
        })?;
        value.iter().try_for_each(|value| arithmetic.check(dtype.py(), value, &views))?;
        Ok((values(value, dtype)?, arrays(gradients, dtype)?))
    })
}

//! A compiled expression, with its gradients.

use std::any::Any;
use std::sync::Mutex;

use einloom::{Element, Expression, Gradients};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};

use crate::arrays::{Array, Dtype, to_array_or_scalar};
use crate::constants::Held;
use crate::element::{Kind, with_element};
use crate::evaluation::{Delivery, Evaluation, Found, Objects, Wanted, check_overflow};
use crate::given::{Given, GivenOperands};
use crate::guest::{attend, detached};
use crate::idle::{Form, Idle};
use crate::notation::exact_array;
use crate::operands::{Operands, promote_to};
use crate::options::Options;
use crate::plan::Foreign;
use crate::terms::{ConvertedTerm, typed};

/// Up to this many multiplications and elements of operands, a call is over in microseconds, and keeps the lock.
const TINY: f64 = 65_536.0;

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

/// An expression for one type. It compiles again for each thread that calls while the others are in use.
#[pyclass(frozen, module = "einloom._core")]
pub struct Compiled {
    /// An `Expression<T>` that never runs.
    pattern: Box<dyn Any + Send + Sync>,
    dtype: Py<numpy::PyArrayDescr>,
    /// It is locked only with the interpreter's lock, so a fork never finds it held.
    idle: Mutex<Idle>,
    /// The constants that the pattern and its clones read in place.
    #[expect(dead_code)]
    held: Held,
    #[pyo3(get)]
    multiplications: f64,
    /// The shapes of the operands that are not constant, if a call on those is tiny.
    tiny_shapes: Option<Vec<Vec<usize>>>,
    threads: usize,
    values: usize,
    has_limit: bool,
    strip_exponent: bool,
    may_overflow: bool,
}

/// The expression, a clone of it that never runs, and the multiplications of a call.
type Built = (Form, Box<dyn Any + Send + Sync>, f64);

/// The expression must not outlast `held`.
fn build<T: Element>(description: &Description, dtype: &Dtype, options: &Options, held: &mut Held) -> PyResult<Built> {
    let Description { shapes, results, constants, constant_memory, is_resizable, .. } = description;
    let mut builder = Expression::<T>::builder(shapes).constant_memory(*constant_memory).resizable(*is_resizable);
    for terms in typed(results, dtype)? {
        builder = builder.result(terms);
    }
    for (position, array) in constants {
        // SAFETY: a `Compiled` holds the arrays together with every form of its expression.
        let constant = unsafe { held.constant::<T>(array) }?;
        // A copy is row-major and has the type, so it is quicker to read. A limit has no room for it.
        builder = match options.memory_limit {
            Some(_) => builder.shared_constant(*position, constant),
            None => builder.constant(*position, &constant),
        };
    }
    if let Some(search) = &options.search {
        builder = builder.optimizer(Foreign(search.clone_ref(dtype.py())));
    }
    let expression = detached(dtype.py(), None, |_| builder.compile_with(&options.settings))?;
    let (pattern, multiplications) = (Box::new(expression.clone()), expression.multiplications().to_f64());
    Ok((Form { bytes: expression.working_memory(), compiled: Box::new(expression) }, pattern, multiplications))
}

impl Compiled {
    /// Calls `run` with an idle form, or with `None` for it to make one, and with whether a call on operands of these
    /// shapes is tiny.
    fn with_idle<'a, T: Element, R>(
        &self,
        shapes: impl Iterator<Item = &'a [usize]>,
        wrt: Option<&[usize]>,
        run: impl FnOnce(&mut Option<Form>, bool) -> R,
    ) -> R {
        let mut kept = self.idle.lock().ok().and_then(|mut idle| idle.take(wrt));
        let is_planned = |planned: &Vec<Vec<usize>>| shapes.zip(planned).all(|(shape, planned)| shape == planned);
        let is_tiny = kept.is_some() && self.tiny_shapes.as_ref().is_some_and(is_planned);
        let outcome = run(&mut kept, is_tiny);
        if let Some((mut form, mut idle)) = kept.zip(self.idle.lock().ok()) {
            if self.has_limit {
                let of_values = form.compiled.downcast_ref().map(Expression::<T>::working_memory);
                form.bytes =
                    of_values.or_else(|| form.compiled.downcast_ref().map(Gradients::<T>::working_memory)).unwrap_or(0);
            }
            idle.put(wrt, form);
        }
        outcome
    }

    fn evaluate<'py, T: Element>(
        &self,
        operands: &GivenOperands<'py>,
        delivery: &Delivery<'py>,
        wrt: Option<&[usize]>,
        run: impl FnOnce(&Evaluation<'_, 'py>, &mut Option<Form>) -> PyResult<Objects<'py>>,
    ) -> PyResult<Objects<'py>> {
        let Compiled { values, strip_exponent, may_overflow, .. } = *self;
        self.with_idle::<T, _>(operands.all.iter().map(Given::shape), wrt, |kept, is_tiny| {
            run(&Evaluation { operands, conjugate: &[], delivery, strip_exponent, values, may_overflow, is_tiny }, kept)
        })
    }

    fn expression<'a, T: Element>(&self, kept: &'a mut Option<Form>) -> &'a mut Expression<T> {
        let form = kept.get_or_insert_with(|| Form { compiled: Box::new(self.pattern::<T>().clone()), bytes: 0 });
        form.compiled.downcast_mut().expect("without `wrt` it is an expression")
    }

    /// New results without a stripped exponent, from operands that all have its type. An [`Evaluation`] would take as
    /// long as a tiny contraction does. `None` unless the arrays can be read as they are.
    fn plain_values<'py, T: Element>(&self, operands: &Operands<'_, 'py>) -> PyResult<Option<Bound<'py, PyList>>> {
        let (Some(views), dtype) = (operands.views::<T>(), &operands.dtype) else { return Ok(None) };
        let results = self.with_idle::<T, _>(operands.shapes(), None, |kept, is_tiny| {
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

    fn values<'py, T: Element>(
        &self,
        operands: &GivenOperands<'py>,
        delivery: &Delivery<'py>,
    ) -> PyResult<Objects<'py>> {
        self.evaluate::<T>(operands, delivery, None, |evaluation, kept| {
            let expression = self.expression::<T>(kept);
            evaluation.run::<T>(&mut |operands, wanted| match wanted {
                Wanted::New | Wanted::Streamed(_) => expression.run(operands).map(Found::New),
                Wanted::Stripped => expression.run_stripped(operands).map(Found::Stripped),
                Wanted::Written(out) => expression.run_into(operands, out).map(|()| Found::Written),
                Wanted::Accumulated { alpha, beta, out } => {
                    expression.accumulate(alpha, operands, beta, out).map(|()| Found::Written)
                }
            })
        })
    }

    fn derivatives<'py, T: Element>(
        &self,
        arrays: &GivenOperands<'py>,
        count: usize,
        wrt: &[usize],
    ) -> PyResult<Objects<'py>> {
        let pattern = self.pattern::<T>();
        self.evaluate::<T>(arrays, &Delivery::default(), Some(wrt), |evaluation, kept| {
            evaluation.run::<T>(&mut |arrays, wanted| {
                if kept.is_none() {
                    *kept = Some(Form { compiled: Box::new(pattern.gradients(wrt)?), bytes: 0 });
                }
                let gradients: &mut Gradients<T> =
                    kept.as_mut().and_then(|form| form.compiled.downcast_mut()).expect("with `wrt` it is gradients");
                let (operands, cotangents) = arrays.split_at(count.min(arrays.len()));
                Ok(match wanted {
                    Wanted::Stripped => Found::Stripped(joined(gradients.run_stripped(operands, cotangents)?)),
                    _ => Found::New(joined(gradients.run(operands, cotangents)?)),
                })
            })
        })
    }

    /// The user's arguments as operands. `None` unless they are NumPy's own arrays, which need no converting, and the
    /// number of threads is that which it was compiled for.
    fn unconverted<'py>(&self, arguments: &Bound<'py, PyTuple>) -> Option<Vec<Array<'py>>> {
        arguments
            .iter()
            .map(exact_array)
            .collect::<Option<Vec<Array>>>()
            .filter(|_| self.threads == einloom::num_threads())
    }

    /// `None` unless the arrays promote to its type.
    fn promoted<'py>(&self, py: Python<'py>, arrays: Vec<Array<'py>>) -> Option<Vec<Given<'py>>> {
        promote_to(&arrays, self.dtype.bind(py)).then(|| arrays.into_iter().map(Given::Array).collect())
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
        let (mut held, mut idle) = (Held::default(), Idle::new(options.memory_limit));
        let (form, pattern, multiplications) = build(&description, &dtype, options, &mut held)?;
        idle.put(None, form);
        let Description { shapes, constants, results, are_finite, .. } = description;
        let elements: f64 = shapes.iter().map(|shape| shape.iter().map(|&len| len as f64).product::<f64>()).sum();
        let given =
            shapes.into_iter().enumerate().filter(|(at, _)| constants.iter().all(|(position, _)| position != at));
        Ok(Compiled {
            pattern,
            dtype: dtype.unbind(),
            idle: Mutex::new(idle),
            held,
            multiplications,
            tiny_shapes: (multiplications + elements <= TINY).then(|| given.map(|(_, shape)| shape).collect()),
            threads: einloom::num_threads(),
            values: results.len(),
            has_limit: options.memory_limit.is_some(),
            strip_exponent: options.strip_exponent,
            may_overflow: options.is_sum_product && are_finite,
        })
    }

    /// Each result.
    fn run<'py>(
        &self,
        py: Python<'py>,
        operands: Vec<Given<'py>>,
        delivery: Option<Delivery<'py>>,
    ) -> PyResult<Objects<'py>> {
        let (operands, delivery) =
            (GivenOperands::new(operands, self.dtype.bind(py).clone())?, delivery.unwrap_or_default());
        with_element!(operands.kind, T => self.values::<T>(&operands, &delivery))
    }

    /// New results. `None` if the package has to convert the operands.
    fn try_run<'py>(&self, operands: &Bound<'py, PyTuple>) -> PyResult<Option<Bound<'py, PyList>>> {
        let (py, Some(arrays)) = (operands.py(), self.unconverted(operands)) else { return Ok(None) };
        if let Some(operands) = Operands::new(&arrays).filter(|own| own.dtype.is(&self.dtype) && !self.strip_exponent) {
            return with_element!(operands.kind, T => self.plain_values::<T>(&operands));
        }
        self.promoted(py, arrays).map(|operands| PyList::new(py, self.run(py, operands, None)?)).transpose()
    }

    /// The values and then the gradients, from so many operands and then the cotangents.
    fn gradients<'py>(
        &self,
        py: Python<'py>,
        arrays: Vec<Given<'py>>,
        count: usize,
        wrt: Vec<usize>,
    ) -> PyResult<Objects<'py>> {
        let arrays = GivenOperands::new(arrays, self.dtype.bind(py).clone())?;
        with_element!(arrays.kind, T => self.derivatives::<T>(&arrays, count, &wrt))
    }

    /// The same. `None` if the package has to convert the arrays.
    fn try_gradients<'py>(
        &self,
        arrays: &Bound<'py, PyTuple>,
        count: usize,
        wrt: Vec<usize>,
    ) -> PyResult<Option<Objects<'py>>> {
        let given = self.unconverted(arrays).and_then(|own| self.promoted(arrays.py(), own));
        given.map(|given| self.gradients(arrays.py(), given, count, wrt)).transpose()
    }
}

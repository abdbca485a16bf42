//! What every call with options does around the library's: operands in, the lock released, and results out.

use einloom::ndarray::{ArrayD, ArrayViewMutD};
use einloom::{ArrayLike, Element, Stripped, conj};
use pyo3::prelude::*;

use crate::arrays::{Array, to_array, to_array_or_scalar};
use crate::given::GivenOperands;
use crate::guest::{exception, watched};
use crate::operands::number;
use crate::streams::Stream;
use crate::warnings;

pub type Objects<'py> = Vec<Bound<'py, PyAny>>;
pub type Operand<'a, T> = &'a (dyn ArrayLike<T> + Sync + 'a);

/// What the package's `Delivery` holds.
#[derive(Default, FromPyObject)]
pub struct Delivery<'py> {
    /// An array for each result, or none.
    out: Vec<Array<'py>>,
    /// Alpha and beta, for writing to those.
    factors: Option<[Array<'py>; 2]>,
    /// What takes the only result a block at a time, in place of those.
    sink: Option<Stream>,
    /// It is given the slices done and their total.
    show: Option<Py<PyAny>>,
}

impl Delivery<'_> {
    /// For new results.
    pub fn showing(show: Option<Py<PyAny>>) -> Self {
        Delivery { show, ..Delivery::default() }
    }
}

/// Where the library is to put its results.
pub enum Wanted<'a, 'b, T> {
    New,
    Stripped,
    Written(&'a mut [ArrayViewMutD<'b, T>]),
    Accumulated {
        alpha: T,
        beta: T,
        out: &'a mut [ArrayViewMutD<'b, T>],
    },
    /// Only `contract` is asked for this.
    Streamed(&'a Stream),
}

/// The library's results.
pub enum Found<T> {
    New(Vec<ArrayD<T>>),
    Stripped(Vec<Stripped<T>>),
    Written,
}

/// The library's call.
pub type Work<'a, T> = &'a mut (dyn FnMut(&[Operand<T>], Wanted<T>) -> einloom::Result<Found<T>> + Send);

pub struct Evaluation<'a, 'py> {
    pub operands: &'a GivenOperands<'py>,
    /// The positions of the operands that are conjugated.
    pub conjugate: &'a [usize],
    pub delivery: &'a Delivery<'py>,
    pub strip_exponent: bool,
    /// The number of results that are values. The rest are gradients, which stay arrays even without axes.
    pub values: usize,
    /// Whether a value that is not finite, from operands that are, is a sign of an overflow.
    pub may_overflow: bool,
    /// Whether it is over in microseconds, and so keeps the lock.
    pub is_tiny: bool,
}

/// Warns if a result should have had its exponent stripped.
pub fn check_overflow<T: Element, A: ArrayLike<T> + Sync>(
    py: Python<'_>,
    result: Operand<T>,
    operands: &[A],
) -> PyResult<()> {
    // Without operands it only glances at the result. Looking at all of them can take long.
    let mut has_overflowed = einloom::has_overflowed(&result, &operands[..0]);
    if has_overflowed {
        watched(py, None, &mut || {
            has_overflowed = einloom::has_overflowed(&result, operands);
            Ok(())
        })?;
    }
    if has_overflowed { warnings::overflowed(py) } else { Ok(()) }
}

impl<'py> Evaluation<'_, 'py> {
    /// The arrays of the delivery if the results could be written straight to them, and otherwise new ones, to which
    /// no factor is applied. With a stripped exponent each is `(mantissa, exponent)`, for a power of ten. With a sink the
    /// list is empty.
    pub fn run<T: Element>(&self, work: Work<T>) -> PyResult<Objects<'py>> {
        let (Delivery { out, factors, sink, show }, dtype) = (self.delivery, &self.operands.dtype);
        let stored = self.operands.operands::<T>()?;
        let conjugates: Vec<_> = self.conjugate.iter().map(|&at| conj(&*stored[at])).collect();
        let mut operands: Vec<Operand<T>> = stored.iter().map(|operand| &**operand as _).collect();
        self.conjugate.iter().zip(&conjugates).for_each(|(&at, conjugate)| operands[at] = conjugate);
        let mut targets = self.operands.outputs::<T>(out).filter(|_| !self.strip_exponent).unwrap_or_default();
        let mut wanted = Some(match (sink, factors) {
            _ if self.strip_exponent => Wanted::Stripped,
            (Some(sink), _) => Wanted::Streamed(sink),
            _ if targets.is_empty() => Wanted::New,
            (_, None) => Wanted::Written(&mut targets),
            (_, Some([alpha, beta])) => {
                Wanted::Accumulated { alpha: number(alpha, dtype)?, beta: number(beta, dtype)?, out: &mut targets }
            }
        });

        let mut found = Found::Written;
        let mut run = || work(&operands, wanted.take().unwrap_or(Wanted::New)).map(|results| found = results);
        if self.is_tiny && show.is_none() {
            run().map_err(exception)?
        } else {
            watched(dtype.py(), show.as_ref(), &mut run)?
        };

        let check = |at: usize, result: Operand<T>| match self.may_overflow && at < self.values && factors.is_none() {
            true => check_overflow(dtype.py(), result, &operands),
            false => Ok(()),
        };
        let mut objects = Vec::new();
        match found {
            Found::Written => {
                for (at, (target, array)) in targets.iter().zip(out).enumerate() {
                    objects.push(check(at, target).map(|()| array.clone().into_any())?);
                }
            }
            Found::New(results) => {
                for (at, result) in results.into_iter().enumerate() {
                    check(at, &result)?;
                    objects.push(if at < self.values {
                        to_array_or_scalar(result, dtype)?
                    } else {
                        to_array(result, dtype)?
                    });
                }
            }
            Found::Stripped(results) => {
                for stripped in results {
                    let exponent = stripped.exponent10();
                    objects.push(
                        (to_array_or_scalar(stripped.mantissa, dtype)?, exponent).into_pyobject(dtype.py())?.into_any(),
                    );
                }
            }
        }
        Ok(objects)
    }
}

//! Operands that the package has made ready: arrays of any type that the library reads in place, and streams.

use einloom::ndarray::{ArrayViewD, ArrayViewMutD};
use einloom::{ArrayLike, Cast, Element, cast, streamed};
use numpy::PyUntypedArrayMethods;
use pyo3::prelude::*;

use crate::arrays::{Array, Dtype, read, write};
use crate::element::{Kind, with_element};
use crate::guest::exception;
use crate::operands::{are_tiny, has_type, unconverted};
use crate::streams::Stream;

/// An operand of any kind.
pub type Boxed<'a, T> = Box<dyn ArrayLike<T> + Sync + 'a>;

#[derive(FromPyObject)]
pub enum Given<'py> {
    Array(Array<'py>),
    Stream(Stream),
}

/// Gives an array as a view of any type, which must be that of its elements.
pub trait Viewed<'a> {
    fn view<S: 'static>(self) -> Option<ArrayViewD<'a, S>>;
}

impl<'a> Viewed<'a> for &'a Array<'_> {
    fn view<S: 'static>(self) -> Option<ArrayViewD<'a, S>> {
        read(self)
    }
}

/// An array whose elements are of this kind, as an operand with elements of type `T`. `None` if it is not aligned.
pub fn cast_from<'a, T: Element>(array: impl Viewed<'a>, kind: Kind) -> Option<einloom::Result<Cast<'a, T>>> {
    with_element!(stored kind, S => array.view::<S>().map(cast::<T, S>))
}

impl Given<'_> {
    pub fn shape(&self) -> &[usize] {
        match self {
            Given::Array(array) => array.shape(),
            Given::Stream(stream) => &stream.shape,
        }
    }

    /// `T` must be the element type for `dtype`. A stream has that type, or else real floats.
    pub fn operand<T: Element>(&self, dtype: &Dtype) -> PyResult<Boxed<'_, T>> {
        let cast = match self {
            Given::Array(array) if has_type(array, dtype) => {
                return Ok(Box::new(read::<T>(array).ok_or_else(unconverted)?));
            }
            Given::Array(array) => cast_from(array, Kind::with_kernels(&array.dtype())?).ok_or_else(unconverted)?,
            Given::Stream(stream) => match Kind::of(stream.dtype.bind(dtype.py())) {
                own if own == Kind::of(dtype) => return Ok(Box::new(streamed::<T>(stream))),
                Some(Kind::F32) => cast(streamed::<f32>(stream)),
                Some(Kind::F64) => cast(streamed::<f64>(stream)),
                _ => return Err(unconverted()),
            },
        };
        Ok(Box::new(cast.map_err(exception)?))
    }
}

/// A call's operands, and the type that it computes in.
pub struct GivenOperands<'py> {
    pub all: Vec<Given<'py>>,
    pub dtype: Dtype<'py>,
    pub kind: Kind,
}

impl<'py> GivenOperands<'py> {
    pub fn new(all: Vec<Given<'py>>, dtype: Dtype<'py>) -> PyResult<Self> {
        Ok(GivenOperands { kind: Kind::with_kernels(&dtype)?, all, dtype })
    }

    fn arrays(&self) -> impl Iterator<Item = &Array<'py>> {
        self.all.iter().filter_map(|given| if let Given::Array(array) = given { Some(array) } else { None })
    }

    pub fn are_tiny(&self) -> bool {
        are_tiny(self.all.iter().map(Given::shape))
    }

    /// `T` must be the element type for `self.kind`.
    pub fn operands<T: Element>(&self) -> PyResult<Vec<Boxed<'_, T>>> {
        self.all.iter().map(|given| given.operand(&self.dtype)).collect()
    }

    /// The arrays to write to, if they have the call's type, and share no memory with its arrays or with each other.
    pub fn outputs<'a, T>(&'a self, out: &'a [Array<'py>]) -> Option<Vec<ArrayViewMutD<'a, T>>> {
        let output = |(at, array): (usize, &'a Array<'py>)| {
            has_type(array, &self.dtype).then(|| write(array, self.arrays().chain(&out[..at])))?
        };
        out.iter().enumerate().map(output).collect()
    }
}

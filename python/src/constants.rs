//! NumPy's arrays as the constants of an expression, without a copy.

use einloom::ndarray::ArrayViewD;
use einloom::{Cast, Element};
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Array, read};
use crate::element::Kind;
use crate::given::{Viewed, cast_from};
use crate::guest::exception;
use crate::operands::unconverted;

struct Lasting<'a, 'py>(&'a Array<'py>);

impl Viewed<'static> for Lasting<'_, '_> {
    fn view<S: 'static>(self) -> Option<ArrayViewD<'static, S>> {
        // SAFETY: only `Held::constant` makes one, and holds the array for as long as the view is used.
        read::<S>(self.0).map(|view| unsafe { view.raw_view().deref_into_view() })
    }
}

/// The arrays that an expression reads.
#[derive(Default)]
pub struct Held(Vec<Py<PyUntypedArray>>);

impl Held {
    /// Holds an array, and makes a constant of it.
    ///
    /// # Safety
    /// The constant must not be read once this is dropped.
    pub unsafe fn constant<T: Element>(&mut self, array: &Array) -> PyResult<Cast<'static, T>> {
        self.0.push(array.clone().unbind());
        cast_from(Lasting(array), Kind::with_kernels(&array.dtype())?).ok_or_else(unconverted)?.map_err(exception)
    }
}

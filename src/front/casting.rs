//! Operands of another type than the result.

use std::any::type_name;

use crate::{ArrayLike, Cast, Element, Error, Result};

/// An array of another type as an operand with elements of type `T`. It is converted as it is read, and never copied whole.
///
/// ```
/// use einloom::cast;
///
/// let (pixels, weights) = (ndarray::array![[10u8, 20, 30], [1, 2, 3]], ndarray::array![0.5f32, 0.25, 1.0]);
/// assert_eq!(einloom::einsum("nc,c->n", &[&cast(&pixels)?, &weights])?, ndarray::array![40.0, 4.0].into_dyn());
/// assert!(cast::<u8, _>(&weights).is_err());
/// # Ok::<(), einloom::Error>(())
/// ```
///
/// | an array of | is read as |
/// |---|---|
/// | `bool` or [`Truth`](crate::Truth) | any type of this table |
/// | integers of up to 64 bits | integers that are no narrower, with the same low bits; `f32`, `f64` or their complex forms, rounded to the nearest; and from 8 bits, short floats |
/// | `f16` or `bf16`, with the feature `half` | `f32`, `f64` or their complex forms |
/// | `f32`, `f64` or their complex forms | such a type that holds all their values |
/// | any of these | [`Truth`](crate::Truth), which is true unless the number is zero |
///
/// Any other cast is refused, and so is that of an operand which has been cast already.
pub fn cast<'a, T: Element, S: 'static>(array: impl ArrayLike<S> + Send + Sync + 'a) -> Result<Cast<'a, T>> {
    Cast::new(array).ok_or_else(|| refusal(type_name::<S>(), type_name::<T>()))
}

fn refusal(stored: &str, element: &str) -> Error {
    Error::parameter("cast", format!("this operand of {stored} cannot be read as one of {element}"))
}

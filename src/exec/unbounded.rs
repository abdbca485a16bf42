//! A stripped run for which one exponent in each tensor is not enough. It is given up before it loses a number, and
//! starts again on elements that each have an exponent of their own.
//!
//! The conversions are generic over the user's element type. The runs are not, so they are compiled in this crate.

use bytemuck::Pod;
use ndarray::{ArrayD, ArrayViewD};
use num_complex::Complex;

use super::stripped::Stripped;
use crate::cancel::unless_interrupted;
use crate::kernel::{Reals, RealsMut, Unbounded};
use crate::passes::{each_run, room_for};
use crate::platform::{PIECE, in_pieces};
use crate::simplify::stored;
use crate::{Element, Result};

/// [`Unbounded`], or its complex form.
pub(super) trait UnboundedElement: Element + Pod {
    fn from_complex(number: Complex<Unbounded>) -> Self;
}

impl UnboundedElement for Unbounded {
    fn from_complex(number: Complex<Unbounded>) -> Self {
        number.re
    }
}

impl UnboundedElement for Complex<Unbounded> {
    fn from_complex(number: Complex<Unbounded>) -> Self {
        number
    }
}

/// Evaluates `$body` with `$type` as the real or the complex [`UnboundedElement`].
macro_rules! with_unbounded {
    ($is_complex:expr, $type:ident => $body:expr) => {
        if $is_complex {
            type $type = num_complex::Complex<$crate::kernel::Unbounded>;
            $body
        } else {
            type $type = $crate::kernel::Unbounded;
            $body
        }
    };
}
pub(super) use with_unbounded;

/// The real numbers of an array in its memory order, as unbounded floats.
pub(super) struct Parts(Vec<Unbounded>);

fn push_parts<T: Element>(parts: &mut Vec<Unbounded>, elements: &[T]) {
    if let Some(numbers) = Reals::of(elements) {
        numbers.for_each(|number| parts.push(Unbounded::new(number, 0)));
    }
}

/// A real or complex float as a complex unbounded one.
pub(super) fn widen<T: Element>(number: T) -> Complex<Unbounded> {
    let mut parts = Vec::new();
    push_parts(&mut parts, &[number, T::zero()]);
    Complex::new(parts[0], parts[1])
}

impl Parts {
    /// Those of a new result.
    pub fn of<W: UnboundedElement>(result: ArrayD<W>) -> Parts {
        Parts(bytemuck::cast_vec(result.into_raw_vec_and_offset().0))
    }

    /// The result with one exponent. `mantissa` is a dense array with its layout, and is overwritten.
    pub fn stripped<T: Element>(&self, mut mantissa: ArrayD<T>) -> Result<Stripped<T>> {
        let exponent = in_pieces(&self.0).flatten().filter_map(|part| part.power_above()).max();
        let mut parts = self.0.iter().map(|part| part.over_two_to(exponent.unwrap_or(0)));
        for piece in mantissa.as_slice_memory_order_mut().into_iter().flat_map(|all| all.chunks_mut(PIECE)) {
            unless_interrupted()?;
            RealsMut::of(piece).into_iter().for_each(|mut numbers| numbers.assign(&mut parts));
        }
        // Rounding to single precision can carry the largest number up to 1.
        Ok(Stripped::normalized(mantissa, exponent).0)
    }
}

/// A row-major copy of an operand, without what is only broadcast.
struct Operand {
    parts: Vec<Unbounded>,
    stored_shape: Vec<usize>,
    shape: Vec<usize>,
}

/// A run's operands as unbounded floats.
pub(super) struct Widened {
    copies: Vec<Operand>,
    pub is_complex: bool,
}

impl Widened {
    pub fn new<T: Element>(operands: &[ArrayViewD<T>], is_complex: bool) -> Result<Widened> {
        let copy = |operand: &ArrayViewD<T>| {
            let array = stored(operand.view());
            let mut parts = room_for(array.len().saturating_mul(1 + usize::from(is_complex)))?;
            each_run(&array, |run| push_parts(&mut parts, run))?;
            Ok(Operand { parts, stored_shape: array.shape().to_vec(), shape: operand.shape().to_vec() })
        };
        Ok(Widened { copies: operands.iter().map(copy).collect::<Result<_>>()?, is_complex })
    }

    /// Calls `run` with the operands. `W` must be complex exactly if they are.
    pub fn with_views<W: UnboundedElement, R>(&self, run: impl FnOnce(&[ArrayViewD<W>]) -> R) -> R {
        let stored = self.copies.iter().map(|Operand { parts, stored_shape, .. }| {
            ArrayViewD::from_shape(&stored_shape[..], bytemuck::cast_slice(parts)).expect("it has all its parts")
        });
        let stored: Vec<ArrayViewD<W>> = stored.collect();
        let whole = stored.iter().zip(&self.copies).filter_map(|(stored, copy)| stored.broadcast(&copy.shape[..]));
        run(&whole.collect::<Vec<_>>())
    }
}

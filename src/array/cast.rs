//! An operand that is stored in another type than it is contracted in.

use std::fmt;
use std::marker::PhantomData;

use super::operand::{ArrayLike, RawParts, Sealed};
use crate::kernel::{Element, Stored};

/// An operand without its type.
trait Untyped: Send + Sync {
    fn raw_parts(&self) -> RawParts<'_, ()>;
}

impl<S: 'static, A: ArrayLike<S> + Send + Sync> Untyped for (A, PhantomData<fn() -> S>) {
    fn raw_parts(&self) -> RawParts<'_, ()> {
        let RawParts { start, shape, strides, reading, .. } = self.0.raw_parts();
        RawParts { start: start.cast(), shape, strides, reading, element: None }
    }
}

/// An array of another type as an operand with elements of type `T`, from [`cast`](crate::cast).
pub struct Cast<'a, T> {
    array: Box<dyn Untyped + 'a>,
    stored: Stored,
    element: PhantomData<T>,
}

impl<'a, T: Element> Cast<'a, T> {
    /// `None` unless `S` casts to `T`, and is what the array stores.
    pub(crate) fn new<S: 'static>(array: impl ArrayLike<S> + Send + Sync + 'a) -> Option<Self> {
        let stored = Stored::of::<S>().filter(|_| array.raw_parts().reading.stored.is_none())?;
        stored.casts_to(Stored::of::<T>()?).then_some(())?;
        Some(Cast { array: Box::new((array, PhantomData)), stored, element: PhantomData })
    }
}

impl<T: Element> Sealed<T> for Cast<'_, T> {
    fn raw_parts(&self) -> RawParts<'_, T> {
        self.array.raw_parts().cast(self.stored)
    }
}

impl<T> fmt::Debug for Cast<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shape = self.array.raw_parts().shape;
        f.debug_struct("Cast").field("stored", &self.stored).field("shape", &shape).finish_non_exhaustive()
    }
}

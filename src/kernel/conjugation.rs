//! Which element types can be conjugated, and how.

use std::any::{Any, TypeId, type_name};
use std::num::Wrapping;

use num_complex::Complex;

use super::unbounded::Unbounded;

/// What conjugating does to an element type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Conjugation {
    /// The type is real.
    Nothing,
    /// It is a `Complex` of floats or of signed integers, which [`conjugate`] knows.
    Negates,
    /// It may have an imaginary part, which a scalar's operations cannot reach. Conjugating it is refused.
    Unknown,
}

macro_rules! conjugations {
    (floats: $($float:ty)*; signed: $($signed:ty)*; unsigned: $($unsigned:ty)*) => {
        impl Conjugation {
            #[inline]
            pub fn of<T: 'static>() -> Conjugation {
                let id = TypeId::of::<T>();
                let complex = [$(TypeId::of::<Complex<$float>>(),)* $(TypeId::of::<Complex<$signed>>(),)*];
                let real = [
                    $(TypeId::of::<$float>(),)*
                    $(TypeId::of::<$signed>(), TypeId::of::<Wrapping<$signed>>(),)*
                    $(TypeId::of::<$unsigned>(), TypeId::of::<Wrapping<$unsigned>>(),)*
                ];
                if complex.contains(&id) {
                    Conjugation::Negates
                } else if real.contains(&id) || is_one_number::<T>() {
                    Conjugation::Nothing
                } else {
                    Conjugation::Unknown
                }
            }
        }

        /// The complex conjugate, for a type whose [`Conjugation`] is known.
        #[inline(always)]
        pub(crate) fn conjugate<T: 'static>(mut value: T) -> T {
            let any: &mut dyn Any = &mut value;
            $(if let Some(z) = any.downcast_mut::<Complex<$float>>() {
                z.im = -z.im;
            })*
            $(if let Some(z) = any.downcast_mut::<Complex<$signed>>() {
                z.im = z.im.wrapping_neg();
            })*
            value
        }
    };
}
conjugations!(floats: f32 f64 Unbounded; signed: i8 i16 i32 i64 i128 isize; unsigned: u8 u16 u32 u64 u128 usize);

/// Whether a type is laid out as a single number, as `bf16` or a residue is. Two parts would make it longer than its
/// alignment.
fn is_one_number<T>() -> bool {
    size_of::<T>() == align_of::<T>() && size_of::<T>() <= size_of::<u64>() && !type_name::<T>().contains("Complex")
}

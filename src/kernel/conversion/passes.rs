//! The passes that conversions are made of, and which of them leads from one type towards another.

use num_complex::{Complex32, Complex64};

use super::pass::{Pass, map};
#[cfg(feature = "half")]
use super::short_floats;
use crate::kernel::stored::Stored;

macro_rules! pass {
    ($change:expr) => {
        // SAFETY: the caller of a pass answers for its addresses.
        |source, target, len| unsafe { map(source, target, len, $change) }
    };
}

/// The first pass on the way between two types, and the type that it reaches.
pub(super) fn next_pass(from: Stored, to: Stored) -> (Pass, Stored) {
    use Stored::*;
    match (from, to) {
        // Short types go to 32 bits first.
        (Truth, I8 | U8 | I16 | U16 | I32 | U32 | I64 | U64) => (pass!(|x: u8| i32::from(x != 0)), I32),
        (Truth, _) => (pass!(|x: u8| f32::from(x != 0)), F32),
        (I8, _) => (pass!(|x: i8| i32::from(x)), I32),
        (U8, _) => (pass!(|x: u8| i32::from(x)), I32),
        (I16, _) => (pass!(|x: i16| i32::from(x)), I32),
        (U16, _) => (pass!(|x: u16| i32::from(x)), I32),
        #[cfg(feature = "half")]
        (F16, _) => (short_floats::from_f16, F32),
        #[cfg(feature = "half")]
        (Bf16, _) => (short_floats::from_bf16, F32),

        // And they come back from there.
        (I32 | U32, I8 | U8) => (pass!(|x: u32| x as u8), to),
        (I32 | U32, I16 | U16) => (pass!(|x: u32| x as u16), to),
        #[cfg(feature = "half")]
        (F32, F16) => (short_floats::to_f16, to),
        #[cfg(feature = "half")]
        (F32, Bf16) => (short_floats::to_bf16, to),

        (I32 | U32, Truth) => (pass!(|x: u32| u8::from(x != 0)), to),
        (I64 | U64, Truth) => (pass!(|x: u64| u8::from(x != 0)), to),
        (F32, Truth) => (pass!(|x: f32| u8::from(x != 0.0)), to),
        (F64, Truth) => (pass!(|x: f64| u8::from(x != 0.0)), to),
        (C64, Truth) => (pass!(|z: Complex32| u8::from((z.re != 0.0) | (z.im != 0.0))), to),
        (C128, Truth) => (pass!(|z: Complex64| u8::from((z.re != 0.0) | (z.im != 0.0))), to),

        (I32, I64 | U64) => (pass!(|x: i32| i64::from(x)), to),
        (I32, F64 | C128) => (pass!(|x: i32| f64::from(x)), F64),
        (I32, _) => (pass!(|x: i32| x as f32), F32),
        (U32, _) => (pass!(|x: u32| i64::from(x)), I64),
        (I64, F64 | C128) => (pass!(|x: i64| x as f64), F64),
        (I64, _) => (pass!(|x: i64| x as f32), F32),
        (U64, F64 | C128) => (pass!(|x: u64| x as f64), F64),
        (U64, _) => (pass!(|x: u64| x as f32), F32),

        (F32, C64) => (pass!(|x: f32| Complex32::new(x, 0.0)), to),
        (F32, _) => (pass!(|x: f32| f64::from(x)), F64),
        (F64, _) => (pass!(|x: f64| Complex64::new(x, 0.0)), C128),
        (C64, _) => (pass!(|z: Complex32| Complex64::new(z.re.into(), z.im.into())), C128),
        (C128, _) => unreachable!("no type is wider"),
    }
}

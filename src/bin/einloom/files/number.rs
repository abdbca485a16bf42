//! The types that `run` computes in.

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{Pod, Zeroable};
use einloom::Element;
use num_complex::Complex;

use super::dtype::{Dtype, Kind};

/// Names a [`Number`]. Signed and unsigned integers wrap to the same bits, so one type serves both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arithmetic {
    Tally,
    I8,
    I16,
    I32,
    I64,
    F32,
    F64,
    C64,
    C128,
}

impl Arithmetic {
    /// For operands of these types.
    pub fn of(operands: &[Dtype]) -> Arithmetic {
        let Dtype { kind, bytes } = Dtype::promote(operands);
        match (kind, bytes) {
            _ if operands.iter().all(|dtype| dtype.kind == Kind::Bool) => Arithmetic::Tally,
            (Kind::Float, 4) => Arithmetic::F32,
            (Kind::Float, _) => Arithmetic::F64,
            (Kind::Complex, 8) => Arithmetic::C64,
            (Kind::Complex, _) => Arithmetic::C128,
            (_, 1) => Arithmetic::I8,
            (_, 2) => Arithmetic::I16,
            (_, 4) => Arithmetic::I32,
            _ => Arithmetic::I64,
        }
    }

    pub fn is_narrow_integer(self) -> bool {
        [Arithmetic::I8, Arithmetic::I16, Arithmetic::I32].contains(&self)
    }
}

/// Evaluates `$body` with `$type` as the type that an [`Arithmetic`] names.
macro_rules! with_number {
    ($arithmetic:expr, $type:ident => $body:expr) => {
        with_number!(
            @ $arithmetic, $type, $body,
            Tally $crate::files::number::Tally, I8 i8, I16 i16, I32 i32, I64 i64,
            F32 f32, F64 f64, C64 num_complex::Complex32, C128 num_complex::Complex64
        )
    };
    (@ $arithmetic:expr, $type:ident, $body:expr, $($name:ident $rust:ty),*) => {
        match $arithmetic {$(
            $crate::files::number::Arithmetic::$name => {
                type $type = $rust;
                $body
            }
        )*}
    };
}
pub(crate) use with_number;

/// A count of the ways in which booleans are all true. It stops at `i64::MAX`, so that what is true is never zero.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub struct Tally(i64);

macro_rules! saturating {
    ($($trait:ident $method:ident $saturating:ident),*) => {$(
        impl $trait for Tally {
            type Output = Tally;

            fn $method(self, other: Tally) -> Tally {
                Tally(self.0.$saturating(other.0))
            }
        }
    )*};
}
saturating!(Add add saturating_add, Sub sub saturating_sub, Mul mul saturating_mul, Div div saturating_div);

impl num_traits::Zero for Tally {
    fn zero() -> Tally {
        Tally(0)
    }

    fn is_zero(&self) -> bool {
        self.0 == 0
    }
}

impl num_traits::One for Tally {
    fn one() -> Tally {
        Tally(1)
    }
}

/// A type that is computed in.
pub trait Number: Element + Pod {
    const DTYPE: Dtype;

    fn new(integer: i64, re: f64, im: f64) -> Self;

    /// Whether elements of this type can be taken bit for bit.
    fn has_bits_of(dtype: Dtype) -> bool {
        dtype == Self::DTYPE || (dtype.is_integer() && Self::DTYPE.is_integer() && dtype.bytes == Self::DTYPE.bytes)
    }

    /// Converts one little-endian element.
    fn convert(dtype: Dtype, bytes: &[u8]) -> Self {
        let (re, im) = bytes.split_at(dtype.part_bytes());
        let (integer, re) = dtype.real(re);
        Self::new(integer, re, if im.is_empty() { 0.0 } else { dtype.real(im).1 })
    }
}

macro_rules! numbers {
    ($($type:ty: $kind:ident $new:expr;)*) => {$(
        impl Number for $type {
            const DTYPE: Dtype = Dtype { kind: Kind::$kind, bytes: size_of::<$type>() };

            fn new(integer: i64, re: f64, im: f64) -> Self {
                $new(integer, re, im)
            }
        }
    )*};
}

numbers! {
    Tally: Signed |integer, _, _| Tally(integer);
    i8: Signed |integer, _, _| integer as i8;
    i16: Signed |integer, _, _| integer as i16;
    i32: Signed |integer, _, _| integer as i32;
    i64: Signed |integer, _, _| integer;
    f32: Float |_, re, _| re as f32;
    f64: Float |_, re, _| re;
    Complex<f32>: Complex |_, re, im| Complex::new(re as f32, im as f32);
    Complex<f64>: Complex |_, re, im| Complex::new(re, im);
}

//! The types that a tensor can be stored in while a step computes in another.

use std::any::TypeId;

use num_complex::Complex;

use super::truth::Truth;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Stored {
    Truth,
    I8,
    U8,
    I16,
    U16,
    I32,
    U32,
    I64,
    U64,
    #[cfg(feature = "half")]
    F16,
    #[cfg(feature = "half")]
    Bf16,
    F32,
    F64,
    C64,
    C128,
}

/// The kinds of number. Each can stand for those before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Kind {
    Truth,
    Integer,
    Real,
    Complex,
}

impl Stored {
    /// `None` for a type that is not converted.
    #[inline]
    pub fn of<T: 'static>() -> Option<Stored> {
        macro_rules! find {
            ($($type:ty: $name:ident),*) => {$(
                if TypeId::of::<T>() == TypeId::of::<$type>() {
                    return Some(Stored::$name);
                }
            )*};
        }
        find!(f32: F32, f64: F64, Complex<f32>: C64, Complex<f64>: C128, bool: Truth, Truth: Truth);
        find!(i8: I8, u8: U8, i16: I16, u16: U16, i32: I32, u32: U32, i64: I64, u64: U64);
        #[cfg(feature = "half")]
        find!(half::f16: F16, half::bf16: Bf16);
        None
    }

    /// Its kind, and the bytes in a number.
    #[inline]
    fn facts(self) -> (Kind, usize) {
        match self {
            Stored::Truth => (Kind::Truth, 1),
            Stored::I8 | Stored::U8 => (Kind::Integer, 1),
            Stored::I16 | Stored::U16 => (Kind::Integer, 2),
            Stored::I32 | Stored::U32 => (Kind::Integer, 4),
            Stored::I64 | Stored::U64 => (Kind::Integer, 8),
            #[cfg(feature = "half")]
            Stored::F16 | Stored::Bf16 => (Kind::Real, 2),
            Stored::F32 => (Kind::Real, 4),
            Stored::F64 => (Kind::Real, 8),
            Stored::C64 => (Kind::Complex, 8),
            Stored::C128 => (Kind::Complex, 16),
        }
    }

    /// The bytes in a number.
    #[inline]
    pub fn size(self) -> usize {
        self.facts().1
    }

    #[inline]
    pub fn is_complex(self) -> bool {
        self.facts().0 == Kind::Complex
    }

    /// Whether it is `f16` or `bf16`, which are computed with in `f32`.
    #[inline]
    pub fn is_short_float(self) -> bool {
        self.facts() == (Kind::Real, 2)
    }

    /// The type of a complex number's parts. Any other type stays as it is.
    pub fn real(self) -> Stored {
        match self {
            Stored::C64 => Stored::F32,
            Stored::C128 => Stored::F64,
            other => other,
        }
    }

    /// Whether converting to `other` changes no bit. Integers wrap, so their signs do not matter.
    pub fn has_bits_of(self, other: Stored) -> bool {
        self == other || (self.facts().0 == Kind::Integer && self.facts() == other.facts())
    }

    /// Whether an operand of this type can be read as one of `other`.
    pub fn casts_to(self, other: Stored) -> bool {
        match (self.facts(), other.facts()) {
            _ if self.has_bits_of(other) => true,
            (_, (Kind::Truth, _)) => true,
            // The operand goes straight to `f32`, so the short float must hold each of its values.
            ((_, size), _) if other.is_short_float() => size == 1,
            ((Kind::Truth | Kind::Integer, _), (Kind::Real | Kind::Complex, _)) => true,
            ((kind, _), (other_kind, _)) => kind <= other_kind && self.real().size() <= other.real().size(),
        }
    }
}

//! An element type as data. Code above the kernels knows a type only by this, so it is compiled once for all types.

use std::any::{TypeId, type_name};
use std::num::Wrapping;

use num_complex::Complex;

use super::conjugation::{Conjugation, conjugate};
use super::element::{Element, Float};
use super::micro::{SumCall, scalar};
use super::semiring::Semiring;
use super::stored::Stored;
use super::unbounded::Unbounded;

/// What einloom knows of a type beyond its operations.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Family {
    Float(Float),
    Integer {
        is_signed: bool,
    },
    /// [`Unbounded`] or its complex form, with the type of `f64` that has the same parts.
    Unbounded(Float),
    Other,
}

/// A change to each element of a [`Row`].
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Elementwise {
    Zero,
    One,
    Conjugate,
    /// The last three take the source's element as their argument.
    Copy,
    Add(Semiring),
    Multiply,
}

/// Evenly spaced elements that are changed, and those that they are changed by. Strides are in elements.
#[derive(Clone, Copy)]
pub(crate) struct Row {
    pub target: *mut u8,
    pub target_stride: isize,
    pub source: *const u8,
    pub source_stride: isize,
    pub len: usize,
}

impl Row {
    /// Neighbouring elements, for a change that has no source.
    pub fn in_place(target: *mut u8, len: usize) -> Row {
        Row { target, target_stride: 1, source: target, source_stride: 1, len }
    }

    /// Whether the elements of both sides are neighbours.
    #[inline(always)]
    pub(super) fn is_contiguous(self) -> bool {
        self.target_stride == 1 && self.source_stride == 1
    }

    /// # Safety
    /// As for [`ElementType::apply`], on elements of type `T`.
    #[inline(always)]
    pub(super) unsafe fn each<T>(self, new: impl Fn(*const T, *const T) -> T) {
        for at in 0..self.len as isize {
            let target = self.target.cast::<T>().offset(at * self.target_stride);
            target.write(new(target, self.source.cast::<T>().offset(at * self.source_stride)));
        }
    }
}

/// # Safety
/// As for [`ElementType::apply`], on elements of type `T`.
#[inline]
unsafe fn apply<T: Element>(change: Elementwise, row: Row) {
    match change {
        Elementwise::Zero => row.each(|_, _| T::zero()),
        Elementwise::One => row.each(|_, _| T::one()),
        Elementwise::Conjugate => row.each(|old, _| conjugate::<T>(*old)),
        Elementwise::Copy => row.each::<T>(|_, source| *source),
        Elementwise::Add(_) => row.each::<T>(|old, source| *old + *source),
        Elementwise::Multiply => row.each::<T>(|old, source| *source * *old),
    }
}

pub(crate) struct TypeFacts {
    /// In bytes.
    pub size: usize,
    pub align: usize,
    pub family: Family,
    pub id: fn() -> TypeId,
    pub name: fn() -> &'static str,
    pub conjugation: fn() -> Conjugation,
    stored: fn() -> Option<Stored>,
    /// The scalar kernel of the usual arithmetic.
    pub(super) scalar: unsafe fn(&SumCall),
    apply: unsafe fn(Elementwise, Row),
}

impl TypeFacts {
    /// Those of `T`, which is computed with as a `Bits`.
    const fn new<T: 'static, Bits: Element>(family: Family, scalar: unsafe fn(&SumCall)) -> TypeFacts {
        let (size, align, conjugation) = (size_of::<T>(), align_of::<T>(), Conjugation::of::<T>);
        let (id, name, stored) = (TypeId::of::<T>, type_name::<T>, Stored::of::<T>);
        TypeFacts { size, align, family, id, name, conjugation, stored, scalar, apply: apply::<Bits> }
    }
}

/// The facts of one element type.
#[derive(Clone, Copy)]
pub(crate) struct ElementType(&'static TypeFacts);

impl std::ops::Deref for ElementType {
    type Target = TypeFacts;

    #[inline(always)]
    fn deref(&self) -> &TypeFacts {
        self.0
    }
}

impl PartialEq for ElementType {
    #[inline]
    fn eq(&self, other: &ElementType) -> bool {
        // A user's type can have a copy of its facts in each crate.
        std::ptr::eq(self.0, other.0) || (self.id)() == (other.id)()
    }
}

/// Lists the types whose facts, and so whose kernels, are compiled in this crate. Wrapping sums and products are the
/// same bits with and without a sign.
macro_rules! built_in {
    (floats: $($float:ty = $name:ident),*; unbounded: $($wide:ty = $parts:ident),*; $($signed:ty, $unsigned:ty);*) => {
        static BUILT_IN: [TypeFacts; 18] = [
            $(TypeFacts::new::<$float, $float>(Family::Float(Float::$name), scalar::of_float(Float::$name)),)*
            $(TypeFacts::new::<$wide, $wide>(Family::Unbounded(Float::$parts), scalar::run_by_halves::<$wide>),)*
            $(built_in!(@ $signed, $unsigned, true), built_in!(@ $unsigned, $unsigned, false),)*
        ];

        impl ElementType {
            /// `None` unless `T` is a float, a primitive integer or an unbounded float.
            #[inline]
            pub fn built_in<T: 'static>() -> Option<ElementType> {
                let mut facts = BUILT_IN.iter();
                built_in!(@ find T, facts: $($float,)* $($wide,)* $($signed, $unsigned,)*);
                None
            }
        }
    };
    (@ find $wanted:ty, $facts:ident: $($type:ty,)*) => {$(
        if let (true, Some(facts)) = (TypeId::of::<$wanted>() == TypeId::of::<$type>(), $facts.next()) {
            return Some(ElementType(facts));
        }
    )*};
    (@ $integer:ty, $bits:ty, $is_signed:literal) => {
        TypeFacts::new::<$integer, Wrapping<$bits>>(
            Family::Integer { is_signed: $is_signed },
            scalar::run::<Wrapping<$bits>, Wrapping<$bits>>,
        )
    };
}
built_in!(
    floats: f32 = F32, f64 = F64, Complex<f32> = C64, Complex<f64> = C128;
    unbounded: Unbounded = F64, Complex<Unbounded> = C128;
    i8, u8; i16, u16; i32, u32; i64, u64; i128, u128; isize, usize
);

impl ElementType {
    #[inline]
    pub fn of<T: Element>() -> ElementType {
        match ElementType::built_in::<T>() {
            Some(built_in) => built_in,
            None => ElementType(const { &TypeFacts::new::<T, T>(Family::Other, scalar::run_by_halves::<T>) }),
        }
    }

    pub fn of_float(float: Float) -> ElementType {
        ElementType(&BUILT_IN[float as usize])
    }

    /// The unbounded floats that are real or complex as `float` is.
    pub fn unbounded(float: Float) -> ElementType {
        if float.is_complex() { ElementType::of::<Complex<Unbounded>>() } else { ElementType::of::<Unbounded>() }
    }

    pub fn float(self) -> Option<Float> {
        if let Family::Float(float) = self.family { Some(float) } else { None }
    }

    /// `None` for a type that is not converted.
    #[inline]
    pub fn stored(self) -> Option<Stored> {
        (self.0.stored)()
    }

    /// `None` unless it is `f16` or `bf16`.
    #[inline]
    pub fn short_float(self) -> Option<Stored> {
        let may_be = cfg!(feature = "half") && self.family == Family::Other;
        may_be.then(|| self.stored()).flatten().filter(|stored| stored.is_short_float())
    }

    /// The type that a dense contraction of this one computes in: itself, unless it is a short float.
    #[inline]
    pub fn computed(self) -> ElementType {
        if self.short_float().is_some() { ElementType::of_float(Float::F32) } else { self }
    }

    /// The type of a complex float's parts. Any other type stays as it is.
    pub fn real(self) -> ElementType {
        self.float().map_or(self, |float| ElementType::of_float(float.real()))
    }

    /// Changes each element of the row. Only `f32` and `f64` can be added in a semiring other than the usual one.
    ///
    /// # Safety
    /// The row must be elements of this type, and nothing else may use its target meanwhile. The target may be
    /// uninitialized only for a change that does not read it.
    pub unsafe fn apply(self, change: Elementwise, row: Row) {
        match (change, self.family) {
            (Elementwise::Copy, _) if row.is_contiguous() => row.target.copy_from(row.source, row.len * self.size),
            (Elementwise::Add(semiring), Family::Float(Float::F32)) if semiring != Semiring::SumProduct => {
                row.each::<f32>(|old, source| semiring.add(*old, *source))
            }
            (Elementwise::Add(semiring), Family::Float(Float::F64)) if semiring != Semiring::SumProduct => {
                row.each::<f64>(|old, source| semiring.add(*old, *source))
            }
            _ => (self.apply)(change, row),
        }
    }

    /// Makes each element of the row's target an empty sum.
    ///
    /// # Safety
    /// As for [`ElementType::apply`].
    pub unsafe fn clear(self, semiring: Semiring, row: Row) {
        let (zero, row) = (semiring.zero(), Row { source: row.target, source_stride: 0, ..row });
        match self.family {
            Family::Float(Float::F32) if zero != 0.0 => row.each(|_, _| zero as f32),
            Family::Float(Float::F64) if zero != 0.0 => row.each(|_, _| zero),
            Family::Float(_) | Family::Integer { .. } if row.target_stride == 1 => {
                row.target.write_bytes(0, row.len * self.size)
            }
            _ => (self.apply)(Elementwise::Zero, row),
        }
    }
}

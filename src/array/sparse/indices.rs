//! A list of indices or pointers, of 32 or 64 bits.

use std::borrow::Cow;
use std::ops::Range;

use multiversion::multiversion;

use crate::kernel::sparse::{Along, Words};

/// The type of a sparse array's indices and pointers: `i32`, `u32`, `i64`, `u64`, `isize` or `usize`.
pub trait SparseIndex: SealedIndex {}

/// No part of the API.
#[doc(hidden)]
pub trait SealedIndex: bytemuck::Pod {
    #[doc(hidden)]
    const IS_SIGNED: bool;
}

macro_rules! index_types {
    ($($type:ty),*) => {$(
        impl SparseIndex for $type {}
        impl SealedIndex for $type {
            const IS_SIGNED: bool = <$type>::MIN != 0;
        }
    )*};
}
index_types!(i32, u32, i64, u64, isize, usize);

#[derive(Clone, Debug)]
pub(super) enum Numbers<'a> {
    Narrow(Cow<'a, [u32]>),
    Wide(Cow<'a, [u64]>),
}

/// Evaluates `$body` with `$list` as the numbers, whichever their width.
macro_rules! each_width {
    ($indices:expr, $list:ident => $body:expr) => {
        match &$indices.numbers {
            Numbers::Narrow($list) => $body,
            Numbers::Wide($list) => $body,
        }
    };
}

#[derive(Clone, Debug)]
pub(crate) struct Indices<'a> {
    pub(super) numbers: Numbers<'a>,
    /// Whether a number whose highest bit is set is negative.
    is_signed: bool,
}

impl From<Vec<u32>> for Indices<'_> {
    fn from(numbers: Vec<u32>) -> Self {
        Indices { numbers: Numbers::Narrow(numbers.into()), is_signed: false }
    }
}

impl From<Vec<u64>> for Indices<'_> {
    fn from(numbers: Vec<u64>) -> Self {
        Indices { numbers: Numbers::Wide(numbers.into()), is_signed: false }
    }
}

impl<'a> Indices<'a> {
    pub fn of<I: SparseIndex>(list: &'a [I]) -> Self {
        let numbers = match size_of::<I>() {
            4 => Numbers::Narrow(bytemuck::cast_slice(list).into()),
            _ => Numbers::Wide(bytemuck::cast_slice(list).into()),
        };
        Indices { numbers, is_signed: I::IS_SIGNED }
    }

    pub fn borrowed(&self) -> Indices<'_> {
        Indices { is_signed: self.is_signed, ..each_width!(self, list => Indices::of(list)) }
    }

    /// The bytes that it holds itself, or `None` if it borrows its numbers.
    pub fn own_bytes(&self) -> Option<usize> {
        each_width!(self, list => matches!(list, Cow::Owned(_)).then(|| size_of_val(&**list)))
    }

    #[inline]
    pub fn len(&self) -> usize {
        each_width!(self, list => list.len())
    }

    /// One of the numbers. It is only right if they have been checked.
    #[inline]
    pub fn get(&self, at: usize) -> usize {
        each_width!(self, list => list[at] as usize)
    }

    /// One of the numbers, as the user wrote it.
    pub fn written(&self, at: usize) -> i128 {
        match (&self.numbers, self.is_signed) {
            (Numbers::Narrow(list), true) => list[at].cast_signed().into(),
            (Numbers::Wide(list), true) => list[at].cast_signed().into(),
            _ => each_width!(self, list => list[at].into()),
        }
    }

    /// How many of the numbers are below a value. They must ascend.
    pub fn count_below(&self, value: usize) -> usize {
        each_width!(self, list => list.partition_point(|&number| (number as usize) < value))
    }

    /// What the numbers, read as unsigned ones, must be below to be at least 0 and below `size`.
    pub fn bound(&self, size: usize) -> u64 {
        let bits = if matches!(self.numbers, Numbers::Narrow(_)) { u32::BITS } else { u64::BITS };
        (size as u64).min(1u64.checked_shl(bits - u32::from(self.is_signed)).unwrap_or(u64::MAX))
    }

    /// Whether some of the numbers are all at least 0, and below `size`.
    pub fn are_below(&self, range: Range<usize>, size: usize) -> bool {
        let Some(most) = self.bound(size).checked_sub(1) else { return range.is_empty() };
        each_width!(self, list => are_at_most(&list[range], most as _))
    }

    /// Whether some of the numbers never decrease, read as unsigned ones.
    pub fn ascend(&self, range: Range<usize>) -> bool {
        each_width!(self, list => ascend(&list[range]))
    }

    /// Writes the numbers from a position on, times a factor, to `keys`, or if it `adds`, adds them. The arithmetic wraps.
    pub fn write_keys(&self, first: usize, factor: u64, adds: bool, keys: &mut [u64]) {
        each_width!(self, list => write_keys(&list[first..][..keys.len()], factor, adds, keys))
    }

    /// Writes the numbers at some positions to `keys`.
    pub fn gather(&self, positions: &[u32], keys: &mut [u64]) {
        match &self.numbers {
            Numbers::Narrow(list) => {
                keys.iter_mut().zip(positions).for_each(|(key, &at)| *key = list[at as usize].into())
            }
            Numbers::Wide(list) => keys.iter_mut().zip(positions).for_each(|(key, &at)| *key = list[at as usize]),
        }
    }

    /// The numbers, if they have 32 bits.
    pub fn narrow(&self) -> Option<&[u32]> {
        if let Numbers::Narrow(list) = &self.numbers { Some(list) } else { None }
    }

    /// The numbers as a list for the kernels.
    pub fn along(&self) -> Along {
        match &self.numbers {
            Numbers::Narrow(list) => Along::Narrow(list.as_ptr()),
            Numbers::Wide(list) => Along::Wide(list.as_ptr()),
        }
    }

    /// The low 32 bits of each number.
    pub fn words(&self) -> Words {
        match &self.numbers {
            Numbers::Narrow(list) => Words { start: list.as_ptr(), step: 1 },
            Numbers::Wide(list) => {
                Words { start: list.as_ptr().cast::<u32>().wrapping_add(cfg!(target_endian = "big").into()), step: 2 }
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn are_at_most<N: Copy + Ord>(numbers: &[N], most: N) -> bool {
    numbers.iter().fold(true, |all, &number| all & (number <= most))
}

#[multiversion(targets("x86_64+avx2"))]
fn ascend<N: Copy + Ord>(numbers: &[N]) -> bool {
    numbers.iter().zip(numbers.get(1..).unwrap_or(&[])).fold(true, |all, (&number, &next)| all & (number <= next))
}

#[multiversion(targets("x86_64+avx2"))]
fn write_keys<N: Copy + Into<u64>>(numbers: &[N], factor: u64, adds: bool, keys: &mut [u64]) {
    let pairs = keys.iter_mut().zip(numbers);
    if factor == 1 && !adds {
        pairs.for_each(|(key, &number)| *key = number.into());
    } else {
        let kept = if adds { u64::MAX } else { 0 };
        pairs.for_each(|(key, &number)| *key = (*key & kept).wrapping_add(number.into().wrapping_mul(factor)));
    }
}

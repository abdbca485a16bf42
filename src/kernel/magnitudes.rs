//! Passes over dense floats: how large they are, scaling them by a power of two, and reducing them by a modulus.

use multiversion::multiversion;

use super::element::Float;
use super::simd::Lane;
use crate::platform::LINE;

/// The numbers that are looked at side by side, which hides the latency of a comparison.
const TOGETHER: usize = 16;

/// The real numbers of some floats.
pub(crate) enum Reals<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
}

pub(crate) enum RealsMut<'a> {
    Single(&'a mut [f32]),
    Double(&'a mut [f64]),
}

/// Of the finite numbers that are not zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Magnitudes {
    /// Infinite and zero if there are none.
    pub least: f64,
    pub most: f64,
    pub has_negative: bool,
}

impl Magnitudes {
    pub const NONE: Magnitudes = Magnitudes { least: f64::INFINITY, most: 0.0, has_negative: false };

    pub fn and(self, other: Magnitudes) -> Magnitudes {
        let (least, most) = (self.least.min(other.least), self.most.max(other.most));
        Magnitudes { least, most, has_negative: self.has_negative || other.has_negative }
    }
}

/// [`Magnitudes`] for each of `N` places in a cache line.
struct Extremes<R, const N: usize> {
    least: [R; N],
    most: [R; N],
    lowest: [R; N],
}

/// Apart from what reads its result, since the compiler otherwise takes the vectors apart.
#[multiversion(targets("x86_64+avx2"))]
fn widen<R: Lane, const N: usize>(extremes: &mut Extremes<R, N>, lines: &[[R; N]]) {
    let Extremes { mut least, mut most, mut lowest } = *extremes;
    let (lesser, greater) =
        (|old: R, new: R| if new < old { new } else { old }, |old: R, new: R| if new > old { new } else { old });
    let unless_zero = |size: R| if size > R::zero() { size } else { R::infinity() };
    let if_finite = |size: R| if size < R::infinity() { size } else { R::zero() };
    for line in lines {
        least.iter_mut().zip(line).for_each(|(least, number)| *least = lesser(*least, unless_zero(number.abs())));
        most.iter_mut().zip(line).for_each(|(most, number)| *most = greater(*most, if_finite(number.abs())));
        lowest.iter_mut().zip(line).for_each(|(lowest, number)| *lowest = lesser(*lowest, *number));
    }
    *extremes = Extremes { least, most, lowest };
}

fn magnitudes<R: Lane, const N: usize>(numbers: &[R]) -> Magnitudes {
    let mut all = Extremes { least: [R::infinity(); N], most: [R::zero(); N], lowest: [R::zero(); N] };
    let ((lines, rest), mut last) = (numbers.as_chunks::<N>(), [R::zero(); N]);
    last[..rest.len()].copy_from_slice(rest);
    [lines, &[last]].into_iter().for_each(|lines| widen(&mut all, lines));
    let place = |at: usize| Magnitudes {
        least: all.least[at].as_(),
        most: all.most[at].as_(),
        has_negative: all.lowest[at] < R::zero(),
    };
    (0..N.min(numbers.len())).map(place).fold(Magnitudes::NONE, Magnitudes::and)
}

#[multiversion(targets("x86_64+avx2"))]
fn largest<R: Lane>(numbers: &[R]) -> f64 {
    let larger = |most: R, number: &R| if *number > most { *number } else { most };
    let (mut most, (groups, rest)) = ([R::neg_infinity(); TOGETHER], numbers.as_chunks::<TOGETHER>());
    for group in groups {
        most.iter_mut().zip(group).for_each(|(most, number)| *most = larger(*most, number));
    }
    most[..if groups.is_empty() { 0 } else { TOGETHER }].iter().chain(rest).fold(R::neg_infinity(), larger).as_()
}

/// `2^power`, for a power that a normal `f64` has.
#[inline]
pub(crate) const fn two_to(power: i32) -> f64 {
    f64::from_bits(((f64::BIAS + power) as u64) << f64::FRACTION_BITS)
}

/// The least power of two above a finite magnitude that is not zero.
#[inline]
pub(crate) fn power_above(magnitude: f64) -> i32 {
    let lift = if magnitude.is_normal() { 0 } else { f64::MANTISSA_DIGITS as i32 };
    ((magnitude * two_to(lift)).to_bits() >> f64::FRACTION_BITS) as i32 - f64::BIAS + 1 - lift
}

#[multiversion(targets("x86_64+avx2"))]
fn scale<R: Lane>(numbers: &mut [R], power: i64) {
    // No one float spans the range from the least float to the largest.
    let mut left = power.clamp(-3 * i64::from(R::BIAS), 3 * i64::from(R::BIAS)) as i32;
    while left != 0 {
        let part = left.clamp(1 - R::BIAS, R::BIAS);
        let factor = R::from(two_to(part)).unwrap_or_else(R::one);
        numbers.iter_mut().for_each(|number| *number = *number * factor);
        left -= part;
    }
}

/// Leaves whole numbers below 2^52 within about half the modulus of zero.
#[multiversion(targets("x86_64+avx2+fma"))]
fn reduce(numbers: &mut [f64], modulus: f64) {
    // Adding this and taking it away rounds to a whole number.
    let (inverse, rounder) = (modulus.recip(), 1.5 * two_to(f64::FRACTION_BITS as i32));
    numbers.iter_mut().for_each(|number| *number -= (*number * inverse + rounder - rounder) * modulus);
}

impl<'a> Reals<'a> {
    /// # Safety
    /// The bytes must be floats of this type, which nothing writes to meanwhile.
    pub unsafe fn at(start: *const u8, bytes: usize, float: Float) -> Reals<'a> {
        match float.real() {
            Float::F32 => Reals::Single(std::slice::from_raw_parts(start.cast(), bytes / size_of::<f32>())),
            _ => Reals::Double(std::slice::from_raw_parts(start.cast(), bytes / size_of::<f64>())),
        }
    }

    #[inline(always)]
    pub fn get(&self, at: usize) -> f64 {
        match self {
            Reals::Single(numbers) => numbers[at].into(),
            Reals::Double(numbers) => numbers[at],
        }
    }

    pub fn magnitudes(&self) -> Magnitudes {
        match self {
            Reals::Single(numbers) => magnitudes::<_, { LINE / size_of::<f32>() }>(numbers),
            Reals::Double(numbers) => magnitudes::<_, { LINE / size_of::<f64>() }>(numbers),
        }
    }

    /// It does not stop early, so that the loop is vectorized.
    #[inline(always)]
    pub fn all(&self, holds: impl Fn(f64) -> bool) -> bool {
        match self {
            Reals::Single(numbers) => numbers.iter().fold(true, |all, &number| all & holds(number.into())),
            Reals::Double(numbers) => numbers.iter().fold(true, |all, &number| all & holds(number)),
        }
    }

    /// Calls `visit` with each in turn.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(f64)) {
        match self {
            Reals::Single(numbers) => numbers.iter().for_each(|&number| visit(number.into())),
            Reals::Double(numbers) => numbers.iter().for_each(|&number| visit(number)),
        }
    }

    /// It passes over NaN, and is `-inf` if there are none.
    pub fn largest(&self) -> f64 {
        match self {
            Reals::Single(numbers) => largest(numbers),
            Reals::Double(numbers) => largest(numbers),
        }
    }

    pub fn are_finite(&self) -> bool {
        self.all(f64::is_finite)
    }
}

impl<'a> RealsMut<'a> {
    /// # Safety
    /// The bytes must be floats of this type, which nothing else uses meanwhile.
    pub unsafe fn at(start: *mut u8, bytes: usize, float: Float) -> RealsMut<'a> {
        match float.real() {
            Float::F32 => RealsMut::Single(std::slice::from_raw_parts_mut(start.cast(), bytes / size_of::<f32>())),
            _ => RealsMut::Double(std::slice::from_raw_parts_mut(start.cast(), bytes / size_of::<f64>())),
        }
    }

    /// Overwrites the number at a position, with a value that is rounded to its type.
    #[inline(always)]
    pub fn set(&mut self, at: usize, value: f64) {
        match self {
            RealsMut::Single(numbers) => numbers[at] = value as f32,
            RealsMut::Double(numbers) => numbers[at] = value,
        }
    }

    #[inline(always)]
    pub fn shared(&self) -> Reals<'_> {
        match self {
            RealsMut::Single(numbers) => Reals::Single(numbers),
            RealsMut::Double(numbers) => Reals::Double(numbers),
        }
    }

    /// So many of them, from a position on.
    pub fn part(&mut self, first: usize, len: usize) -> RealsMut<'_> {
        match self {
            RealsMut::Single(numbers) => RealsMut::Single(&mut numbers[first..][..len]),
            RealsMut::Double(numbers) => RealsMut::Double(&mut numbers[first..][..len]),
        }
    }

    /// Replaces each by a function of it and of one of as many others of their type.
    pub fn combine(&mut self, others: Reals, new: impl Fn(f64, f64) -> f64) {
        match (self, others) {
            (RealsMut::Single(numbers), Reals::Single(others)) => {
                numbers.iter_mut().zip(others).for_each(|(own, &other)| *own = new((*own).into(), other.into()) as f32)
            }
            (RealsMut::Double(numbers), Reals::Double(others)) => {
                numbers.iter_mut().zip(others).for_each(|(own, &other)| *own = new(*own, other))
            }
            _ => unreachable!("they have one type"),
        }
    }

    /// Overwrites them with as many others, rounded to their type.
    pub fn copy_from(&mut self, others: Reals) {
        match others {
            Reals::Single(others) => self.assign(others.iter().map(|&number| number.into())),
            Reals::Double(others) => self.assign(others.iter().copied()),
        }
    }

    /// Multiplies them by `2^power`.
    pub fn scale(&mut self, power: i64) {
        match self {
            RealsMut::Single(numbers) => scale(numbers, power),
            RealsMut::Double(numbers) => scale(numbers, power),
        }
    }

    /// Overwrites them with these numbers, rounded to their type.
    pub fn assign(&mut self, values: impl Iterator<Item = f64>) {
        match self {
            RealsMut::Single(numbers) => numbers.iter_mut().zip(values).for_each(|(to, value)| *to = value as f32),
            RealsMut::Double(numbers) => numbers.iter_mut().zip(values).for_each(|(to, value)| *to = value),
        }
    }

    /// Only `f64` is reduced.
    pub fn reduce(&mut self, modulus: f64) {
        if let RealsMut::Double(numbers) = self {
            reduce(numbers, modulus);
        }
    }
}

//! A step's terms, computed again in `f64` from its two factors. Under min-plus they are negated, so the best term is
//! always the largest.

use std::marker::PhantomData;

use multiversion::multiversion;

use super::space::{Offsets, Pattern};
use crate::array::View;
use crate::kernel::{Conversion, Float, Row, Semiring, Stored, Unbounded};

/// What the step saw in place of a factor's numbers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Change {
    Nothing,
    TimesTwoTo(i32),
    Logarithm,
}

/// The numbers of one factor.
#[derive(Clone, Copy)]
struct Source {
    start: *const u8,
    /// The bytes in a stored number.
    size: usize,
    float: Float,
    /// From the stored numbers to that float.
    conversion: Option<Conversion>,
    change: Change,
}

trait Reader {
    /// # Safety
    /// The source must have a number there, of a kind that this reader takes.
    unsafe fn read(source: &Source, offset: isize) -> f64;
}

impl Reader for f64 {
    #[inline(always)]
    unsafe fn read(source: &Source, offset: isize) -> f64 {
        *source.start.cast::<f64>().offset(offset)
    }
}

impl Reader for f32 {
    #[inline(always)]
    unsafe fn read(source: &Source, offset: isize) -> f64 {
        f64::from(*source.start.cast::<f32>().offset(offset))
    }
}

/// It takes every kind.
impl Reader for Source {
    #[inline(never)]
    unsafe fn read(source: &Source, offset: isize) -> f64 {
        let (mut at, mut room) = (source.start.offset(offset * source.size as isize), 0.0f64);
        if let Some(conversion) = source.conversion {
            let target = (&raw mut room).cast();
            conversion.run(Row { source: at, ..Row::in_place(target, 1) });
            at = target;
        }
        let number = if source.float == Float::F32 { f64::from(*at.cast::<f32>()) } else { *at.cast::<f64>() };
        match source.change {
            Change::Nothing => number,
            Change::TimesTwoTo(power) => Unbounded::new(number, power.into()).over_two_to(0),
            Change::Logarithm => number.ln(),
        }
    }
}

impl Source {
    fn new(view: View, change: Change) -> Source {
        let (element, reading) = (view.element(), view.reading());
        let float = element.float().filter(|float| !float.is_complex() && !reading.is_streamed);
        let float = float.expect("a walk reads real floats in memory");
        let (float, conversion) = match reading.stored {
            Some(Stored::F32) => (Float::F32, None),
            stored => (float, stored.zip(element.stored()).map(|(from, to)| Conversion::new(from, to))),
        };
        // A common factor changes no choice, and `f64` holds any product of two `f32`.
        let is_needless = matches!(change, Change::TimesTwoTo(power) if power == 0 || float == Float::F32);
        let change = if is_needless { Change::Nothing } else { change };
        Source { start: view.start(), size: reading.size(element.size), float, conversion, change }
    }

    /// The semiring's one, for the second factor of a step that has none.
    fn one(semiring: Semiring, float: Float) -> Source {
        static SINGLES: [f32; 2] = [0.0, 1.0];
        static DOUBLES: [f64; 2] = [0.0, 1.0];
        let at = usize::from(semiring.zero() == 0.0);
        let start = if float == Float::F32 { (&raw const SINGLES[at]).cast() } else { (&raw const DOUBLES[at]).cast() };
        Source { start, size: float.size(), float, conversion: None, change: Change::Nothing }
    }

    fn is_plain(&self, float: Float) -> bool {
        self.float == float && self.conversion.is_none() && self.change == Change::Nothing
    }
}

/// Neighbouring values of a [`Pattern`], from some start.
#[derive(Clone, Copy, Default)]
pub(super) struct Segment {
    pub start: Offsets,
    pub from: usize,
    pub len: usize,
}

type Compute = unsafe fn(&Terms, &Pattern, &[Segment], usize, &mut [f64]);

pub(super) struct Terms<'a> {
    sources: [Source; 2],
    semiring: Semiring,
    compute: Compute,
    borrow: PhantomData<&'a ()>,
}

// SAFETY: it only reads arrays in memory, which it borrows.
unsafe impl Sync for Terms<'_> {}

impl<'a> Terms<'a> {
    pub fn new(first: (View<'a>, Change), second: Option<(View<'a>, Change)>, semiring: Semiring) -> Self {
        let first = Source::new(first.0, first.1);
        let second = second.map_or(Source::one(semiring, first.float), |(view, change)| Source::new(view, change));
        let compute: Compute =
            match [Float::F32, Float::F64].map(|float| first.is_plain(float) && second.is_plain(float)) {
                [true, _] => compute::<f32>,
                [_, true] => compute::<f64>,
                _ => compute::<Source>,
            };
        Terms { sources: [first, second], semiring, compute, borrow: PhantomData }
    }

    /// Writes the terms of each segment to `out`, with their first ones `pitch` apart. The gaps may be overwritten.
    ///
    /// # Safety
    /// Each of them must lie inside both factors.
    #[inline(always)]
    pub unsafe fn write(&self, pattern: &Pattern, segments: &[Segment], pitch: usize, out: &mut [f64]) {
        (self.compute)(self, pattern, segments, pitch, out)
    }
}

/// # Safety
/// As for [`Terms::write`], and `R` must take both factors.
#[multiversion(targets("x86_64+avx2"))]
unsafe fn compute<R: Reader>(terms: &Terms, pattern: &Pattern, segments: &[Segment], pitch: usize, out: &mut [f64]) {
    // SAFETY: the caller's promise.
    unsafe {
        match terms.semiring {
            Semiring::MaxPlus | Semiring::LogSumExp => {
                products::<R>(terms, pattern, segments, pitch, out, |a, b| a + b)
            }
            Semiring::MinPlus => products::<R>(terms, pattern, segments, pitch, out, |a, b| -a - b),
            _ => products::<R>(terms, pattern, segments, pitch, out, |a, b| a * b),
        }
    }
}

/// # Safety
/// As for [`compute`].
#[inline(always)]
unsafe fn products<R: Reader>(
    terms: &Terms,
    pattern: &Pattern,
    segments: &[Segment],
    pitch: usize,
    out: &mut [f64],
    times: impl Fn(f64, f64) -> f64,
) {
    /// Shorter segments gain nothing from vectors, and are read side by side.
    const FEWEST_FOR_VECTORS: usize = 8;
    let ([first, second], steps) = (terms.sources, pattern.steps);
    if pitch < FEWEST_FOR_VECTORS {
        for value in 0..pitch {
            for (&Segment { start: [a, b], from, len }, out) in segments.iter().zip(out.chunks_exact_mut(pitch)) {
                let [own, other] = [0, 1].map(|side| pattern.offsets[side][from + value.min(len - 1)]);
                out[value] = times(R::read(&first, a + own), R::read(&second, b + other));
            }
        }
        return;
    }
    for (&Segment { start: [a, b], from, len }, out) in segments.iter().zip(out.chunks_mut(pitch)) {
        let (term, out) = (|a, b| times(R::read(&first, a), R::read(&second, b)), &mut out[..len]);
        let places = out.iter_mut().zip(from as isize..(from + len) as isize);
        match steps {
            [Some(1), Some(1)] => places.for_each(|(out, at)| *out = term(a + at, b + at)),
            [Some(1), Some(0)] => places.for_each(|(out, at)| *out = term(a + at, b)),
            [Some(own), Some(other)] => places.for_each(|(out, at)| *out = term(a + at * own, b + at * other)),
            _ => {
                let offsets = pattern.offsets[0][from..].iter().zip(&pattern.offsets[1][from..]);
                out.iter_mut().zip(offsets).for_each(|(out, (own, other))| *out = term(a + own, b + other));
            }
        }
    }
}

//! Complex numbers to and from the three real *planes* whose products make a complex one.
//!
//! An input's planes are its real parts, its imaginary parts, and their sums.

use num_complex::Complex;

use super::element::Float;
use super::micro::{Beta, Scale};
use super::simd::Lane;

pub(crate) const PLANES: usize = 3;

/// Some evenly spaced complex numbers, and their places in the planes, which are neighbours.
#[derive(Clone, Copy)]
pub(crate) struct PlaneStretch {
    pub numbers: *mut u8,
    pub stride: isize,
    pub len: usize,
    pub planes: [*mut u8; PLANES],
}

impl PlaneStretch {
    /// Calls `visit` with each number and its three places.
    ///
    /// # Safety
    /// The numbers must be complex ones of `R`, and each plane must have room for as many.
    #[inline(always)]
    unsafe fn each<R: Lane>(self, visit: impl Fn(*mut Complex<R>, [*mut R; PLANES])) {
        let (numbers, places) = (self.numbers.cast::<Complex<R>>(), |at| self.planes.map(|to| to.cast::<R>().add(at)));
        // The compiler vectorizes the first loop.
        match self.stride == size_of::<Complex<R>>() as isize {
            true => (0..self.len).for_each(|at| visit(numbers.add(at), places(at))),
            false => (0..self.len).for_each(|at| visit(numbers.byte_offset(at as isize * self.stride), places(at))),
        }
    }
}

/// The two passes for one complex type.
#[derive(Clone, Copy)]
pub(crate) struct PlaneKernels {
    /// Fills the planes from the numbers, or from their conjugates.
    pub split: unsafe fn(PlaneStretch, bool),
    /// Scales and stores the numbers that the planes' products make.
    pub join: unsafe fn(PlaneStretch, Scale),
}

impl PlaneKernels {
    /// `None` unless the type is complex.
    pub fn of(float: Float) -> Option<PlaneKernels> {
        match float {
            Float::C64 => Some(PlaneKernels { split: split::<f32>, join: join::<f32> }),
            Float::C128 => Some(PlaneKernels { split: split::<f64>, join: join::<f64> }),
            Float::F32 | Float::F64 => None,
        }
    }
}

/// # Safety
/// The numbers must be complex ones of `R`, and each plane must have room for as many.
unsafe fn split<R: Lane>(run: PlaneStretch, conjugate: bool) {
    let sign = if conjugate { -R::one() } else { R::one() };
    run.each::<R>(|number, [real, imaginary, sum]| {
        let (re, im) = ((*number).re, (*number).im * sign);
        real.write(re);
        imaginary.write(im);
        sum.write(re + im);
    });
}

/// # Safety
/// The numbers must be complex ones of `R`, and each plane must have room for as many.
unsafe fn join<R: Lane>(run: PlaneStretch, scale: Scale) {
    let product = |[reals, imaginaries, sums]: [*mut R; PLANES]| {
        Complex::new(*reals - *imaginaries, *sums - *reals - *imaginaries)
    };
    if scale.overwrites() {
        return run.each(|number, places| number.write(product(places)));
    }
    let factor = |address: *const u8| *address.cast::<Complex<R>>();
    run.each(|number, places| {
        let new = scale.alpha.map_or(product(places), |alpha| factor(alpha) * product(places));
        number.write(match scale.beta {
            Beta::Zero => new,
            Beta::One => new + *number,
            Beta::Value(beta) => new + factor(beta) * *number,
        });
    });
}

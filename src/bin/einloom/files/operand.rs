//! An operand of `run`: loaded in the type that is computed in, or mapped as its file has it.

use std::io;
use std::ops::Range;

use bytemuck::Pod;
use einloom::half::f16;
use einloom::{ArrayLike, Source, Truth};
use memmap2::Mmap;
use ndarray::{ArrayD, ArrayViewD, ArrayViewMutD, Dimension, IxDyn, ShapeBuilder};
use num_complex::{Complex32, Complex64};

use super::dtype::{Dtype, Kind};
use super::number::Number;

/// The most bytes in a number.
const WIDEST: usize = size_of::<Complex64>();

pub type Boxed<'a, T> = Box<dyn ArrayLike<T> + 'a>;

/// What a file says of its array.
#[derive(Clone)]
pub struct Header {
    pub shape: Vec<usize>,
    pub dtype: Dtype,
    pub big_endian: bool,
    pub fortran: bool,
    /// Where the numbers start.
    pub offset: usize,
}

/// What a stored number stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    Itself,
    /// One unless it is zero.
    Truth,
}

pub struct Mapped {
    pub header: Header,
    pub file: Mmap,
    pub meaning: Meaning,
}

pub enum Operand<T> {
    Loaded(ArrayD<T>),
    Mapped(Mapped),
}

impl Header {
    /// One of its numbers.
    pub fn convert<T: Number>(&self, stored: &[u8], meaning: Meaning) -> T {
        let little = &mut [0; WIDEST][..stored.len()];
        little.copy_from_slice(stored);
        if self.big_endian {
            little.chunks_mut(self.dtype.part_bytes()).for_each(<[u8]>::reverse);
        }
        match meaning {
            Meaning::Itself => T::convert(self.dtype, little),
            Meaning::Truth if Complex64::convert(self.dtype, little) == Complex64::ZERO => T::zero(),
            Meaning::Truth => T::one(),
        }
    }
}

impl Mapped {
    fn numbers(&self) -> &[u8] {
        &self.file[self.header.offset..]
    }

    /// `S` must have the bits of its numbers. `None` unless they are aligned.
    fn view<S: Pod>(&self) -> Option<ArrayViewD<'_, S>> {
        let shape = IxDyn(&self.header.shape).set_f(self.header.fortran);
        ArrayViewD::from_shape(shape, bytemuck::try_cast_slice(self.numbers()).ok()?).ok()
    }

    /// `None` unless the library can read its numbers where they lie.
    fn in_place<T: Number>(&self) -> Option<Boxed<'_, T>> {
        let Header { dtype, big_endian, .. } = self.header;
        let is_native = big_endian == cfg!(target_endian = "big") || dtype.bytes == 1;
        (is_native && (self.meaning == Meaning::Itself || dtype.kind == Kind::Bool)).then_some(())?;
        if T::has_bits_of(dtype) {
            return Some(Box::new(self.view::<T>()?));
        }
        macro_rules! cast {
            ($($kind:ident: $($stored:ty),*;)*) => {
                match dtype {
                    $($(Dtype { kind: Kind::$kind, bytes } if bytes == size_of::<$stored>() => {
                        einloom::cast::<T, $stored>(self.view::<$stored>()?).ok()
                    })*)*
                    _ => None,
                }
            };
        }
        let cast = cast! {
            Bool: Truth;
            Unsigned: u8, u16, u32, u64;
            Signed: i8, i16, i32, i64;
            Float: f16, f32, f64;
            Complex: Complex32;
        };
        Some(Box::new(cast?))
    }
}

/// For the numbers that the library cannot convert.
impl<T: Number> Source<T> for Mapped {
    fn shape(&self) -> Vec<usize> {
        self.header.shape.clone()
    }

    fn read(&self, block: &[Range<usize>], mut numbers: ArrayViewMutD<'_, T>) -> io::Result<()> {
        let (Header { shape, dtype, fortran, .. }, stored) = (&self.header, self.numbers());
        let inner = |axis: usize| if *fortran { &shape[..axis] } else { &shape[axis + 1..] };
        let strides: Vec<usize> =
            (0..shape.len()).map(|axis| inner(axis).iter().product::<usize>() * dtype.bytes).collect();
        let corner: usize = block.iter().zip(&strides).map(|(range, stride)| range.start * stride).sum();
        let rows = ndarray::indices(&numbers.shape()[..shape.len().saturating_sub(1)]);
        for (indices, row) in rows.into_iter().zip(numbers.rows_mut()) {
            let first =
                corner + indices.slice().iter().zip(&strides).map(|(index, stride)| index * stride).sum::<usize>();
            for (number, start) in row.into_iter().zip((first..).step_by(strides.last().copied().unwrap_or(1))) {
                *number = self.header.convert(&stored[start..start + dtype.bytes], self.meaning);
            }
        }
        Ok(())
    }
}

impl<T: Number> Operand<T> {
    pub fn for_library(&self) -> Boxed<'_, T> {
        match self {
            Operand::Loaded(array) => Box::new(array),
            Operand::Mapped(mapped) => mapped.in_place().unwrap_or_else(|| Box::new(einloom::streamed(mapped))),
        }
    }

    /// The largest magnitude, for an operand that is read as `f64`.
    pub fn largest(&self) -> f64 {
        let larger = |most: f64, number: f64| most.max(number.abs());
        match self {
            Operand::Loaded(array) => {
                let floats = (array as &dyn std::any::Any).downcast_ref::<ArrayD<f64>>();
                floats.into_iter().flatten().copied().fold(0.0, larger)
            }
            Operand::Mapped(mapped @ Mapped { header, meaning, .. }) => {
                let numbers = mapped.numbers().chunks_exact(header.dtype.bytes);
                numbers.map(|stored| header.convert(stored, *meaning)).fold(0.0, larger)
            }
        }
    }
}

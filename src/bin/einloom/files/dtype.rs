//! NumPy's numeric types, and their promotion.

use anyhow::{Result, bail};
use npyz::{DType, Endianness, TypeChar};

/// In the order of promotion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Bool,
    Unsigned,
    Signed,
    Float,
    Complex,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dtype {
    pub kind: Kind,
    pub bytes: usize,
}

impl Dtype {
    /// The type, and whether it is stored big-endian.
    pub fn of(dtype: &DType) -> Result<(Dtype, bool)> {
        let DType::Plain(plain) = dtype else { bail!("it is a structured array, and only numbers can be contracted") };
        let kind = match (plain.type_char(), plain.size_field()) {
            (TypeChar::Bool, 1) => Kind::Bool,
            (TypeChar::Uint, 1 | 2 | 4 | 8) => Kind::Unsigned,
            (TypeChar::Int, 1 | 2 | 4 | 8) => Kind::Signed,
            (TypeChar::Float, 2 | 4 | 8) => Kind::Float,
            (TypeChar::Complex, 8 | 16) => Kind::Complex,
            (TypeChar::Float | TypeChar::Complex, _) => {
                bail!("it is a long double array ({plain}): save it as float64 or complex128")
            }
            (other, _) => {
                let name = match other {
                    TypeChar::Object => "an object",
                    TypeChar::ByteStr | TypeChar::UnicodeStr => "a string",
                    TypeChar::DateTime | TypeChar::TimeDelta => "a date or time",
                    _ => "a raw data",
                };
                bail!("it is {name} array ({plain}), and only numbers can be contracted")
            }
        };
        Ok((Dtype { kind, bytes: plain.size_field() as usize }, plain.endianness() == Endianness::Big))
    }

    /// NumPy's `result_type`, but with bool widened to int64 and float16 to float32.
    pub fn promote(all: &[Dtype]) -> Dtype {
        let kind = all.iter().map(|dtype| dtype.kind).max().unwrap_or(Kind::Float);
        let widest = |needs: fn(&Dtype) -> usize| all.iter().map(needs).max().unwrap_or(8);
        let real = widest(|dtype| match dtype.kind {
            Kind::Float => dtype.bytes.max(4),
            Kind::Complex => dtype.bytes / 2,
            _ => (2 * dtype.bytes).clamp(4, 8),
        });
        match (kind, widest(|dtype| dtype.bytes * if dtype.kind == Kind::Unsigned { 2 } else { 1 })) {
            (Kind::Bool, _) => Dtype { kind: Kind::Signed, bytes: 8 },
            (Kind::Unsigned, signed) => Dtype { kind, bytes: signed / 2 },
            (Kind::Signed, signed @ ..=8) => Dtype { kind, bytes: signed },
            (Kind::Complex, _) => Dtype { kind, bytes: 2 * real },
            _ => Dtype { kind: Kind::Float, bytes: real },
        }
    }

    pub fn is_integer(self) -> bool {
        [Kind::Unsigned, Kind::Signed].contains(&self.kind)
    }

    /// The little-endian type string.
    pub fn descr(self) -> String {
        let order = if self.bytes == 1 { '|' } else { '<' };
        format!("{order}{}{}", ['b', 'u', 'i', 'f', 'c'][self.kind as usize], self.bytes)
    }

    /// The bytes of one real number.
    pub fn part_bytes(self) -> usize {
        if self.kind == Kind::Complex { self.bytes / 2 } else { self.bytes }
    }

    /// One little-endian real number as an integer, wrapped to 64 bits, and as a float.
    pub fn real(self, bytes: &[u8]) -> (i64, f64) {
        let bits = bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
        let unused = 64 - 8 * bytes.len();
        let signed = (bits << unused) as i64 >> unused;
        match (self.kind, bytes.len()) {
            (Kind::Bool, _) => (i64::from(bits != 0), f64::from(bits != 0)),
            (Kind::Unsigned, _) => (bits as i64, bits as f64),
            (Kind::Signed, _) => (signed, signed as f64),
            (_, 2) => (0, einloom::half::f16::from_bits(bits as u16).to_f64()),
            (_, 4) => (0, f32::from_bits(bits as u32).into()),
            _ => (0, f64::from_bits(bits)),
        }
    }
}

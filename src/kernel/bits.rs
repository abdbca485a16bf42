//! Products of matrices of truth values, with a bit for each column.

use multiversion::multiversion;

use super::address::{Line, TermOffsets};
use super::micro::{Beta, Scale};

/// The columns that are taken at a time. Their bits fill two registers of AVX2.
pub(crate) const BIT_COLUMNS: usize = 512;
/// A bit for each of those columns.
pub(crate) type Bits = [u64; BIT_COLUMNS / 64];

/// The lowest bit of each byte.
const LOWEST: u64 = 0x0101_0101_0101_0101;

/// The lowest bit of each byte says whether that byte was other than 0.
#[inline(always)]
fn truths(bytes: u64) -> u64 {
    let seven = LOWEST * 0x7f;
    ((((bytes & seven) + seven) | bytes) >> 7) & LOWEST
}

/// Evenly spaced truth values, at most [`BIT_COLUMNS`] of them.
#[derive(Clone, Copy)]
pub(crate) struct BitColumns {
    pub len: usize,
    pub stride: isize,
}

impl BitColumns {
    /// The bits of the values that start at `b`. Bit `n` of byte `i` in word `w` is for column `64 w + 8 n + i`.
    ///
    /// # Safety
    /// The values must be there.
    pub unsafe fn pack(self, b: *const u8) -> Bits {
        let mut bits = Bits::default();
        for (group, first) in (0..self.len).step_by(8).enumerate() {
            let bytes = match self.stride == 1 && first + 8 <= self.len {
                true => b.add(first).cast::<[u8; 8]>().read(),
                false => std::array::from_fn(|at| match first + at {
                    column if column < self.len => *b.offset(column as isize * self.stride),
                    _ => 0,
                }),
            };
            bits[group / 8] |= truths(u64::from_ne_bytes(bytes)) << (group % 8);
        }
        bits
    }

    /// Writes sums to the values that start at `c`, which are neighbours. They are or-ed to those if it `keeps` them.
    #[inline(always)]
    unsafe fn store(self, sums: Bits, c: *mut u8, keeps: bool) {
        for (group, first) in (0..self.len).step_by(8).enumerate() {
            let (new, c, mut old) = ((sums[group / 8] >> (group % 8)) & LOWEST, c.add(first), [0; 8]);
            let len = self.len - first;
            match (keeps, len >= 8) {
                (true, true) => old = c.cast::<[u8; 8]>().read(),
                (true, false) => c.copy_to_nonoverlapping(old.as_mut_ptr(), len),
                (false, _) => {}
            }
            let bytes = (new | truths(u64::from_ne_bytes(old))).to_ne_bytes();
            match len >= 8 {
                true => c.cast::<[u8; 8]>().write(bytes),
                false => c.copy_from_nonoverlapping(bytes.as_ptr(), len),
            }
        }
    }
}

/// The terms of a block, with the bits of `b` for each.
pub(crate) struct PackedBits<'a> {
    pub terms: &'a [TermOffsets],
    pub bits: &'a [Bits],
    pub columns: BitColumns,
}

impl PackedBits<'_> {
    /// `c = alpha * sum(a * b) + beta * c` for some rows.
    ///
    /// # Safety
    /// The rows and terms must be inside `a` and `c`, in which the columns must be neighbours. `scale` must be of truth
    /// values.
    pub unsafe fn multiply(&self, a: *const u8, c: *mut u8, rows: &[Line], scale: Scale) {
        let keeps = match scale.beta {
            Beta::Zero => false,
            Beta::One => true,
            Beta::Value(beta) => *beta != 0,
        };
        let bits = if scale.alpha.is_none_or(|alpha| *alpha != 0) { self.bits } else { &[] };
        for row in rows {
            let sums = sums(self.terms, bits, |term| *a.offset(row.input + term.a));
            self.columns.store(sums, c.offset(row.output), keeps);
        }
    }
}

/// The "or" of the bits of those terms whose factor is other than 0.
#[multiversion(targets("x86_64+avx2"))]
fn sums(terms: &[TermOffsets], bits: &[Bits], factor: impl Fn(&TermOffsets) -> u8) -> Bits {
    let mut sums = Bits::default();
    for (term, bits) in terms.iter().zip(bits) {
        // All ones or all zeros. A branch would seldom be foreseen.
        let mask = (-i64::from(factor(term)) >> 8) as u64;
        for (sum, bits) in sums.iter_mut().zip(bits) {
            *sum |= bits & mask;
        }
    }
    sums
}

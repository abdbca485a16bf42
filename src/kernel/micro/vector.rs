//! Up to one register of a block's rows.

use crate::kernel::address::{Inputs, Offsets};
use crate::kernel::simd::Simd;

/// Up to one register of consecutive rows of a block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Vector {
    /// The offsets of its first row.
    pub at: Offsets,
    /// Its real numbers.
    pub lanes: u32,
    /// The number of its first row within the block.
    pub row: u32,
}

/// Complex sums of products `a * b`, from the sums of the products of like parts and of unlike parts, `a * swapped b`.
/// Summed apart, these give exact conjugates when `a` and `b` change places.
#[inline(always)]
pub(super) unsafe fn complex_sums<V: Simd>(like: V, unlike: V, conjugate: Inputs<bool>) -> V {
    let one: V::Real = num_traits::one();
    let sign = conjugate.map(|is_conjugated| if is_conjugated { -one } else { one });
    let (by_real, by_imaginary) = like.exchange(unlike, 1);
    by_imaginary.mul_add(V::pairs(-sign.a * sign.b, sign.a), by_real.mul(V::pairs(one, sign.b)))
}

/// Reads `lanes` lanes, conjugated if `conjugator` says so.
#[inline(always)]
pub(super) unsafe fn read<V: Simd, const G: usize>(from: *const u8, lanes: usize, conjugator: V) -> V {
    let value = if V::CHEAP_MASKS || lanes < V::LANES { V::load_first(from, lanes) } else { V::load(from) };
    if G == 2 { value.mul(conjugator) } else { value }
}

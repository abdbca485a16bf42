//! Up to one register of a block's rows.

use crate::kernel::address::Offsets;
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

/// Reads `lanes` lanes, conjugated if `conjugator` says so.
#[inline(always)]
pub(super) unsafe fn read<V: Simd, const G: usize>(from: *const u8, lanes: usize, conjugator: V) -> V {
    let value = if V::CHEAP_MASKS || lanes < V::LANES { V::load_first(from, lanes) } else { V::load(from) };
    if G == 2 { value.mul(conjugator) } else { value }
}

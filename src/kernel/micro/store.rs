//! Writing finished sums to `c`.

use super::vector::Vector;
use crate::kernel::address::{C, Line};
use crate::kernel::arithmetic::Arithmetic;
use crate::kernel::simd::{MAX_LANES, Simd};

/// What becomes of the old value of `c`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Beta {
    Zero,
    One,
    /// The address of an element.
    Value(*const u8),
}

/// The factors of `c = alpha * sum + beta * c`.
#[derive(Clone, Copy)]
pub(crate) struct Scale {
    /// The address of an element; `None` is one.
    pub alpha: Option<*const u8>,
    pub beta: Beta,
}

// SAFETY: the addresses are of elements, which are `Sync`, and are only read.
unsafe impl Sync for Scale {}

impl Scale {
    pub const OVERWRITE: Scale = Scale { alpha: None, beta: Beta::Zero };

    /// Whether the sums are stored as they are.
    #[inline(always)]
    pub fn overwrites(self) -> bool {
        self.alpha.is_none() && self.beta == Beta::Zero
    }

    /// The scale for one block of a sum: blocks after the first add to it.
    #[inline(always)]
    pub fn for_block(self, block: usize) -> Scale {
        if block == 0 { self } else { Scale { beta: Beta::One, ..self } }
    }
}

/// See [`finish`].
pub(crate) type Finish = unsafe fn(*const u8, &[Vector], *mut u8, &Store);

/// How a block's vectors reach `c`.
#[derive(Clone, Copy)]
pub(crate) struct Store<'a> {
    pub scale: Scale,
    /// Each row's offset in `c`; empty if every vector is contiguous there.
    pub scatter: &'a [isize],
    pub finish: Finish,
}

impl Store<'_> {
    /// Whether a kernel can store or add its registers as they are, without [`finish`].
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        self.scatter.is_empty() && self.scale.alpha.is_none() && !matches!(self.scale.beta, Beta::Value(_))
    }
}

/// Scales and writes the registers that are stored in a row at `values`, one for each of `vectors`.
#[inline(always)]
pub(in crate::kernel) unsafe fn finish<V: Simd, S: Arithmetic, const G: usize>(
    values: *const u8,
    vectors: &[Vector],
    c: *mut u8,
    store: &Store,
) {
    let Scale { alpha, beta } = store.scale;
    for (index, vector) in vectors.iter().enumerate() {
        let (from, lanes) = (values.add(index * size_of::<V>()), vector.lanes as usize);
        if store.scatter.is_empty() {
            combine::<V, S, G>(V::load(from), c.offset(vector.at[C]), lanes, store.scale);
            continue;
        }
        let rows = store.scatter.get_unchecked(vector.row as usize..).get_unchecked(..lanes / G);
        let from = from.cast::<[V::Real; G]>();
        let place = |row: isize| c.offset(row).cast::<[V::Real; G]>();
        match (alpha, beta) {
            (None, Beta::Zero) => rows.iter().enumerate().for_each(|(lane, &row)| place(row).write(*from.add(lane))),
            (None, Beta::One) => {
                for (lane, &row) in rows.iter().enumerate() {
                    for part in 0..G {
                        (*place(row))[part] = S::add_numbers::<V>((*place(row))[part], (*from.add(lane))[part]);
                    }
                }
            }
            _ => {
                let mut old = [[num_traits::zero::<V::Real>(); G]; MAX_LANES];
                if beta != Beta::Zero {
                    rows.iter().zip(&mut old).for_each(|(&row, old)| *old = *place(row));
                }
                combine::<V, S, G>(V::load(from.cast()), old.as_mut_ptr().cast(), V::LANES, store.scale);
                rows.iter().zip(old).for_each(|(&row, new)| place(row).write(new));
            }
        }
    }
}

/// `c = alpha * sum + beta * c` on the first `lanes` lanes.
#[inline(always)]
pub(super) unsafe fn combine<V: Simd, S: Arithmetic, const G: usize>(
    mut sum: V,
    c: *mut u8,
    lanes: usize,
    scale: Scale,
) {
    if let Some(alpha) = scale.alpha {
        sum = S::mul_add::<V, G>(sum, V::splat_element::<G>(alpha), S::zero());
    }
    match scale.beta {
        Beta::Zero => {}
        Beta::One => sum = S::add(sum, V::load_first(c, lanes)),
        Beta::Value(beta) => sum = S::mul_add::<V, G>(V::load_first(c, lanes), V::splat_element::<G>(beta), sum),
    }
    sum.store_first(c, lanes);
}

/// See [`store_partial`].
pub(in crate::kernel) type StorePartial = unsafe fn(*const u8, &[(*mut u8, usize)], &[Line], bool);

/// Stores or adds a tile whose registers lie column by column at `sums`. Each row is its address and its lanes. It goes
/// row by row, so that the branches of a partial store repeat.
///
/// # Safety
/// The contract of [`micro`](super), with a register at `sums` for each row and column.
#[inline(always)]
pub(in crate::kernel) unsafe fn store_partial<V: Simd, S: Arithmetic>(
    sums: *const u8,
    rows: &[(*mut u8, usize)],
    columns: &[Line],
    add: bool,
) {
    for (i, &(c, lanes)) in rows.iter().enumerate() {
        for (j, column) in columns.iter().enumerate() {
            let (sum, to) =
                (V::load(sums.add((j * rows.len() + i) * size_of::<V>())), c.wrapping_offset(column.output));
            let sum = if add { S::add(sum, V::load_first(to, lanes)) } else { sum };
            sum.store_first(to, lanes);
        }
    }
}

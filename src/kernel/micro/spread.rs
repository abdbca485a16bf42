//! Moving a group of entries between a tensor and a buffer, where each element of an entry has a *slot* that holds it
//! for the whole group. So the entries lie along the lanes, however short their rows are.
//!
//! Rows are moved in *pieces* of at most 16 bytes. A register is filled with pieces of several entries, and is then
//! transposed only within those 16 bytes, where shuffles are cheapest. Wider pieces would mostly be wasted on rows of
//! two or three elements.

use super::pack::Move;
use crate::kernel::prefetch::request;
use crate::kernel::simd::{MAX_LANES, Simd, transpose_squares, unroll};
use crate::platform::LINE;

/// The most bytes in a piece.
pub(crate) const PIECE_BYTES: usize = 16;
/// Pieces have 1, 2 or 4 elements.
pub(crate) const PIECE_SIZES: usize = 3;

/// The registers in a slot, which have `width` bytes. So many sums side by side hide the latency of a multiply-add and
/// repay starting a group, and the slots of a few 3 x 3 matrices take only a part of the first-level cache.
pub(crate) const fn slot_vectors(width: usize) -> usize {
    if width < 64 { 8 } else { 4 }
}

/// How one tensor's entries are moved. A [`Move`] is from an offset in the entry to a slot.
#[derive(Clone, Default)]
pub(crate) struct Spread {
    /// From one entry to the next.
    pub stride: isize,
    /// `pieces[k]` have `2^k` elements, which go to neighbouring slots. Pieces may overlap.
    pub pieces: [Vec<Move>; PIECE_SIZES],
    /// How far ahead of a group the tensor is requested. It is zero if the entries do not fill their cache lines.
    pub ahead: isize,
}

/// Where a group is, and how many entries it has.
#[derive(Clone, Copy)]
pub(in crate::kernel) struct Group {
    pub tensor: *mut u8,
    pub buffer: *mut u8,
    pub entries: usize,
}

/// Moves pieces of `H` lanes, in elements of `G` lanes. `next` is the next cache line to request.
#[inline(always)]
unsafe fn move_pieces<V: Simd, const G: usize, const H: usize, const TO_BUFFER: bool>(
    Group { tensor, buffer, .. }: Group,
    spread: &Spread,
    next: &mut *const u8,
) {
    let (elements, entries, stride) = (H / G, V::LANES / G, spread.stride);
    let vectors = slot_vectors(size_of::<V>());
    for piece in &spread.pieces[elements.ilog2() as usize] {
        for _ in 0..(vectors * size_of::<V>() * elements).div_ceil(LINE) {
            request::<1>(*next);
            *next = next.wrapping_add(if spread.ahead == 0 { 0 } else { LINE });
        }
        let (mut first, slots) = (tensor.offset(piece.from), buffer.offset(piece.to));
        for vector in 0..vectors {
            let slot = |element: usize| slots.add((element * vectors + vector) * size_of::<V>());
            // Register `row` has the pieces of every entry whose number is `row`, modulo the elements in a piece.
            let (mut places, mut rows) = ([first.cast_const(); MAX_LANES], [V::zero(); MAX_LANES]);
            unroll!(at < V::LANES / H => { places[at] = first.wrapping_offset((at * elements) as isize * stride) });
            if const { TO_BUFFER } {
                unroll!(row < H / G => { rows[row] = V::gather::<H>(&places, row as isize * stride).joined() });
                transpose_squares::<V, G, H>(&mut rows);
                unroll!(row < H / G => { rows[row].store(slot(row)) });
            } else {
                unroll!(row < H / G => { rows[row] = V::load(slot(row)) });
                transpose_squares::<V, G, H>(&mut rows);
                unroll!(row < H / G => { rows[row].scatter::<H>(&places, row as isize * stride) });
            }
            first = first.wrapping_offset(entries as isize * stride);
        }
    }
}

/// Moves a group that is not full, element by element. In the buffer, copies of its last entry fill it.
#[inline(always)]
unsafe fn move_elements<V: Simd, const G: usize, const TO_BUFFER: bool>(group: Group, spread: &Spread) {
    let slot_len = slot_vectors(size_of::<V>()) * V::LANES / G;
    for (size, pieces) in spread.pieces.iter().enumerate() {
        for piece in pieces {
            for at in 0..if TO_BUFFER { slot_len << size } else { group.entries << size } {
                let (entry, element) = (at >> size, at & ((1 << size) - 1));
                let row = group.tensor.offset(piece.from + entry.min(group.entries - 1) as isize * spread.stride);
                let in_tensor = row.cast::<[V::Real; G]>().add(element);
                let in_buffer = group.buffer.offset(piece.to).cast::<[V::Real; G]>().add(element * slot_len + entry);
                if TO_BUFFER { in_buffer.write(*in_tensor) } else { in_tensor.write(*in_buffer) }
            }
        }
    }
}

/// Moves one group to the buffer, or from it.
#[inline(always)]
pub(in crate::kernel) unsafe fn move_group<V: Simd, const G: usize, const TO_BUFFER: bool>(
    group: Group,
    spread: &Spread,
) {
    let (real, vectors) = (size_of::<V::Real>(), slot_vectors(size_of::<V>()));
    if group.entries < vectors * V::LANES / G {
        return move_elements::<V, G, TO_BUFFER>(group, spread);
    } else if spread.stride == (G * real) as isize {
        for piece in &spread.pieces[0] {
            let (tensor, slot) = (group.tensor.offset(piece.from), group.buffer.offset(piece.to));
            for skip in (0..vectors).map(|vector| vector * size_of::<V>()) {
                if skip.is_multiple_of(LINE) {
                    request::<1>(tensor.wrapping_add(skip).wrapping_offset(spread.ahead));
                }
                let (from, to) = if TO_BUFFER { (tensor, slot) } else { (slot, tensor) };
                V::load(from.add(skip)).store(to.add(skip));
            }
        }
        return;
    }
    let mut next = group.tensor.wrapping_offset(spread.ahead).cast_const();
    if const { 4 * size_of::<V::Real>() <= PIECE_BYTES } {
        move_pieces::<V, G, 4, TO_BUFFER>(group, spread, &mut next);
    }
    move_pieces::<V, G, 2, TO_BUFFER>(group, spread, &mut next);
    if const { G == 1 } {
        move_pieces::<V, G, 1, TO_BUFFER>(group, spread, &mut next);
    }
}

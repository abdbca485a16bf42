//! A graph's [windows](crate::runtime::Window): their bytes, and their places after the intermediates.

use super::target::Target;
use crate::Semiring;
use crate::array::{Layout, Reading, piece_shape, scanned_shape};
use crate::platform::memory::ALIGN;
use crate::runtime::{Window, Windows};

/// A window is read or written in about so many pieces, so that a stream's own copies of one take little of a limit.
const PIECES: usize = 16;
/// The bytes in a piece. With fewer, the calls would take longer than the numbers, and with more it would leave the cache.
const FEWEST_PIECE_BYTES: usize = 32 << 10;
const MOST_PIECE_BYTES: usize = 4 << 20;
/// The copies of a piece that a stream may hold at one time: packed, unpacked, and in another type.
const COPIES: f64 = 3.0;

/// An array that has a window, with the layout of the block in that.
pub(super) struct Windowed<'a> {
    pub tensor: usize,
    /// The label of each axis.
    pub axes: &'a [usize],
    pub array: &'a Layout,
    pub block: Layout,
    /// The bytes in one of the block's numbers.
    pub size: usize,
    slots: f64,
}

impl Windowed<'_> {
    fn slot_bytes(&self) -> f64 {
        (self.block.stored() * self.size as f64 / ALIGN as f64).ceil() * ALIGN as f64
    }

    /// The bytes of the window.
    pub fn bytes(&self) -> f64 {
        self.slots * self.slot_bytes()
    }

    pub fn piece(&self) -> Vec<usize> {
        let bytes = (self.slot_bytes() as usize / PIECES).clamp(FEWEST_PIECE_BYTES, MOST_PIECE_BYTES);
        let stored =
            self.block.shape.iter().zip(&self.block.strides).map(|(&len, &stride)| if stride == 0 { 1 } else { len });
        piece_shape(&stored.collect::<Vec<_>>(), &self.array.chunks, bytes / self.size)
    }

    /// The bytes that its stream may take for itself, also while it is looked through before a run.
    fn transfer_bytes(&self, target: &Target) -> f64 {
        let bytes = |piece: Vec<usize>| piece.iter().map(|&len| len as f64).product::<f64>() * self.size as f64;
        let Reading { is_streamed, is_external, .. } = self.array.reading;
        // A stream of rescaled numbers is made after the look at the operand itself.
        let is_scanned =
            target.context.kernels.semiring != Semiring::SumProduct || (target.has_rescaling && is_external);
        let scanned = match is_streamed && is_scanned {
            true => bytes(scanned_shape(&self.array.shape, &self.array.chunks, self.size)),
            false => 0.0,
        };
        // Looking through it takes one more piece, where a run has its window.
        let copies = if is_external { COPIES } else { 0.0 };
        (copies * bytes(self.piece())).max((copies + 1.0) * scanned)
    }
}

/// The leaves that have windows, and then the writes.
pub(super) fn windowed(target: &Target) -> impl Iterator<Item = Windowed<'_>> {
    let graph = &target.graph;
    let arrays = graph.leaves().iter().map(|leaf| leaf.tensor).chain(graph.writes().iter().map(|write| write.tensor));
    arrays.filter_map(move |tensor| {
        let (block, (axes, array)) = (target.window_layout(tensor)?, target.array(tensor)?);
        let slots = graph.write(tensor).map_or(1.0, |write| target.slots(write));
        Some(Windowed { tensor, axes, array, block, size: target.size_of(tensor), slots })
    })
}

fn transfer_bytes(target: &Target) -> f64 {
    windowed(target).map(|one| one.transfer_bytes(target)).fold(0.0, f64::max)
}

/// The bytes that a program takes whatever its schedule: its carries, its windows, and its streams' own.
pub(super) fn fixed_bytes(target: &Target) -> f64 {
    target.all_carry_bytes() + windowed(target).map(|one| one.bytes()).sum::<f64>() + transfer_bytes(target)
}

/// The windows, which start at `arena_bytes` and move that past them.
pub(super) fn windows(target: &Target, arena_bytes: &mut usize) -> Windows {
    let (graph, mut all) =
        (&target.graph, Windows { transfer_bytes: transfer_bytes(target) as u64, ..Windows::default() });
    for one in windowed(target) {
        let sliced = |&label: &usize| graph.sliced().iter().position(|&own| own == label && graph.blocks(label) > 1);
        let layout = |variant: usize| target.with_graph(graph.variant(variant)).window_layout(one.tensor);
        let (number, list) = match graph.leaf(one.tensor) {
            Some(leaf) => (leaf, &mut all.leaves),
            None => (graph.write(one.tensor).expect("only an array has a window"), &mut all.writes),
        };
        list.push(Window {
            number,
            start: std::mem::replace(arena_bytes, *arena_bytes + one.bytes() as usize),
            slot_bytes: one.slot_bytes() as usize,
            labels: one.axes.iter().map(sliced).collect(),
            layouts: (0..graph.variants()).filter_map(layout).collect(),
            piece: one.piece(),
        });
    }
    all
}

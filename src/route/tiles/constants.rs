//! The packed blocks of an input that is the same in every run.

use rustc_hash::FxHashMap;

use crate::platform::memory::Buffer;

/// A block of an input: its address, and its variants.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct BlockKey {
    pub address: usize,
    pub batch: usize,
    /// That of its rows or its columns.
    pub lines: usize,
    pub depth: usize,
}

/// The bytes that finding a block takes in the table, spare capacity included.
const ENTRY_BYTES: usize = 96;

pub(super) struct PackedBlocks {
    buffer: Buffer,
    block_bytes: usize,
    numbers: FxHashMap<BlockKey, usize>,
}

impl PackedBlocks {
    /// Room for these blocks, in their order. It is taken from `room`. `None` if they do not fit.
    pub fn new(keys: impl Iterator<Item = BlockKey>, block_bytes: usize, room: &mut usize) -> Option<PackedBlocks> {
        let mut numbers = FxHashMap::default();
        for key in keys {
            let next = numbers.len();
            numbers.entry(key).or_insert(next);
        }
        let left = room.checked_sub(numbers.len().checked_mul(block_bytes + ENTRY_BYTES)?)?;
        let buffer = Buffer::new(numbers.len() * block_bytes)?;
        *room = left;
        Some(PackedBlocks { buffer, block_bytes, numbers })
    }

    pub fn keys(&self) -> impl Iterator<Item = BlockKey> {
        self.numbers.keys().copied()
    }

    #[inline]
    pub fn find(&self, key: BlockKey) -> Option<*mut u8> {
        self.numbers.get(&key).map(|number| self.buffer.start().wrapping_add(number * self.block_bytes))
    }
}

//! Which blocks an array has.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::OnceLock;

use rustc_hash::FxBuildHasher;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// All that a plan knows of an operand.
#[derive(Debug)]
pub(crate) struct Structure {
    sections: Vec<Vec<usize>>,
    /// The places of the blocks, end to end.
    places: Vec<u32>,
    count: usize,
    /// The axes as they lie in the largest block, the outermost first. Only speed depends on it.
    axis_order: Vec<usize>,
    /// Whether it is a dense array, whose one block may be cut as other operands are.
    is_dense: bool,
    hash: OnceLock<u64>,
    sorted: OnceLock<Vec<u32>>,
}

impl PartialEq for Structure {
    fn eq(&self, other: &Structure) -> bool {
        std::ptr::eq(self, other)
            || (self.has_blocks_of(other) && self.axis_order == other.axis_order && self.is_dense == other.is_dense)
    }
}

impl Hash for Structure {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(*self.hash.get_or_init(|| {
            let rest = FxBuildHasher.hash_one((&self.sections, self.count, &self.axis_order, self.is_dense));
            xxh3_64_with_seed(bytemuck::cast_slice(&self.places), rest)
        }));
    }
}

impl Structure {
    pub fn new(sections: Vec<Vec<usize>>, places: Vec<u32>, count: usize, axis_order: Vec<usize>) -> Structure {
        assert!(places.len() == count * sections.len() && axis_order.len() == sections.len());
        let (hash, sorted) = (OnceLock::new(), OnceLock::new());
        Structure { sections, places, count, axis_order, is_dense: false, hash, sorted }
    }

    pub(super) fn dense(shape: &[usize], axis_order: Vec<usize>) -> Structure {
        let sections = shape.iter().map(|&len| vec![len]).collect();
        Structure { is_dense: true, ..Structure::new(sections, vec![0; shape.len()], 1, axis_order) }
    }

    /// For each axis, the lengths of its sections.
    pub fn sections(&self) -> &[Vec<usize>] {
        &self.sections
    }

    pub fn shape(&self) -> Vec<usize> {
        self.sections.iter().map(|lengths| lengths.iter().sum()).collect()
    }

    pub fn rank(&self) -> usize {
        self.sections.len()
    }

    /// The number of blocks.
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn place(&self, block: usize) -> &[u32] {
        &self.places[block * self.rank()..][..self.rank()]
    }

    /// Each block's section along one axis.
    pub fn along(&self, axis: usize) -> Vec<u32> {
        self.places.chunks_exact(self.rank()).map(|place| place[axis]).collect()
    }

    pub fn axis_order(&self) -> &[usize] {
        &self.axis_order
    }

    pub fn is_dense(&self) -> bool {
        self.is_dense
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.places[..]) + self.sections.iter().map(|lengths| size_of_val(&lengths[..])).sum::<usize>()
    }

    /// Whether it has the same sections, and the same blocks in the same order.
    pub fn has_blocks_of(&self, other: &Structure) -> bool {
        self.count == other.count && self.sections == other.sections && self.places == other.places
    }

    /// For each axis, the index at which each section starts.
    pub fn section_starts(&self) -> Vec<Vec<usize>> {
        let advance = |start: &mut usize, len: &usize| Some(std::mem::replace(start, *start + len));
        self.sections.iter().map(|lengths| lengths.iter().scan(0, advance).collect()).collect()
    }

    /// The blocks in the order of their places.
    fn sorted(&self) -> &[u32] {
        self.sorted.get_or_init(|| {
            let columns: Vec<Vec<u32>> = (0..self.rank()).map(|axis| self.along(axis)).collect();
            let axes = columns.iter().zip(&self.sections).map(|(column, lengths)| (&column[..], lengths.len()));
            sorted_by_sections((0..self.count as u32).collect(), &axes.collect::<Vec<_>>())
        })
    }

    /// The block at a place.
    pub fn find(&self, place: &[u32]) -> Option<usize> {
        let at = self.sorted().binary_search_by(|&block| self.place(block as usize).cmp(place)).ok()?;
        Some(self.sorted()[at] as usize)
    }

    /// A block whose place another has too.
    pub fn repeated(&self) -> Option<usize> {
        // Blocks mostly come sorted, by their first axis or by their last.
        let neighbours = || (1..self.count).map(|block| (self.place(block - 1), self.place(block)));
        if neighbours().all(|(one, next)| one < next)
            || neighbours().all(|(one, next)| one.iter().rev().lt(next.iter().rev()))
        {
            return None;
        }
        let is_repeated = |pair: &&[u32]| self.place(pair[0] as usize) == self.place(pair[1] as usize);
        self.sorted().windows(2).find(is_repeated).map(|pair| pair[0] as usize)
    }
}

/// Sorts blocks by their places, in linear time. Each axis is every block's section on it, and the number of sections.
pub(crate) fn sorted_by_sections(mut blocks: Vec<u32>, axes: &[(&[u32], usize)]) -> Vec<u32> {
    let (mut sorted, mut next) = (vec![0; blocks.len()], Vec::new());
    for &(column, sections) in axes.iter().rev().filter(|(_, sections)| *sections > 1) {
        next.clear();
        next.resize(sections + 1, 0u32);
        blocks.iter().for_each(|&block| next[column[block as usize] as usize + 1] += 1);
        (1..sections).for_each(|section| next[section] += next[section - 1]);
        for &block in &blocks {
            let at = &mut next[column[block as usize] as usize];
            sorted[*at as usize] = block;
            *at += 1;
        }
        std::mem::swap(&mut blocks, &mut sorted);
    }
    blocks
}

//! The pieces in which a stream is read or written.

use std::ops::Range;

use super::halt::{Halt, unless_halted};

/// The bytes of a piece where a whole array is looked through. A call into a file library takes about as long as they do.
pub(super) const SCANNED_BYTES: usize = 64 << 10;

/// The shape of the pieces for a block: as many whole `chunks` as make at most `most` elements, but at least one. They
/// reach along the last axes first. Without chunks, such pieces follow each other in row-major order.
pub(crate) fn piece_shape(block: &[usize], chunks: &[usize], most: usize) -> Vec<usize> {
    let chunk = |axis: usize| chunks.get(axis).copied().unwrap_or(1).min(block[axis]).max(1);
    let mut piece: Vec<usize> = (0..block.len()).map(chunk).collect();
    for axis in (0..block.len()).rev() {
        let room = most / piece.iter().fold(1, |elements: usize, &len| elements.saturating_mul(len));
        piece[axis] = (piece[axis] * room.max(1)).min(block[axis].max(1));
        if piece[axis] < block[axis] {
            break;
        }
    }
    piece
}

type VisitPiece<'a> = &'a mut dyn FnMut(&[Range<usize>]) -> Result<(), Halt>;

/// Calls `visit` with the ranges of each piece of a block, in row-major order. A piece that does not reach the end of the
/// block ends where a chunk does.
pub(super) fn each_piece_of(
    block: &[Range<usize>],
    piece: &[usize],
    chunks: &[usize],
    visit: VisitPiece,
) -> Result<(), Halt> {
    if block.iter().any(Range::is_empty) {
        return Ok(());
    }
    let from = |axis: usize, start: usize| {
        let (end, chunk) = (start.saturating_add(piece[axis]), chunks.get(axis).copied().unwrap_or(1));
        start..if end >= block[axis].end {
            block[axis].end
        } else {
            Some(end - end % chunk).filter(|&end| end > start).unwrap_or(end)
        }
    };
    let mut ranges: Vec<Range<usize>> = (0..block.len()).map(|axis| from(axis, block[axis].start)).collect();
    loop {
        unless_halted()?;
        visit(&ranges)?;
        let Some(moving) = (0..block.len()).rfind(|&axis| ranges[axis].end < block[axis].end) else { return Ok(()) };
        ranges[moving] = from(moving, ranges[moving].end);
        (moving + 1..block.len()).for_each(|axis| ranges[axis] = from(axis, block[axis].start));
    }
}

#[test]
fn pieces_cover_a_block_once_and_keep_to_chunks() {
    let (block, chunks) = ([3..14, 0..9], [4, 5]);
    let (piece, mut found) = (piece_shape(&[11, 9], &chunks, 40), Vec::new());
    each_piece_of(&block, &piece, &chunks, &mut |ranges| {
        found.push(ranges.to_vec());
        Ok(())
    })
    .unwrap();
    assert_eq!(found, [[3..4, 0..9], [4..8, 0..9], [8..12, 0..9], [12..14, 0..9]]);
    assert_eq!(piece_shape(&[7, 6, 5], &[], 12), [1, 2, 5]);
    assert_eq!(piece_shape(&[7, 6, 5], &[7, 1, 9], 3), [7, 1, 5]);
}

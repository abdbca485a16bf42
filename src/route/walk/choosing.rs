//! Some walkers make one choice.

use std::ops::Range;

use super::choice::{Choice, advance};
use super::picking::sum_blocks;
use super::space::{LONGEST, Offsets, Pattern, Stretch, moved};
use super::table::Table;
use super::terms::Segment;
use super::walkers::Columns;
use crate::platform::is_interrupted;

/// The most walkers that move together.
pub(super) const TOGETHER: usize = 128;
/// The stretches that a walker reads between two looks for an interruption.
const UNCHECKED: usize = 64;

/// Which of a choice's dice are for what. Each stretch has its own, from the last of these on.
const FOR_TERMS: usize = 0;
const FOR_BLOCKS: usize = 1;
const FOR_STRETCHES: usize = 2;

/// One thread's lists.
pub(super) struct Room {
    pattern: Pattern,
    terms: [f64; LONGEST],
    /// For each walker: the terms that it picks from, and the number of the first among all summed values.
    segments: [Segment; TOGETHER],
    numbers: [usize; TOGETHER],
    /// Where its known labels lie in each factor, and among a table's rows.
    offsets: [[isize; TOGETHER]; 2],
    rows: [isize; TOGETHER],
}

impl Room {
    pub fn new() -> Room {
        let (segments, offsets) = ([Segment::default(); _], [[0; _]; 2]);
        Room { pattern: Pattern::new(), terms: [0.0; _], segments, numbers: [0; _], offsets, rows: [0; _] }
    }
}

/// A walker reads all stretches, and picks one by its sum.
///
/// # Safety
/// `start` must be where values of the known labels lie, and the room's pattern that of the summed ones.
unsafe fn pick_stretch(choice: &Choice, walker: usize, start: Offsets, room: &mut Room) -> Stretch {
    let (mut total, mut picked, mut sum) = (choice.picking.empty_sum(), 0, [0.0]);
    for number in (0..choice.summed.stretches).take_while(|number| number % UNCHECKED != 1 || !is_interrupted()) {
        let Stretch { start: own, len, .. } = choice.summed.stretch(number);
        choice.terms.write(
            &room.pattern,
            &[Segment { start: moved(start, 1, own), from: 0, len }],
            len,
            &mut room.terms,
        );
        sum_blocks(choice.picking, &mut room.terms[..len], len, &mut sum);
        if choice.picking.replaces(&mut total, sum[0], || choice.dice.part(FOR_STRETCHES + number).uniform(walker)) {
            picked = number;
        }
    }
    choice.summed.stretch(picked)
}

/// Gives at most [`TOGETHER`] walkers their indices for the summed labels.
///
/// # Safety
/// Nothing else may use those walkers meanwhile. The table must be the choice's own.
pub(super) unsafe fn choose(
    choice: &Choice,
    table: Option<&Table>,
    columns: &Columns,
    walkers: Range<usize>,
    room: &mut Room,
) {
    let (count, summed) = (walkers.len(), &choice.summed);
    let (block, mut rows) = (table.map_or(summed.stretch_len, Table::block), 1);
    room.offsets.iter_mut().chain([&mut room.rows]).for_each(|offsets| offsets[..count].fill(0));
    for axis in &choice.known {
        let indices = columns.part(axis.label, &walkers);
        for side in (0..2).filter(|&side| block > 1 && axis.strides[side] != 0) {
            advance(&mut room.offsets[side], indices, axis.len, axis.strides[side]);
        }
        if table.is_some() {
            advance(&mut room.rows, indices, axis.len, rows);
            rows *= axis.len as isize;
        }
    }
    if block > 1 {
        summed.draw(&mut room.pattern);
    }

    let dice = choice.dice.part(FOR_BLOCKS);
    for (at, walker) in walkers.clone().enumerate() {
        let start = [room.offsets[0][at], room.offsets[1][at]];
        let (stretch, from) = match table {
            Some(table) => table.pick(summed, room.rows[at] as usize, || dice.uniform(walker)),
            None if summed.stretches == 1 => (summed.stretch(0), 0),
            None => (pick_stretch(choice, walker, start, room), 0),
        };
        room.segments[at] = Segment { start: moved(start, 1, stretch.start), from, len: block.min(stretch.len - from) };
        room.numbers[at] = stretch.first + from;
    }

    let (dice, batch) = (choice.dice.part(FOR_TERMS), LONGEST / block);
    for first in (0..count).step_by(batch).filter(|_| block > 1) {
        let segments = &room.segments[first..count.min(first + batch)];
        choice.terms.write(&room.pattern, segments, block, &mut room.terms);
        for ((at, segment), terms) in (first..).zip(segments).zip(room.terms.chunks_mut(block)) {
            room.numbers[at] += choice.picking.pick(&mut terms[..segment.len], || dice.uniform(walkers.start + at));
        }
    }

    let Some((last, inner)) = summed.axes.split_last() else { return };
    for axis in inner {
        for (index, number) in columns.part(axis.label, &walkers).iter_mut().zip(&mut room.numbers) {
            (*index, *number) = (*number % axis.len, *number / axis.len);
        }
    }
    columns.part(last.label, &walkers).copy_from_slice(&room.numbers[..count]);
}

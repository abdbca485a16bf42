//! Some walkers make one choice.

use std::ops::Range;

use super::choice::{Choice, advance};
use super::picking::{TOGETHER, sum_blocks};
use super::space::{LONGEST, Offsets, Pattern, Stretch, moved};
use super::table::Table;
use super::terms::Segment;
use super::walkers::Columns;
use crate::platform::is_interrupted;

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
    /// Where its known labels lie in each factor, and where its row starts in a table.
    offsets: [[isize; TOGETHER]; 2],
    rows: [isize; TOGETHER],
    positions: [usize; TOGETHER],
}

impl Room {
    pub fn new() -> Room {
        let (segments, offsets) = ([Segment::default(); _], [[0; _]; 2]);
        Room {
            pattern: Pattern::new(),
            terms: [0.0; _],
            segments,
            numbers: [0; _],
            offsets,
            rows: [0; _],
            positions: [0; _],
        }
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

/// Each walker picks one of the at most `block` terms of its segment, and adds its position to its number.
///
/// # Safety
/// The segments must lie inside the factors, and the room's pattern be that of the summed labels.
unsafe fn pick_terms(choice: &Choice, block: usize, walkers: &Range<usize>, room: &mut Room) {
    let (dice, picking, batch) = (choice.dice.part(FOR_TERMS), choice.picking, TOGETHER.min(LONGEST / block));
    for (first, segments) in (0..).step_by(batch).zip(room.segments[..walkers.len()].chunks(batch)) {
        let (terms, positions) = (&mut room.terms[..segments.len() * block], &mut room.positions[..segments.len()]);
        choice.terms.write(&room.pattern, segments, block, terms);
        for (at, (segment, position)) in segments.iter().zip(&mut *positions).enumerate() {
            *position = at * block;
            if segment.len < block {
                terms[*position..][segment.len..block].fill(picking.empty_sum());
            }
        }
        picking.prepare(terms, block);
        picking.pick(terms, block, positions, dice.starting_at(walkers.start + first));
        for (at, (number, segment)) in room.numbers[first..].iter_mut().zip(segments).enumerate() {
            *number += (positions[at] - at * block).min(segment.len - 1);
        }
    }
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
    let (block, mut pitch) = (table.map_or(summed.stretch_len, Table::block), table.map_or(0, Table::blocks));
    room.offsets.iter_mut().filter(|_| block > 1).for_each(|offsets| offsets[..count].fill(0));
    room.rows[..count].fill(0);
    for axis in &choice.known {
        let indices = columns.part(axis.label, &walkers);
        for side in (0..2).filter(|&side| block > 1 && axis.strides[side] != 0) {
            advance(&mut room.offsets[side], indices, axis.len, axis.strides[side]);
        }
        if table.is_some() {
            advance(&mut room.rows, indices, axis.len, pitch as isize);
            pitch *= axis.len;
        }
    }
    if block > 1 {
        summed.draw(&mut room.pattern);
    }

    if let Some(table) = table {
        let dice = choice.dice.part(FOR_BLOCKS).starting_at(walkers.start);
        table.pick(&room.rows[..count], &mut room.numbers[..count], dice);
    }
    // Where a table has a block for each value, their numbers are the same.
    if table.is_none() || block > 1 || summed.stretches > 1 {
        for (at, walker) in walkers.clone().enumerate() {
            let start = [room.offsets[0][at], room.offsets[1][at]];
            let (stretch, from) = match table {
                Some(table) => table.locate(summed, room.numbers[at]),
                None if summed.stretches == 1 => (summed.stretch(0), 0),
                None => (pick_stretch(choice, walker, start, room), 0),
            };
            let len = block.min(stretch.len - from);
            room.segments[at] = Segment { start: moved(start, 1, stretch.start), from, len };
            room.numbers[at] = stretch.first + from;
        }
    }
    if block > 1 {
        pick_terms(choice, block, &walkers, room);
    }

    let Some((last, inner)) = summed.axes.split_last() else { return };
    for axis in inner {
        let (pairs, len) = (columns.part(axis.label, &walkers).iter_mut().zip(&mut room.numbers), axis.len);
        match len.is_power_of_two().then(|| len.ilog2()) {
            Some(bits) => pairs.for_each(|(index, number)| (*index, *number) = (*number & (len - 1), *number >> bits)),
            None => pairs.for_each(|(index, number)| (*index, *number) = (*number % len, *number / len)),
        }
    }
    columns.part(last.label, &walkers).copy_from_slice(&room.numbers[..count]);
}

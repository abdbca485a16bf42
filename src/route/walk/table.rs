//! The sums of a step's terms by blocks, in a *row* for each combination of the known labels. A walker picks a block from
//! its row, and then computes only that block's terms.

use super::choice::Choice;
use super::dice::Dice;
use super::picking::{Picking, add_each, sum_blocks};
use super::sharing::Sharing;
use super::space::{LONGEST, Pattern, Space, Stretch, moved};
use super::terms::Segment;
use crate::array::Halt;

/// So few terms of all walkers together do not repay setting a table up.
const FEWEST_WALKED: f64 = 1024.0;
/// A block for each term spares the walkers a second choice. That is worth so many entries for each of them.
const ENTRIES_FOR_WALKER: f64 = 6.0;
/// What a table's entry costs, in terms that a walker computes.
const ENTRY_TERMS: f64 = 2.4;
/// What a walker's term costs in those of a table, where only the table can read the larger factor in its own order.
const SCATTERED_TERMS: f64 = 8.0;
/// The fewest neighbouring rows for which a table is filled across them.
const FEWEST_ACROSS: usize = 8;
/// The factors of a step with so few terms stay in the second-level cache, and can be read in any order.
const MOST_CACHED: f64 = 32768.0;
/// The most rows that are filled together, where each is one stretch with a block for each term.
const ROWS_TOGETHER: usize = 32;

/// How a table is cut and filled.
#[derive(Clone, Copy)]
pub(super) struct Blocking {
    /// The terms in a block, and the blocks in a stretch. The last of those may be shorter, or empty.
    block: usize,
    per_stretch: usize,
    /// Whether vectors run across rows, rather than along them.
    is_across: bool,
    /// The terms that filling it computes, and its size.
    pub terms: f64,
    pub bytes: f64,
}

impl Blocking {
    /// `None` where so many walkers are better off without a table, or it cannot be had in so many bytes.
    pub fn new(choice: &Choice, walkers: usize, most_bytes: u64) -> Option<Blocking> {
        let (Space { values, stretch_len, stretches, axes, .. }, walkers) = (&choice.summed, walkers as f64);
        let rows: f64 = choice.known.iter().map(|axis| axis.len as f64).product();
        let neighbours = choice.known.iter().scan(1, |run, axis| {
            (axis.strides[0] == *run as isize).then(|| *run *= axis.len)?;
            Some(*run)
        });
        let terms = rows * *values as f64;
        let is_across = choice.picking != Picking::ByLogarithms
            && terms > MOST_CACHED
            && axes.first()?.strides[0] != 1
            && neighbours.last() >= Some(FEWEST_ACROSS);
        let term_cost = if is_across { SCATTERED_TERMS } else { 1.0 };
        if walkers * (*values as f64) < FEWEST_WALKED || rows > term_cost * walkers {
            return None;
        }
        let most = (most_bytes as f64 / size_of::<f64>() as f64 / rows / *stretches as f64) as usize;
        let balanced = (ENTRY_TERMS * terms / (term_cost * walkers)).sqrt() as usize;
        let best = if terms <= ENTRIES_FOR_WALKER * walkers { 1 } else { balanced.max(1) };
        let block = stretch_len.div_ceil(stretch_len.div_ceil(best).min(most).max(1));
        let per_stretch = stretch_len.div_ceil(block);
        let bytes = rows * (per_stretch * stretches * size_of::<f64>()) as f64;
        (most > 0 && per_stretch * stretches > 1).then_some(Blocking { block, per_stretch, is_across, terms, bytes })
    }
}

pub(super) struct Table {
    blocking: Blocking,
    picking: Picking,
    /// The blocks in a row.
    blocks: usize,
    /// The blocks' sums, [prepared](Picking::prepare) row by row.
    entries: Vec<f64>,
}

/// The entries, while threads fill different ones.
struct Entries(*mut f64);

// SAFETY: each task writes its own entries.
unsafe impl Sync for Entries {}

/// A table that is being filled.
struct Filling<'a> {
    choice: &'a Choice<'a>,
    rows: Space,
    blocking: Blocking,
    blocks: usize,
    entries: Entries,
}

impl Filling<'_> {
    /// Each task writes the terms themselves in a stretch of rows. Those of a row must be one stretch.
    ///
    /// # Safety
    /// As for [`Filling::along`].
    unsafe fn whole(&self, tasks: &mut dyn Iterator<Item = usize>) {
        let (mut pattern, mut of_rows, len) = (Pattern::new(), Pattern::new(), self.blocks);
        self.choice.summed.draw(&mut pattern);
        self.rows.draw(&mut of_rows);
        for rows in tasks.map(|task| self.rows.stretch(task)) {
            for first in (0..rows.len).step_by(ROWS_TOGETHER) {
                let (mut segments, count) = ([Segment::default(); ROWS_TOGETHER], ROWS_TOGETHER.min(rows.len - first));
                for (row, segment) in (first..).zip(&mut segments[..count]) {
                    let start = moved(rows.start, 1, [of_rows.offsets[0][row], of_rows.offsets[1][row]]);
                    *segment = Segment { start, from: 0, len };
                }
                let out = std::slice::from_raw_parts_mut(self.entries.0.add((rows.first + first) * len), count * len);
                self.choice.terms.write(&pattern, &segments[..count], len, out);
            }
        }
    }

    /// Each task sums the blocks of one stretch in one row.
    ///
    /// # Safety
    /// The entries must be all rows' blocks, and no task may run twice.
    unsafe fn along(&self, tasks: &mut dyn Iterator<Item = usize>) {
        let (Choice { terms, summed, picking, .. }, Blocking { block, per_stretch, .. }) = (self.choice, self.blocking);
        let (mut pattern, mut found) = (Pattern::new(), [0.0; LONGEST]);
        summed.draw(&mut pattern);
        for task in tasks {
            let (row, Stretch { start, len, .. }) = (task / summed.stretches, summed.stretch(task % summed.stretches));
            let segment = Segment { start: moved(self.rows.offsets(row), 1, start), from: 0, len };
            terms.write(&pattern, &[segment], len, &mut found);
            let sums = std::slice::from_raw_parts_mut(self.entries.0.add(task * per_stretch), per_stretch);
            sum_blocks(*picking, &mut found[..len], block, sums);
        }
    }

    /// Each task sums one block in a stretch of rows.
    ///
    /// # Safety
    /// As for [`Filling::along`].
    unsafe fn across(&self, tasks: &mut dyn Iterator<Item = usize>) {
        let (Choice { terms, summed, picking, .. }, Blocking { block, per_stretch, .. }) = (self.choice, self.blocking);
        let (mut pattern, mut found, mut sums) = (Pattern::new(), [0.0; LONGEST], [0.0; LONGEST]);
        self.rows.draw(&mut pattern);
        for task in tasks {
            let (number, rows) = (task / self.rows.stretches, self.rows.stretch(task % self.rows.stretches));
            let (stretch, from) = (summed.stretch(number / per_stretch), number % per_stretch * block);
            let sums = &mut sums[..rows.len];
            sums.fill(picking.empty_sum());
            for value in from..stretch.len.min(from + block) {
                let start = moved(rows.start, 1, summed.offsets(stretch.first + value));
                terms.write(&pattern, &[Segment { start, from: 0, len: rows.len }], rows.len, &mut found);
                add_each(*picking, sums, &found);
            }
            (rows.first..).zip(sums).for_each(|(row, sum)| *self.entries.0.add(row * self.blocks + number) = *sum);
        }
    }
}

impl Table {
    pub fn new(choice: &Choice, blocking: Blocking, sharing: Sharing) -> Result<Table, Halt> {
        let (rows, picking) = (Space::new(choice.known.clone()), choice.picking);
        let blocks = choice.summed.stretches * blocking.per_stretch;
        let (len, mut entries) = (rows.values * blocks, Vec::new());
        entries.try_reserve_exact(len).map_err(|_| Halt::OutOfMemory((len * size_of::<f64>()) as f64))?;
        entries.resize(len, picking.empty_sum());
        let is_whole = blocking.block == 1 && choice.summed.stretches == 1;
        let tasks = match blocking.is_across {
            true => rows.stretches * blocks,
            false if is_whole => rows.stretches,
            false => rows.values * choice.summed.stretches,
        };
        let filling = Filling { choice, rows, blocking, blocks, entries: Entries(entries.as_mut_ptr()) };
        // SAFETY: there are as many entries as that takes, and each task is given out once.
        sharing.run(tasks, blocking.terms, &|tasks| unsafe {
            match blocking.is_across {
                true => filling.across(tasks),
                false if is_whole => filling.whole(tasks),
                false => filling.along(tasks),
            }
        })?;
        picking.prepare(&mut entries, blocks);
        Ok(Table { blocking, picking, blocks, entries })
    }

    /// The most terms in a block.
    pub fn block(&self) -> usize {
        self.blocking.block
    }

    /// The entries in a row.
    pub fn blocks(&self) -> usize {
        self.blocks
    }

    /// Writes the number of a block that each walker picks in the row that starts at its entry.
    pub fn pick(&self, rows: &[isize], numbers: &mut [usize], dice: Dice) {
        numbers.iter_mut().zip(rows).for_each(|(number, &row)| *number = row as usize);
        self.picking.pick(&self.entries, self.blocks, numbers, dice);
        numbers.iter_mut().zip(rows).for_each(|(number, &row)| *number -= row as usize);
    }

    /// A block's stretch among the summed values, and where it starts in that.
    #[inline(always)]
    pub fn locate(&self, summed: &Space, number: usize) -> (Stretch, usize) {
        let Blocking { block, per_stretch, .. } = self.blocking;
        let (stretch, number) =
            if summed.stretches == 1 { (0, number) } else { (number / per_stretch, number % per_stretch) };
        let stretch = summed.stretch(stretch);
        (stretch, (number * block).min(stretch.len - 1))
    }
}

//! The sums of a step's terms by blocks, in a *row* for each combination of the known labels. A walker picks a block from
//! its row, and then computes only that block's terms.

use super::choice::Choice;
use super::picking::{Picking, add_each, falling_on, sum_blocks};
use super::sharing::Sharing;
use super::space::{LONGEST, Pattern, Space, Stretch, moved};
use super::terms::Segment;
use crate::array::Halt;

/// So few terms are quicker to compute than to look up.
const FEWEST_SUMMED: usize = 5;
/// So few terms of all walkers together do not repay setting a table up.
const FEWEST_WALKED: f64 = 4096.0;
/// What a table's entry costs, in terms that a walker computes.
const ENTRY_TERMS: f64 = 2.4;
/// What a walker's term costs in those of a table, where only the table can read the larger factor in its own order.
const SCATTERED_TERMS: f64 = 8.0;
/// The fewest neighbouring rows for which a table is filled across them.
const FEWEST_ACROSS: usize = 8;

/// How a table is cut and filled.
#[derive(Clone, Copy)]
pub(super) struct Blocking {
    /// The terms in a block, and the blocks in a stretch. The last of those may be shorter, or empty.
    block: usize,
    per_stretch: usize,
    /// Whether vectors run across rows, rather than along them.
    is_across: bool,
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
        let is_across = choice.picking != Picking::ByLogarithms
            && axes.first()?.strides[0] != 1
            && neighbours.last() >= Some(FEWEST_ACROSS);
        let most_rows = if is_across { SCATTERED_TERMS * walkers } else { walkers };
        if *values < FEWEST_SUMMED || walkers * (*values as f64) < FEWEST_WALKED || rows > most_rows {
            return None;
        }
        let most = (most_bytes as f64 / size_of::<f64>() as f64 / rows / *stretches as f64) as usize;
        let best = ((ENTRY_TERMS * rows * *values as f64 / walkers).sqrt() as usize).max(1);
        let block = stretch_len.div_ceil(stretch_len.div_ceil(best).min(most).max(1));
        let per_stretch = stretch_len.div_ceil(block);
        (most > 0 && per_stretch * stretches > 1).then_some(Blocking { block, per_stretch, is_across })
    }
}

pub(super) struct Table {
    blocking: Blocking,
    picking: Picking,
    /// The blocks in a row.
    blocks: usize,
    /// In each row: the running sums of its blocks, or first the number of its best block.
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
        let (blocks, terms) =
            (choice.summed.stretches * blocking.per_stretch, rows.values as f64 * choice.summed.values as f64);
        let (len, mut entries) = (rows.values * blocks, Vec::new());
        entries.try_reserve_exact(len).map_err(|_| Halt::OutOfMemory((len * size_of::<f64>()) as f64))?;
        entries.resize(len, picking.empty_sum());
        let tasks = if blocking.is_across { rows.stretches * blocks } else { rows.values * choice.summed.stretches };
        let filling = Filling { choice, rows, blocking, blocks, entries: Entries(entries.as_mut_ptr()) };
        // SAFETY: there are as many entries as that takes, and each task is given out once.
        sharing.run(tasks, terms, &|tasks| unsafe {
            if blocking.is_across { filling.across(tasks) } else { filling.along(tasks) }
        })?;
        for row in entries.chunks_mut(blocks) {
            if picking == Picking::Best { row[0] = picking.pick(row, || 0.0) as f64 } else { picking.run_up(row) }
        }
        Ok(Table { blocking, picking, blocks, entries })
    }

    /// The most terms in a block.
    pub fn block(&self) -> usize {
        self.blocking.block
    }

    /// Picks a block of a row: its stretch among the summed values, and where it starts in that.
    #[inline(always)]
    pub fn pick(&self, summed: &Space, row: usize, uniform: impl FnOnce() -> f64) -> (Stretch, usize) {
        let (row, Blocking { block, per_stretch, .. }) =
            (&self.entries[row * self.blocks..][..self.blocks], self.blocking);
        let number = if self.picking == Picking::Best { row[0] as usize } else { falling_on(row, uniform()) };
        let (stretch, number) =
            if summed.stretches == 1 { (0, number) } else { (number / per_stretch, number % per_stretch) };
        let stretch = summed.stretch(stretch);
        (stretch, (number * block).min(stretch.len - 1))
    }
}

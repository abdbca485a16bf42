//! The way back through steps that have run. Each *walker* holds an index for every label. At a step, the labels of its
//! result are known, and the walker chooses those that it has summed: the best term, or one by chance.
//!
//! - `choice` is one step as a walker sees it, and `space` numbers the values of its labels.
//! - In `choosing`, a walker computes the step's `terms` again, and `picking` takes one of them.
//! - Where many walkers would read the same terms, a `table` holds their sums by blocks.

mod choice;
mod choosing;
mod dice;
mod picking;
mod sharing;
mod space;
mod table;
mod terms;
mod walkers;

use choice::Choice;
pub(crate) use choice::{Factor, Move};
use choosing::{Room, TOGETHER, choose};
pub(crate) use dice::Dice;
use sharing::Sharing;
use table::{Blocking, Table};
pub(crate) use terms::Change;
pub(crate) use walkers::Walkers;

use crate::array::Halt;
use crate::kernel::Semiring;
use crate::platform::Threads;

/// The most moves that walkers make between two meetings of the threads. Their lists take some 500 bytes each.
const MOST_MOVES: usize = 16;

/// How walkers choose.
#[derive(Clone, Copy)]
pub(crate) struct Walk {
    /// Under the usual arithmetic and log-sum-exp, a term is as likely as its share of the sum. Otherwise the first of
    /// the best is taken.
    pub semiring: Semiring,
    pub dice: Dice,
    pub threads: Threads,
    /// The most bytes in a table.
    pub table_bytes: u64,
}

impl Walk {
    /// The most bytes in a table where there is no limit. Larger ones would leave the caches.
    pub const TABLE_BYTES: u64 = 16 << 20;

    /// Whether it chooses by chance.
    pub fn draws(&self) -> bool {
        matches!(self.semiring, Semiring::SumProduct | Semiring::LogSumExp)
    }

    /// The same with dice that are independent of those for any other number.
    pub fn part(&self, number: usize) -> Walk {
        Walk { dice: self.dice.part(number), ..*self }
    }

    /// Makes the moves in turn. Each walker must have its index for all labels of a move that are not summed.
    pub fn take<'a>(&self, moves: &mut dyn Iterator<Item = Move<'a>>, walkers: &mut Walkers) -> Result<(), Halt> {
        let (mut waiting, mut table) = (Vec::new(), None);
        for (number, one) in moves.enumerate() {
            let choice = Choice::new(&one, self.semiring, self.dice.part(number));
            let blocking = Blocking::new(&choice, walkers.count(), self.table_bytes);
            if blocking.is_some() || waiting.len() == MOST_MOVES {
                self.choose(&std::mem::take(&mut waiting), table.take().as_ref(), walkers)?;
            }
            if let Some(blocking) = blocking {
                table = Some(Table::new(&choice, blocking, Sharing(self.threads))?);
            }
            waiting.push(choice);
        }
        self.choose(&waiting, table.as_ref(), walkers)
    }

    /// The table is that of the first choice.
    fn choose(&self, choices: &[Choice], table: Option<&Table>, walkers: &mut Walkers) -> Result<(), Halt> {
        let (count, sharing) = (walkers.count(), Sharing(self.threads));
        let terms = count as f64 * choices.iter().map(|choice| choice.summed.values as f64).sum::<f64>();
        let (together, columns) = (count.div_ceil(sharing.threads(terms)).clamp(1, TOGETHER), walkers.columns());
        sharing.run(count.div_ceil(together), terms, &|tasks| {
            let mut room = Room::new();
            for first in tasks.map(|task| task * together) {
                for (at, choice) in choices.iter().enumerate() {
                    let (table, walkers) = (table.filter(|_| at == 0), first..count.min(first + together));
                    // SAFETY: each task has its own walkers.
                    unsafe { choose(choice, table, &columns, walkers, &mut room) };
                }
            }
        })
    }
}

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

use std::sync::OnceLock;

use choice::Choice;
pub(crate) use choice::{Factor, Move};
use choosing::{Room, choose};
pub(crate) use dice::Dice;
use picking::TOGETHER;
use sharing::Sharing;
use table::{Blocking, Table};
pub(crate) use terms::Change;
pub(crate) use walkers::Walkers;

use crate::array::Halt;
use crate::kernel::Semiring;
use crate::platform::Threads;

/// The most moves that walkers make between two meetings of the threads. Their lists take some 500 bytes each.
const MOST_MOVES: usize = 16;
/// The most terms in the tables of those moves, unless there is only one. Their factors are then still in the cache.
const MOST_TABULATED: f64 = 1e5;

/// A move that is yet to be made.
struct Waiting<'a> {
    choice: Choice<'a>,
    blocking: Option<Blocking>,
    table: OnceLock<Table>,
}

impl Waiting<'_> {
    fn tabulate(&self, sharing: Sharing) -> Result<(), Halt> {
        let fill = |blocking| Table::new(&self.choice, blocking, sharing).map(|table| _ = self.table.set(table));
        self.blocking.filter(|_| self.table.get().is_none()).map_or(Ok(()), fill)
    }
}

/// How walkers choose.
#[derive(Clone, Copy)]
pub(crate) struct Walk {
    /// Under the usual arithmetic and log-sum-exp, a term is as likely as its share of the sum. Otherwise the first of
    /// the best is taken.
    pub semiring: Semiring,
    pub dice: Dice,
    pub threads: Threads,
    /// The most bytes in the tables at one time.
    pub table_bytes: u64,
}

impl Walk {
    /// The most bytes in tables where there is no limit. Larger ones would leave the caches.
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
        let (mut waiting, mut terms, mut bytes) = (Vec::new(), 0.0, 0.0);
        for (number, one) in moves.enumerate() {
            let choice = Choice::new(&one, self.semiring, self.dice.part(number));
            let blocking = Blocking::new(&choice, walkers.count(), self.table_bytes);
            let (own_terms, own_bytes) = blocking.map_or((0.0, 0.0), |own| (own.terms, own.bytes));
            let is_full = terms + own_terms > MOST_TABULATED || bytes + own_bytes > self.table_bytes as f64;
            if waiting.len() == MOST_MOVES || (is_full && blocking.is_some()) {
                self.make(&waiting, terms, walkers)?;
                waiting.clear();
                (terms, bytes) = (0.0, 0.0);
            }
            waiting.push(Waiting { choice, blocking, table: OnceLock::new() });
            (terms, bytes) = (terms + own_terms, bytes + own_bytes);
        }
        self.make(&waiting, terms, walkers)
    }

    /// Fills the moves' tables, which have so many terms, and takes the walkers through.
    fn make(&self, moves: &[Waiting], tabulated: f64, walkers: &mut Walkers) -> Result<(), Halt> {
        let (count, sharing) = (walkers.count(), Sharing(self.threads));
        if moves.iter().filter(|own| own.blocking.is_some()).count() > 1 {
            // A table that fails here is tried again below, where its error has a way out.
            let fill = |task: usize| _ = moves[task].tabulate(Sharing(Threads::ONE));
            sharing.run(moves.len(), tabulated, &|tasks| tasks.for_each(fill))?;
        }
        moves.iter().try_for_each(|own| own.tabulate(sharing))?;

        let read = |own: &Waiting| own.table.get().map_or(own.choice.summed.values, Table::block) as f64;
        let terms = count as f64 * moves.iter().map(read).sum::<f64>();
        let (together, columns) = (count.div_ceil(sharing.threads(terms)).clamp(1, TOGETHER), walkers.columns());
        sharing.run(count.div_ceil(together), terms, &|tasks| {
            let mut room = Room::new();
            for first in tasks.map(|task| task * together) {
                for Waiting { choice, table, .. } in moves {
                    // SAFETY: each task has its own walkers.
                    unsafe { choose(choice, table.get(), &columns, first..count.min(first + together), &mut room) };
                }
            }
        })
    }
}

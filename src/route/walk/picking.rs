//! Sums of terms in `f64`, and the choice of one. The best term is the largest. NaN, which is the product of a semiring's
//! zero and an infinity, counts as that zero.

use std::hint::select_unpredictable;

use multiversion::multiversion;

use super::dice::{Dice, roll};
use crate::kernel::{self, Semiring};

/// The most walkers that move together.
pub(super) const TOGETHER: usize = 128;
/// The walkers that bisect their rows together. Their positions stay in registers.
const BISECTING: usize = 4;
/// The terms that are added side by side, which hides the latency of an addition.
const SIDE_BY_SIDE: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Picking {
    Best,
    ByWeights,
    ByLogarithms,
}

#[inline(always)]
fn larger(most: f64, term: f64) -> f64 {
    if term > most { term } else { most }
}

#[inline(always)]
fn fold(terms: &[f64], empty: f64, add: impl Fn(f64, f64) -> f64) -> f64 {
    let (groups, rest) = terms.as_chunks::<SIDE_BY_SIDE>();
    let mut sums = [empty; SIDE_BY_SIDE];
    for group in groups {
        sums.iter_mut().zip(group).for_each(|(sum, &term)| *sum = add(*sum, term));
    }
    let half: [f64; SIDE_BY_SIDE / 2] = std::array::from_fn(|at| add(sums[at], sums[at + SIDE_BY_SIDE / 2]));
    add(half.into_iter().fold(empty, &add), rest.iter().copied().fold(empty, &add))
}

/// Takes the largest of some logarithms away from all, and returns it.
#[inline(always)]
fn shift(terms: &mut [f64]) -> f64 {
    let most = terms.iter().copied().fold(f64::NEG_INFINITY, larger);
    terms.iter_mut().for_each(|term| *term -= most);
    most
}

/// The logarithm of the sum of their powers.
fn log_sum(terms: &mut [f64]) -> f64 {
    let most = shift(terms);
    kernel::exponentiate(terms);
    most + terms.iter().sum::<f64>().ln()
}

/// Moves each position along its row of `len` running sums, to where its share of the last one falls. The walkers go in
/// step, so that no load waits for another, and nothing is left to the branch predictor.
#[inline(always)]
fn bisect<const N: usize>(rows: &[f64], len: usize, positions: &mut [usize; N], shares: [f64; N]) {
    let marks: [f64; N] = std::array::from_fn(|walker| shares[walker] * rows[positions[walker]..][..len][len - 1]);
    let (mut found, mut left) = (*positions, len);
    while left > 1 {
        let half = left / 2;
        for (at, mark) in found.iter_mut().zip(marks) {
            // SAFETY: `at + left` never passes the end of the row, which was read above.
            let is_past = unsafe { *rows.get_unchecked(*at + half - 1) } <= mark;
            *at = select_unpredictable(is_past, *at + half, *at);
        }
        left -= half;
    }
    *positions = found;
}

impl Picking {
    pub fn of(semiring: Semiring) -> Picking {
        match semiring {
            Semiring::SumProduct => Picking::ByWeights,
            Semiring::LogSumExp => Picking::ByLogarithms,
            _ => Picking::Best,
        }
    }

    pub fn empty_sum(self) -> f64 {
        if self == Picking::ByWeights { 0.0 } else { f64::NEG_INFINITY }
    }

    /// Makes rows of `len` terms ready to be picked from. Each then holds the running sums of its weights, or first the
    /// position of its best term.
    pub fn prepare(self, rows: &mut [f64], len: usize) {
        if self == Picking::ByLogarithms {
            rows.chunks_exact_mut(len).for_each(|row| _ = shift(row));
            kernel::exponentiate(rows);
        }
        let better = |best: (usize, f64), next: (usize, f64)| select_unpredictable(next.1 > best.1, next, best);
        for row in rows.chunks_exact_mut(len) {
            if self == Picking::Best {
                row[0] = row.iter().copied().enumerate().fold((0, f64::NEG_INFINITY), better).0 as f64;
            } else {
                let mut sum = 0.0;
                row.iter_mut().for_each(|term| (sum, *term) = (sum + *term, sum + *term));
            }
        }
    }

    /// For each of at most [`TOGETHER`] walkers, picks from the prepared row of `len` that starts at its position, and
    /// moves the position to the term that is picked. A weight of zero is never taken.
    pub fn pick(self, rows: &[f64], len: usize, positions: &mut [usize], dice: Dice) {
        if self == Picking::Best {
            return positions.iter_mut().for_each(|position| *position += rows[*position] as usize);
        }
        let mut uniforms = [0.0; TOGETHER];
        roll(dice, &mut uniforms[..positions.len()]);
        let (groups, rest) = positions.as_chunks_mut::<BISECTING>();
        let (for_groups, for_rest) = uniforms.split_at(groups.len() * BISECTING);
        groups.iter_mut().zip(for_groups.as_chunks().0).for_each(|(group, own)| bisect(rows, len, group, *own));
        rest.iter_mut().zip(for_rest).for_each(|(one, &own)| bisect(rows, len, std::array::from_mut(one), [own]));
    }

    /// Adds one more term to a sum, and says whether it takes the place of the one that was picked so far.
    pub fn replaces(self, sum: &mut f64, term: f64, uniform: impl FnOnce() -> f64) -> bool {
        let before = *sum;
        match self {
            Picking::Best => *sum = larger(before, term),
            Picking::ByWeights => *sum += term,
            Picking::ByLogarithms => *sum = Semiring::LogSumExp.add(before, term),
        }
        match self {
            Picking::Best => term > before,
            Picking::ByWeights => uniform() * *sum < term,
            Picking::ByLogarithms => uniform() < (term - *sum).exp(),
        }
    }
}

/// Writes the sum of each block of so many terms, which are changed on the way.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn sum_blocks(picking: Picking, terms: &mut [f64], block: usize, sums: &mut [f64]) {
    if block == 1 {
        return sums[..terms.len()].copy_from_slice(terms);
    }
    for (sum, terms) in sums.iter_mut().zip(terms.chunks_mut(block)) {
        *sum = match picking {
            Picking::ByWeights => fold(terms, 0.0, |sum, term| sum + term),
            Picking::Best => fold(terms, f64::NEG_INFINITY, larger),
            Picking::ByLogarithms => log_sum(terms),
        };
    }
}

/// Adds a term to each sum. They must not be logarithms that are picked by chance.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn add_each(picking: Picking, sums: &mut [f64], terms: &[f64]) {
    let pairs = sums.iter_mut().zip(terms);
    match picking {
        Picking::Best => pairs.for_each(|(sum, &term)| *sum = larger(*sum, term)),
        _ => pairs.for_each(|(sum, term)| *sum += term),
    }
}

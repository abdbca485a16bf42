//! Sums of terms in `f64`, and the choice of one. The best term is the largest. NaN, which is the product of a semiring's
//! zero and an infinity, counts as that zero.

use multiversion::multiversion;

use crate::kernel::{self, Semiring};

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

/// Turns logarithms into weights of which the largest is 1, and returns what it took away.
fn exponentiate(terms: &mut [f64]) -> f64 {
    let most = terms.iter().copied().fold(f64::NEG_INFINITY, larger);
    terms.iter_mut().for_each(|term| *term -= most);
    kernel::exponentiate(terms);
    most
}

/// The position that a number from 0 to before 1 falls on, among running sums. A weight of zero is never taken.
#[inline(always)]
pub(super) fn falling_on(running: &[f64], uniform: f64) -> usize {
    let Some((total, others)) = running.split_last() else { return 0 };
    others.partition_point(|&sum| sum <= uniform * total)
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

    /// Overwrites terms that are picked by chance with the running sums of their weights.
    #[inline(always)]
    pub fn run_up(self, terms: &mut [f64]) {
        if self == Picking::ByLogarithms {
            exponentiate(terms);
        }
        let mut sum = 0.0;
        for term in terms {
            sum += *term;
            *term = sum;
        }
    }

    /// The position of one of the terms, which are changed on the way.
    #[inline(always)]
    pub fn pick(self, terms: &mut [f64], uniform: impl FnOnce() -> f64) -> usize {
        if self == Picking::Best {
            let better = |best: (usize, f64), next: (usize, f64)| if next.1 > best.1 { next } else { best };
            return terms.iter().copied().enumerate().fold((0, f64::NEG_INFINITY), better).0;
        }
        self.run_up(terms);
        falling_on(terms, uniform())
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
    for (sum, terms) in sums.iter_mut().zip(terms.chunks_mut(block)) {
        *sum = match picking {
            Picking::ByWeights if block == 1 => terms[0],
            Picking::ByWeights => fold(terms, 0.0, |sum, term| sum + term),
            Picking::Best => fold(terms, f64::NEG_INFINITY, larger),
            Picking::ByLogarithms => exponentiate(terms) + terms.iter().sum::<f64>().ln(),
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

//! Random numbers that are a function of their number, so that it does not matter which thread draws them, or when.
//!
//! They are those of SplitMix64 (Steele, Lea and Flood, 2014).

use multiversion::multiversion;

/// 2^64 over the golden ratio.
const INCREMENT: u64 = 0x9e37_79b9_7f4a_7c15;

#[derive(Clone, Copy)]
pub(crate) struct Dice(u64);

impl Dice {
    pub fn new(seed: u64) -> Dice {
        Dice(seed).part(0)
    }

    #[inline(always)]
    fn bits(self, number: usize) -> u64 {
        let bits = self.0.wrapping_add((number as u64).wrapping_add(1).wrapping_mul(INCREMENT));
        let bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ bits >> 31
    }

    /// Other dice for each number.
    #[inline(always)]
    pub fn part(self, number: usize) -> Dice {
        Dice(self.bits(number))
    }

    /// From 0 to before 1.
    #[inline(always)]
    pub fn uniform(self, number: usize) -> f64 {
        // Vectors cannot convert integers of 64 bits, so the bits become the fraction of a number from 1 to 2.
        f64::from_bits(1f64.to_bits() | self.bits(number) >> (u64::BITS - f64::MANTISSA_DIGITS + 1)) - 1.0
    }

    /// The dice whose numbers start at this one of these.
    pub fn starting_at(self, number: usize) -> Dice {
        Dice(self.0.wrapping_add((number as u64).wrapping_mul(INCREMENT)))
    }

    /// From 0 to before `len`.
    pub fn below(self, number: usize, len: usize) -> usize {
        ((u128::from(self.bits(number)) * len as u128) >> u64::BITS) as usize
    }
}

/// Writes the first [uniform](Dice::uniform) numbers.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn roll(dice: Dice, out: &mut [f64]) {
    out.iter_mut().enumerate().for_each(|(number, own)| *own = dice.uniform(number));
}

#[test]
fn they_are_the_published_sequence() {
    assert_eq!([0, 1].map(|number| Dice(0).bits(number)), [0xe220_a839_7b1d_cdaf, 0x6e78_9e6a_a1b9_65f4]);
}

//! How the thread team serves several plans, and the pool's other work: `cargo bench --bench threads`.

use std::time::{Duration, Instant};

use einloom::timing::{median_seconds, random_operands};
use einloom::{Network, Result};
use rayon::prelude::*;

const TIME: Duration = Duration::from_millis(200);
/// The two ways are timed alternately so many times, and the least of each counts.
const ROUNDS: usize = 5;

fn main() -> Result<()> {
    println!("{:<24} {:>13} {:>13} {:>7}", "four products of about", "repeated, µs", "in turn, µs", "ratio");
    for side in [64, 96, 160, 256] {
        let mut calls = Vec::new();
        for extra in 0..4 {
            let network = Network::parse("ij,jk->ik", &[[side, side + extra], [side + extra, side]])?;
            let (mut contraction, operands) = (network.plan()?.compile::<f64>()?, random_operands::<f64>(&network, 0)?);
            let mut out = contraction.zeros()?;
            calls.push(move || contraction.run_into(&operands, &mut out));
        }
        let (mut repeated, mut in_turn) = (f64::INFINITY, f64::INFINITY);
        for _ in 0..ROUNDS {
            repeated = repeated.min(calls.iter_mut().map(|call| median_seconds(TIME / 4, call)).sum::<Result<f64>>()?);
            in_turn = in_turn.min(median_seconds(TIME, || calls.iter_mut().try_for_each(|call| call()))?);
        }
        println!("{side:<24} {:>13.1} {:>13.1} {:>7.2}", repeated * 1e6, in_turn * 1e6, in_turn / repeated);
    }

    let operands = random_operands::<f64>(&Network::parse("ij,jk", &[[160, 160]; 2])?, 0)?;
    let mut waits = Vec::new();
    for _ in 0..501 {
        einloom::contract("ij,jk", &operands)?;
        let start = Instant::now();
        (0..rayon::current_num_threads()).into_par_iter().for_each(|_| ());
        rayon::broadcast(|_| ());
        waits.push(start.elapsed());
    }
    waits.sort();
    println!("rayon work on every thread, just after a run: {:.0?}", waits[waits.len() / 2]);
    Ok(())
}

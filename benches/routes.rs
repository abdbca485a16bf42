//! The chosen route beside every forced one, on random pairs: `cargo bench --bench routes [-- SEED]`.

use std::time::Duration;

use einloom::timing::{Float, median_seconds, random_operands};
use einloom::{Network, Result, Route, Settings};
use num_complex::{Complex32, Complex64};
use rand::rngs::Xoshiro256PlusPlus as Rng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

const PAIRS: usize = 100;
const TIME: Duration = Duration::from_millis(10);
/// The routes are timed in turn so many times, and the least of each counts.
const ROUNDS: usize = 4;
/// A choice is good if it takes at most this many times the best route's time.
const GOOD: f64 = 1.1;
const LENGTHS: [usize; 14] = [2, 3, 4, 5, 7, 8, 13, 16, 24, 32, 50, 100, 250, 1000];

/// Two operands with batch, kept and summed labels in random places, which take about a millisecond.
fn random_pair(rng: &mut Rng) -> Result<(String, Network)> {
    // Which of the left, the right and the output have a label, and how many such labels there may be.
    let roles = [(&[0, 1, 2][..], 0..=1), (&[0, 2], 1..=4), (&[1, 2], 0..=3), (&[0, 1], 0..=3)];
    loop {
        let (mut tensors, mut labels, mut terms) = ([const { Vec::new() }; 3], 'a'..='z', 1.0);
        for (holders, counts) in roles.clone() {
            for label in labels.by_ref().take(rng.random_range(counts)) {
                let len = *LENGTHS.choose(rng).expect("there are lengths");
                terms *= len as f64;
                for &holder in holders {
                    tensors[holder].insert(rng.random_range(0..=tensors[holder].len()), (label, len));
                }
            }
        }
        let shapes = tensors.each_ref().map(|axes| Vec::from_iter(axes.iter().map(|&(_, len)| len)));
        if (1e6..2e8).contains(&terms) && shapes.iter().all(|shape| shape.iter().product::<usize>() < 4_000_000) {
            let [left, right, output] = tensors.map(|axes| String::from_iter(axes.iter().map(|&(label, _)| label)));
            let equation = format!("{left},{right}->{output}");
            return Ok((format!("{equation} {:?}", &shapes[..2]), Network::parse(&equation, &shapes[..2])?));
        }
    }
}

/// The chosen route's time over the best one's. It prints the pairs where that is not good.
fn compare<T: Float>(title: &str, network: &Network) -> Result<f64> {
    let (plan, operands) = (network.plan()?, random_operands::<T>(network, 0)?);
    let mut ways = vec![(plan.compile::<T>()?, f64::INFINITY)];
    for route in [Route::Tiles, Route::Lanes, Route::Dots] {
        let forced = plan.compile_with::<T>(&Settings::default().route(route))?;
        if ways.iter().all(|(way, _)| way.routes() != forced.routes()) {
            ways.push((forced, f64::INFINITY));
        }
    }
    let mut out = ways[0].0.zeros()?;
    for _ in 0..ROUNDS {
        for (way, seconds) in &mut ways {
            *seconds = seconds.min(median_seconds(TIME, || way.run_into(&operands, &mut out))?);
        }
    }
    let (chosen, seconds) = &ways[0];
    let (best, least) = ways.iter().min_by(|(_, a), (_, b)| a.total_cmp(b)).expect("one is chosen");
    if seconds / least > GOOD {
        let element = std::any::type_name::<T>().trim_start_matches("num_complex::");
        println!("{:.2}x {:?} for {:?}: {element} {title}", seconds / least, chosen.routes(), best.routes());
    }
    Ok(seconds / least)
}

fn main() -> Result<()> {
    let seed = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(0);
    let (rng, mut ratios) = (&mut Rng::seed_from_u64(seed), Vec::new());
    let types = [compare::<f32>, compare::<f64>, compare::<Complex32>, compare::<Complex64>];
    for compare in types.iter().cycle().take(PAIRS) {
        let (title, network) = random_pair(rng)?;
        ratios.push(compare(&title, &network)?);
    }
    let good = ratios.iter().filter(|&&ratio| ratio <= GOOD).count();
    let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / PAIRS as f64).exp();
    println!("within {GOOD}x of the best route on {good} of {PAIRS}; geometric mean {mean:.3}x");
    Ok(())
}

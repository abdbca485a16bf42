//! What samples and best assignments cost beside the contraction alone: `cargo bench --bench samples`.

use std::time::Duration;

use einloom::timing::{median_seconds, random_operands};
use einloom::{Network, Options, Result, Semiring};
use ndarray::ArrayD;

const SAMPLES: usize = 1000;
/// A shorter sum is left out of the mean. Any model's samples take the time to draw and to write their indices.
const SHORTEST_SUM: f64 = 1e-3;
/// The two take turns, and the best round of each counts.
const ROUNDS: usize = 3;
const ROUND: Duration = Duration::from_millis(100);

/// Rows, columns and states. A grid of one row is a chain.
const GRIDS: [[usize; 3]; 14] = [
    [12, 12, 2],
    [14, 14, 2],
    [16, 16, 2],
    [18, 18, 2],
    [12, 100, 2],
    [10, 10, 3],
    [8, 8, 5],
    [5, 5, 16],
    [1, 10_000, 4],
    [1, 5000, 16],
    [1, 2000, 64],
    [1, 500, 200],
    [1, 300, 512],
    [1, 30, 2000],
];

/// A table for each pair of neighbours. Its weights are such that the sum stays in range.
fn grid([rows, columns, states]: [usize; 3]) -> Result<(String, Vec<ArrayD<f64>>)> {
    let sites = 0..rows * columns;
    let across = sites.clone().filter(|site| site % columns > 0).map(|site| [site - 1, site]);
    let pairs: Vec<_> = across.chain(sites.skip(columns).map(|site| [site - columns, site])).collect();
    let network = Network::from_labels(&pairs, &[], &vec![[states; 2]; pairs.len()])?;
    let mean = (states as f64).powf(-((rows * columns) as f64) / pairs.len() as f64);
    let weights = |table: ArrayD<f64>| {
        let table = table.mapv_into(|number| 0.5 + number.abs());
        &table * (mean * table.len() as f64 / table.sum())
    };
    Ok((network.equation(), random_operands(&network, 0)?.into_iter().map(weights).collect()))
}

/// The seconds of the contraction alone, and of the whole call.
fn compare(alone: &dyn Fn() -> Result<()>, whole: &dyn Fn() -> Result<()>) -> Result<[f64; 2]> {
    let mut best = [f64::INFINITY; 2];
    for _ in 0..ROUNDS {
        best = [best[0].min(median_seconds(ROUND, alone)?), best[1].min(median_seconds(ROUND, whole)?)];
    }
    Ok(best)
}

fn show(case: &str, [alone, whole]: [f64; 2]) {
    println!("{case:<28} {:>10.3} {:>10.3} {:>6.2}", alone * 1e3, whole * 1e3, whole / alone);
}

fn main() -> Result<()> {
    println!("{:<28} {:>10} {:>10} {:>6}", format!("{SAMPLES} samples"), "sum, ms", "all, ms", "ratio");
    let mut logarithms = Vec::new();
    for shape @ [rows, columns, states] in GRIDS {
        let (equation, weights) = grid(shape)?;
        let sum = || einloom::contract(&equation, &weights).map(drop);
        let seconds @ [alone, whole] = compare(&sum, &|| einloom::sample(&equation, &weights, SAMPLES, 0).map(drop))?;
        show(&format!("{rows} x {columns}, {states} states"), seconds);
        logarithms.extend((alone >= SHORTEST_SUM).then(|| (whole / alone).ln()));
    }
    let mean = (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp();
    println!("geometric mean of the {} with a sum of a millisecond or more: {mean:.2}\n", logarithms.len());

    println!("{:<28} {:>10} {:>10} {:>6}", "best assignments", "optima, ms", "all, ms", "ratio");
    let options = Options::default().semiring(Semiring::MaxPlus);
    for equation in ["ab,ab->", "ab,ba->", "ab,ab->a", "ab,ab->b", "ab,b->a"] {
        for side in [300, 3000] {
            let terms = equation.split([',', '-']).take(2);
            let network = Network::parse(equation, &terms.map(|term| vec![side; term.len()]).collect::<Vec<_>>())?;
            let scores = random_operands::<f64>(&network, 0)?;
            let optima = || options.contract(equation, &scores).map(drop);
            let seconds = compare(&optima, &|| options.best_assignment(equation, &scores).map(drop))?;
            show(&format!("{equation}, side {side}"), seconds);
        }
    }
    Ok(())
}

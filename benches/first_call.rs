//! Calls whose shapes keep changing, beside reshaping and ndarray's `dot` by hand; and the first call on ever more
//! operands: `cargo bench --bench first_call`. All on one thread.

use std::hint::black_box;
use std::ops::RangeInclusive;
use std::time::Instant;

use einloom::{Result, contract};
use ndarray::{Array, Array2, Array3, ArrayD, ArrayView2};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

type Rng = rand::rngs::Xoshiro256PlusPlus;

/// The length of a site's own axis.
const SITE: usize = 2;
/// Each figure is the best of so many passes, which einloom and the hand-written code take in turn.
const PASSES: usize = 9;

struct Pair {
    equation: &'static str,
    /// The operands' shapes, for three bonds.
    shapes: fn([usize; 3]) -> [[usize; 3]; 2],
    by_hand: fn(&Array3<f64>, &Array3<f64>) -> ArrayD<f64>,
}

/// With the first `rows` axes as its rows.
fn matrix(site: &Array3<f64>, rows: usize) -> ArrayView2<'_, f64> {
    let (rows, columns) = site.shape().split_at(rows);
    site.view()
        .into_shape_with_order([rows, columns].map(|axes| axes.iter().product::<usize>()))
        .expect("it is row-major")
}

const PAIRS: [Pair; 3] = [
    Pair {
        equation: "aib,bjc->aijc",
        shapes: |[a, b, c]| [[a, SITE, b], [b, SITE, c]],
        by_hand: |left, right| {
            let shape = (left.dim().0, SITE, SITE, right.dim().2);
            matrix(left, 2).dot(&matrix(right, 1)).into_shape_clone(shape).expect("the sizes agree").into_dyn()
        },
    },
    Pair {
        equation: "aib,aic->bc",
        shapes: |[a, b, c]| [[a, SITE, b], [a, SITE, c]],
        by_hand: |left, right| matrix(left, 2).t().dot(&matrix(right, 2)).into_dyn(),
    },
    Pair {
        equation: "aib,cib->ac",
        shapes: |[a, b, c]| [[a, SITE, b], [c, SITE, b]],
        by_hand: |left, right| matrix(left, 1).dot(&matrix(right, 1).t()).into_dyn(),
    },
];

fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

/// The microseconds of a call by einloom and by hand, going so many `rounds` through so many different shapes.
fn race(pair: &Pair, bonds: RangeInclusive<usize>, shapes: usize, rounds: usize, rng: &mut Rng) -> Result<[f64; 2]> {
    let each = || bonds.clone();
    let mut all: Vec<[usize; 3]> =
        each().flat_map(|a| each().flat_map(move |b| each().map(move |c| [a, b, c]))).collect();
    all.shuffle(rng);
    let mut random = |shape| Array::from_shape_simple_fn(shape, || rng.random::<f64>());
    let calls: Vec<[Array3<f64>; 2]> =
        all[..shapes].iter().map(|&bonds| (pair.shapes)(bonds).map(&mut random)).collect();
    for operands in &calls {
        let difference = contract(pair.equation, operands)? - (pair.by_hand)(&operands[0], &operands[1]);
        assert!(difference.iter().all(|difference| difference.abs() < 1e-10));
    }
    let (turns, mut best) = (|| calls.iter().cycle().take(shapes * rounds), [f64::INFINITY; 2]);
    for _ in 0..PASSES {
        einloom::clear_cache();
        let ours = seconds(|| turns().for_each(|operands| drop(black_box(contract(pair.equation, operands)))));
        let by_hand = seconds(|| turns().for_each(|[left, right]| drop(black_box((pair.by_hand)(left, right)))));
        best = [best[0].min(ours), best[1].min(by_hand)];
    }
    Ok(best.map(|seconds| seconds * 1e6 / (shapes * rounds) as f64))
}

/// The microseconds for each operand of a chain of small matrices, in the first call and in the next.
fn chain(operands: usize) -> Result<[f64; 2]> {
    let matrices = vec![Array2::from_shape_fn((4, 4), |(i, j)| 0.1 + 0.1 * ((i + j) % 4) as f64); operands];
    let inputs: Vec<[usize; 2]> = (0..operands).map(|at| [at, at + 1]).collect();
    let call = || einloom::contract_labels(&inputs, &[0, operands], &matrices).map(drop);
    einloom::set_cache_limit(1 << 30);
    let mut outcome = Ok(());
    let times = [(); 2].map(|()| seconds(|| outcome = call()) * 1e6 / operands as f64);
    outcome.map(|()| times)
}

fn main() -> Result<()> {
    einloom::set_num_threads(1)?;
    let rng = &mut Rng::seed_from_u64(0);
    println!("{:<16} {:<32} {:>12} {:>12} {:>7}", "equation", "shapes", "einloom, µs", "by hand, µs", "ratio");
    let loops = [
        ("never repeated, bonds 2 to 17", 2..=17, 2000, 1),
        ("never repeated, bonds 20 to 70", 20..=70, 300, 1),
        ("a cycle of 40, bonds 2 to 17", 2..=17, 40, 200),
    ];
    for (name, bonds, shapes, rounds) in loops {
        for pair in &PAIRS {
            let [ours, by_hand] = race(pair, bonds.clone(), shapes, rounds, rng)?;
            println!("{:<16} {name:<32} {ours:>12.2} {by_hand:>12.2} {:>7.2}", pair.equation, ours / by_hand);
        }
    }
    println!("\n{:<16} {:>24} {:>24}", "chain of", "first, µs an operand", "next, µs an operand");
    for operands in [500, 10_000, 100_000] {
        let [first, next] = chain(operands)?;
        println!("{operands:<16} {first:>24.2} {next:>24.2}");
    }
    Ok(())
}

//! Decodes a hidden Markov chain: a casino that now and then changes between a fair die and a loaded one.
//!
//! Each throw's die is a label. The likelihood, the likeliest sequence and each throw's posterior are one network in
//! three arithmetics.

use einloom::{Network, Semiring, Settings};
use ndarray::{ArrayD, arr0, array};
use rand::{RngExt, SeedableRng};

const THROWS: usize = 2000;
const CHANGE: f64 = 0.02;
/// The chance of a six with each die.
const SIX: [f64; 2] = [1.0 / 6.0, 0.7];

fn main() -> einloom::Result<()> {
    let (mut rng, mut die) = (rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1), 0);
    let (mut dice, mut labels, mut operands) = (Vec::new(), Vec::new(), Vec::new());
    for throw in 0..THROWS {
        die ^= usize::from(rng.random_bool(CHANGE));
        let is_six = rng.random_bool(SIX[die]);
        dice.push(die);
        labels.push(vec![throw]);
        operands.push(ndarray::arr1(&SIX.map(|six| if is_six { six } else { (1.0 - six) / 5.0 })).into_dyn());
    }
    labels.extend((1..THROWS).map(|throw| vec![throw - 1, throw]));
    operands.resize(labels.len(), array![[1.0 - CHANGE, CHANGE], [CHANGE, 1.0 - CHANGE]].into_dyn());
    let plan = Network::from_labels(&labels, &[], &operands.iter().map(ArrayD::shape).collect::<Vec<_>>())?.plan()?;
    let share_right =
        |guess: &dyn Fn(usize) -> usize| (0..THROWS).filter(|&at| guess(at) == dice[at]).count() as f64 / THROWS as f64;

    let logarithms: Vec<_> = operands.iter().map(|operand| operand.ln()).collect();
    let likelihood = plan.compile_with(&Settings::default().semiring(Semiring::LogSumExp))?.run(&logarithms)?.sum();
    let best = plan.best_assignment(&logarithms, &Settings::default())?;
    let viterbi = share_right(&|throw| best.indices()[throw]);
    println!(
        "ln likelihood {likelihood:.3}\nthe likeliest sequence has {:.3}, and is {:.1}% right",
        best.value(),
        100.0 * viterbi
    );

    // An operand times the gradient by it is the joint weight of each of its elements.
    let found = plan
        .compile_gradients(&Vec::from_iter(0..THROWS), &Settings::default())?
        .run_stripped(&operands, &[arr0(1.0)])?;
    let weights = |throw: usize| &found.gradients[throw].mantissa * &operands[throw];
    let posterior = share_right(&|throw| usize::from(weights(throw)[1] > weights(throw)[0]));
    println!("each throw's likelier die is {:.1}% right", 100.0 * posterior);
    assert!((found.values[0].mantissa.sum().ln() + found.values[0].exponent_ln() - likelihood).abs() < 1e-8);
    assert!(viterbi > 0.85 && posterior > 0.85);
    Ok(())
}

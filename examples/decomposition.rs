//! Fits a tensor by a sum of a few outer products (a CP decomposition), by gradient descent with momentum.

use einloom::timing::random_operands;
use einloom::{Network, Settings};

const SHAPE: [usize; 3] = [30, 40, 50];
const RANK: usize = 4;
const ROUNDS: usize = 600;
/// With much more, the fit can overshoot into a plateau on which one of the products has vanished.
const MOMENTUM: f64 = 0.5;
/// The step, as a share of the inverse of the loss's curvature.
const STEP: f64 = 0.5;

fn main() -> einloom::Result<()> {
    let network = Network::parse("ir,jr,kr->ijk", &SHAPE.map(|len| [len, RANK]))?;
    let plan = network.plan()?;
    let (mut model, mut gradients) =
        (plan.compile::<f64>()?, plan.compile_gradients(&[0, 1, 2], &Settings::default())?);
    let target = model.run(&random_operands::<f64>(&network, 1)?)?;

    let mut factors = random_operands::<f64>(&network, 2)?;
    let mut velocities: Vec<_> = factors.iter().map(|factor| factor * 0.0).collect();
    let mut error = 1.0;
    for round in 0..=ROUNDS {
        // For the loss |model - target|^2 / 2, the cotangent is the residual.
        let residual = model.run(&factors)? - &target;
        let found = gradients.run(&factors, &[&residual])?;
        let squares: Vec<f64> = factors.iter().map(|factor| factor.pow2().sum() / RANK as f64).collect();
        for (at, gradient) in found.gradients.iter().enumerate() {
            let curvature = RANK as f64 * squares.iter().product::<f64>() / squares[at];
            velocities[at] = MOMENTUM * &velocities[at] - STEP / curvature * gradient;
            factors[at] += &velocities[at];
        }
        error = (residual.pow2().sum() / target.pow2().sum()).sqrt();
        if round % 100 == 0 {
            println!("round {round:>4}: relative error {error:.1e}");
        }
    }
    assert!(error < 1e-6);
    Ok(())
}

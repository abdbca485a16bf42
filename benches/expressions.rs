//! What gradients cost beside the value, and what constants save: `cargo bench --bench expressions`.

use std::time::Duration;

use einloom::timing::{median_seconds, random_operands};
use einloom::{Expression, Network, Result, Settings, Term, generate};

fn time(call: impl FnMut() -> Result<()>) -> Result<f64> {
    median_seconds(Duration::from_millis(300), call)
}

fn gradients() -> Result<()> {
    let networks = [
        ("lattice 6 x 6, bond 4", generate::lattice(&[6, 6], 4)?),
        ("lattice 5 x 5, bond 8", generate::lattice(&[5, 5], 8)?),
        ("lattice 12 x 12, bond 2", generate::lattice(&[12, 12], 2)?),
        ("lattice 3 x 3 x 3, bond 3", generate::lattice(&[3, 3, 3], 3)?),
        ("3-regular, 100 nodes", generate::regular(100, 3, 2, 0)?),
        ("4-regular, 24 nodes", generate::regular(24, 4, 4, 0)?),
        ("Erdős-Rényi, 16 nodes", generate::erdos_renyi(16, 0.4, 2, 0)?),
        ("chain of 20", generate::chain(&Vec::from_iter((0..21).map(|at| 100 + at * 83 % 200)))?),
        ("two states, bond 8", generate::matrix_product_states(100, 8, 2)?),
        ("two states, bond 96", generate::matrix_product_states(30, 96, 3)?),
    ];
    println!("{:<28} {:>10} {:>20}", "network", "value, µs", "with all gradients");
    let mut logarithms = 0.0;
    for (name, network) in &networks {
        let (plan, operands) = (network.plan()?, random_operands::<f64>(network, 0)?);
        let mut contraction = plan.compile::<f64>()?;
        let mut gradients = plan.compile_gradients(&Vec::from_iter(0..operands.len()), &Settings::default())?;
        let (mut out, cotangents) = (contraction.zeros()?, [contraction.run(&operands)?]);
        let mut found = gradients.run(&operands, &cotangents)?;
        let value = time(|| contraction.run_into(&operands, &mut out))?;
        let both = time(|| gradients.run_into(&operands, &cotangents, &mut found.values, &mut found.gradients))?;
        println!("{name:<28} {:>10.1} {:>19.2}x", value * 1e6, both / value);
        logarithms += (both / value).ln();
    }
    println!("geometric mean {:.2}x", (logarithms / networks.len() as f64).exp());
    Ok(())
}

/// The effective Hamiltonian of two-site DMRG, on a vector that changes.
fn constants() -> Result<()> {
    const EQUATION: &str = "awc,wsty,yuvz,bzd,ctvd->asub";
    println!("\n{:<28} {:>10} {:>20}", "effective Hamiltonian", "plain, µs", "with constants");
    for (bond, site) in [(8, 2), (32, 2), (96, 2), (256, 2), (48, 4)] {
        let (edge, operator, vector) = ([bond, 5, bond], [5, site, site, 5], [bond, site, site, bond]);
        let network = Network::parse(EQUATION, &[&edge[..], &operator, &operator, &edge, &vector])?;
        let (operands, mut contraction) = (random_operands::<f64>(&network, 0)?, network.plan()?.compile()?);
        let builder = Expression::builder(&network.shapes()).result([Term::new(EQUATION, &[0, 1, 2, 3, 4])]);
        let mut expression = (0..4).fold(builder, |builder, at| builder.constant(at, &operands[at])).compile()?;
        let mut out = [contraction.zeros()?];
        let plain = time(|| contraction.run_into(&operands, &mut out[0]))?;
        let kept = time(|| expression.run_into(&operands[4..], &mut out))?;
        println!("{:<28} {:>10.1} {:>11.2}x as fast", format!("bond {bond}, site {site}"), plain * 1e6, plain / kept);
    }
    Ok(())
}

fn main() -> Result<()> {
    gradients()?;
    constants()
}

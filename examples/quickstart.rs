//! Contracts `ijkl,i,jmn->klmn`, and prints the plan and the timing.

use einloom::timing::random_operands;
use einloom::{Network, Result, contract};

fn main() -> Result<()> {
    let equation = "ijkl,i,jmn->klmn";
    let network = Network::parse(equation, &[vec![40, 40, 40, 40], vec![40], vec![40, 30, 30]])?;
    let operands = random_operands::<f64>(&network, 1)?;

    // In one call.
    let result = contract(equation, &operands)?;
    println!("{equation} has shape {:?}\n", result.shape());

    // In stages, which shows the order and what each step costs.
    let plan = network.plan()?;
    println!("{plan}\n");
    println!("{}", plan.compile::<f64>()?.profile(&operands)?);
    Ok(())
}

//! The whole way: optimize, save the plan, load it, execute, and compare predicted with measured time.

use std::time::Duration;

use einloom::search::{Anneal, Budget};
use einloom::timing::{TimeModel, random_operands};
use einloom::{Plan, Settings, generate};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let network = generate::lattice(&[6, 6], 8)?;
    let found = network.optimize(&Anneal::default().budget(Budget::evaluations(5_000_000)))?;

    let file = tempfile::NamedTempFile::new()?;
    serde_json::to_writer(file.as_file(), &found)?;
    let plan: Plan = serde_json::from_slice(&std::fs::read(file.path())?)?;
    assert_eq!(plan, found);

    let settings = Settings::default();
    let model = TimeModel::calibrate(&settings, Duration::from_secs(3))?;
    println!("{} multiplications should take {:.4} s", plan.multiplications(), model.predict::<f64>(&plan, &settings)?);

    let operands = random_operands::<f64>(&network, 1)?;
    let mut contraction = plan.compile_with::<f64>(&settings)?;
    println!("the value is {:.6}\n", contraction.run(&operands)?.sum());
    println!("{}", contraction.profile_with(&operands, &model)?);
    Ok(())
}

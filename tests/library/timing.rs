//! Profiles, predictions and validation. Nothing here depends on how fast the machine is.

use std::time::Duration;

use einloom::timing::{Fastest, TimeModel, Validator};
use einloom::{Network, Settings, generate};

use crate::reference::{self, operands, rng};

#[test]
fn the_kernels_are_asked_for_exactly_the_planned_multiplications() {
    for seed in 0..60 {
        let network = reference::network(4, 3_000_000, &mut rng(seed));
        let profile =
            network.plan().unwrap().compile::<f32>().unwrap().profile(&operands::<f32>(&network, &mut rng(0))).unwrap();
        for step in profile.steps() {
            assert_eq!(step.executed, step.planned, "{network}");
            assert!(step.predicted_seconds > 0.0 && step.bytes.to_f64() >= 8.0);
        }
    }
}

#[test]
fn a_prediction_follows_type_threads_and_traffic() {
    let plan = |equation: &str, shape: &[usize]| Network::parse(equation, &[shape; 2]).unwrap().plan().unwrap();
    let (product, model, one) = (plan("ij,jk", &[512, 512]), TimeModel::default(), Settings::default().threads(1));
    let double = model.predict::<f64>(&product, &one).unwrap();
    assert!(model.predict::<f32>(&product, &one).unwrap() < 0.7 * double);
    assert!(model.predict::<f64>(&product, &one.clone().threads(4)).unwrap() < 0.4 * double);
    assert!(model.predict::<f64>(&plan("i,i->i", &[1 << 27]), &one).unwrap() > 5.0 * double);
    let hopeless = generate::lattice(&[30, 30], 50).unwrap().optimize(&einloom::search::Greedy::default()).unwrap();
    assert!((1e30..=f64::MAX).contains(&model.predict::<f64>(&hopeless, &one).unwrap()));
}

#[test]
fn the_fastest_order_can_have_more_multiplications() {
    let (model, settings) = (TimeModel::default(), Settings::default().threads(1));
    let mut gains = Vec::new();
    for network in (0..40).map(|seed| reference::network(6, 1 << 28, &mut rng(seed))) {
        let plans = [
            network.plan().unwrap(),
            network.optimize(&Fastest::new::<f64>(model.clone(), &settings).unwrap()).unwrap(),
        ];
        assert!(plans[0].multiplications() <= plans[1].multiplications());
        gains.push(
            model.predict::<f64>(&plans[0], &settings).unwrap() / model.predict::<f64>(&plans[1], &settings).unwrap(),
        );
    }
    assert!(gains.iter().all(|&gain| gain >= 1.0) && gains.iter().any(|&gain| gain > 1.1), "{gains:?}");
}

#[test]
fn calibration_gives_a_model_for_this_processor() {
    let model = TimeModel::calibrate(&Settings::default(), Duration::from_millis(300)).unwrap();
    assert!(model.is_for_this_processor() && !TimeModel::default().is_for_this_processor());
    #[cfg(feature = "serde")]
    assert_eq!(
        serde_json::from_str::<TimeModel>(&serde_json::to_string(&model).unwrap()).unwrap().processor(),
        model.processor()
    );
}

#[test]
fn validation_runs_a_spread_of_orders_within_its_memory() {
    let network = generate::chain(&[30, 3, 40, 50, 2, 60, 20]).unwrap();
    let validation =
        Validator::default().time(Duration::from_secs(3)).memory_limit(20_000).run::<f64>(&network).unwrap();
    let trials = validation.trials();
    assert_eq!(trials[0].plan.multiplications(), network.plan().unwrap().multiplications());
    assert!(trials.len() > 1 && trials.iter().all(|trial| trial.plan.peak_elements().to_f64() <= 2500.0));
    assert!(Validator::default().memory_limit(8).run::<f64>(&network).is_err());
}

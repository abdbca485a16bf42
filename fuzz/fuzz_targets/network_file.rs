//! Any bytes give an error, or a plan that can be printed, predicted, saved and loaded again.
#![no_main]

use einloom::search::Greedy;
use einloom::timing::TimeModel;
use einloom::{Network, Plan, Settings};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(network) = serde_json::from_slice::<Network>(input) else { return };
    let plan = serde_json::from_slice::<Plan>(input).unwrap_or_else(|_| network.optimize(&Greedy::default()).unwrap());
    assert!(!plan.to_string().is_empty());
    assert!(TimeModel::default().predict::<f64>(&plan, &Settings::default().threads(2)).unwrap() >= 0.0);
    assert_eq!(serde_json::from_str::<Plan>(&serde_json::to_string(&plan).unwrap()).unwrap(), plan);
});

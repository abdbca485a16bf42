//! Any bytes give an error, or a plan that can be printed, predicted, saved and loaded again.
#![no_main]

use einloom::search::Greedy;
use einloom::timing::TimeModel;
use einloom::{NetworkFile, Plan, Settings};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(file) = serde_json::from_slice::<NetworkFile>(input) else { return };
    // A file without sizes takes those of its operands.
    let Ok(network) = (if file.has_sizes() { file.network() } else { file.network_for(&[[2, 2]; 3]) }) else { return };
    let plan = file.plan(&network).ok().flatten().unwrap_or_else(|| network.optimize(&Greedy::default()).unwrap());
    assert!(!plan.to_string().is_empty());
    assert!(TimeModel::default().predict::<f64>(&plan, &Settings::default().threads(2)).unwrap() >= 0.0);
    assert_eq!(serde_json::from_str::<Plan>(&serde_json::to_string(&plan).unwrap()).unwrap(), plan);
});

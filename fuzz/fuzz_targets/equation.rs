//! Any equation and shapes give an error, or a network that can be planned and, if it is small, run.
#![no_main]

use einloom::search::Greedy;
use einloom::timing::random_operands;
use einloom::{Network, Settings};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // The equation, a zero byte, and the shapes: a digit for each axis, with commas between operands.
    let text = String::from_utf8_lossy(input);
    let (equation, shapes) = text.split_once('\0').unwrap_or((&text, ""));
    let shapes: Vec<Vec<usize>> =
        shapes.split(',').map(|shape| shape.bytes().map(|len| usize::from(len % 16)).collect()).collect();
    let Ok(network) = Network::parse(equation, &shapes) else { return };
    let plan = network.optimize(&Greedy::default()).unwrap();
    // A diagonal makes an operand larger than its labels say.
    let is_small = |lengths: &[usize]| lengths.iter().map(|&len| len.max(1) as f64).product::<f64>() < 1e5;
    if is_small(network.sizes()) && shapes.iter().all(|shape| is_small(shape)) {
        let mut contraction = plan.compile_with::<f32>(&Settings::default().threads(1)).unwrap();
        let result = contraction.run(&random_operands::<f32>(&network, 0).unwrap()).unwrap();
        assert!(result.shape() == network.output_shape() && result.iter().all(|value| value.is_finite()));
    }
});

//! Simplifying any small network of small whole numbers leaves its value as it was.
#![no_main]

use einloom::ndarray::ArrayD;
use einloom::{Network, Options};

/// Zeros and ones are what the rules look for, so they are the commonest.
const VALUES: [i64; 8] = [0, 1, 0, 1, 0, 1, -1, 2];
const MOST_ELEMENTS: f64 = 1e4;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // The equation, a zero byte, and a byte for each element, which are used again and again.
    let Some(end) = input.iter().position(|&byte| byte == 0) else { return };
    let (Ok(equation), elements) = (str::from_utf8(&input[..end]), &input[end..]) else { return };
    let inputs = equation.split("->").next().unwrap_or_default();
    let shapes: Vec<Vec<usize>> =
        inputs.split(',').map(|term| term.chars().map(|label| 1 + label as usize % 4).collect()).collect();
    let Ok(network) = Network::parse(equation, &shapes) else { return };
    let is_small = |lengths: &[usize]| lengths.iter().map(|&len| len as f64).product::<f64>() < MOST_ELEMENTS;
    if is_small(network.sizes()) && shapes.iter().all(|shape| is_small(shape)) {
        let mut values = elements.iter().map(|&byte| VALUES[usize::from(byte) % VALUES.len()]).cycle();
        let operands: Vec<ArrayD<i64>> =
            shapes.into_iter().map(|shape| ArrayD::from_shape_simple_fn(shape, || values.next().unwrap())).collect();
        let [plain, simplified] =
            [false, true].map(|simplify| Options::default().simplify(simplify).contract(equation, &operands).unwrap());
        assert_eq!(plain, simplified);
    }
});

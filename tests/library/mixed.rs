//! Real and conjugated operands among complex ones.

use einloom::{ArrayLike, Options, RealFloat, Settings, conj, real};
use num_complex::Complex;
use rand::RngExt;

use crate::gradients::{by_loops, letters, sliced_at_random};
use crate::reference::{self, Number, assert_same, expected, rng};

fn agrees_with_loops<R: RealFloat + Number>(seed: u64)
where
    Complex<R>: Number,
{
    let rng = &mut rng(seed);
    let network = reference::network(5, 20_000, rng);
    let (mut wrapped, mut plain) = (Vec::new(), Vec::new());
    for shape in network.shapes() {
        let (x, z) =
            (reference::strided::<R>(&shape, false, rng), reference::strided::<Complex<R>>(&shape, false, rng));
        let (values, operand): (_, Box<dyn ArrayLike<_>>) = match rng.random_range(0..5) {
            0 | 1 => (x.mapv(Complex::from), Box::new(real(x))),
            2 => (z.mapv(|z| Complex::new(z.re, -z.im)), Box::new(conj(z))),
            _ => (z.clone(), Box::new(z)),
        };
        wrapped.push(operand);
        plain.push(values);
    }
    let (operands, value): (Vec<&dyn ArrayLike<_>>, _) =
        (wrapped.iter().map(|operand| &**operand).collect(), expected(&network, &plain));
    for given in [&plain.iter().map(|array| array as _).collect(), &operands, &operands] {
        assert_same(&Options::default().contract(&letters(&network), given).unwrap(), &value, (seed, &network));
    }

    let plan = if seed % 2 == 1 { sliced_at_random(&network.plan().unwrap(), rng) } else { network.plan().unwrap() };
    let settings = Settings::default().threads(1 + seed as usize % 2);
    let settings = if seed.is_multiple_of(3) { settings.memory_limit(1 << 20) } else { settings };
    let mut contraction = plan.compile_with(&settings).unwrap();
    let (mut out, factor) = (contraction.run(&operands).unwrap(), <Complex<R> as Number>::new(1, 2));
    contraction.accumulate(factor, &operands, factor, &mut out).unwrap();
    assert_same(&out, &(&value * factor.wide() * 2.0), seed);

    let found = plan.compile_gradients(&[0], &settings).unwrap().run(&operands, &[conj(&out)]).unwrap();
    assert_same(&found.values[0], &value, seed);
    let gradient = by_loops(&network, &plain, &[], &out.mapv(|z| Complex::new(z.re, -z.im)), 0);
    let errors = found.gradients[0].iter().zip(&gradient).map(|(found, expected)| (found.wide() - expected).norm());
    assert!(errors.sum::<f64>() <= 1e-4 * gradient.mapv(Complex::norm).sum(), "{seed}");
}

#[test]
fn any_mix_agrees_with_loops() {
    for seed in 0..150 {
        agrees_with_loops::<f32>(seed);
        agrees_with_loops::<f64>(seed + 1000);
    }
}

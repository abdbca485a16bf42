//! Constants, and terms that share their work.

use einloom::search::Auto;
use einloom::{Expression, InstructionSet, Network, Route, Settings, Term, generate};
use ndarray::ArrayD;
use num_complex::{Complex32, Complex64};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::gradients::{by_loops, letters, sliced_at_random};
use crate::reference::{self, Number, Rng, assert_same, naive, rng};

const SIZE: usize = 3;

/// A term on some of the operands, whose axes are all equally long, with a result of so many axes.
fn draw_term(ranks: &[usize], outputs: usize, rng: &mut Rng) -> (Network, Vec<usize>) {
    loop {
        let operands: Vec<usize> = (0..rng.random_range(1..=5)).map(|_| rng.random_range(0..ranks.len())).collect();
        let inputs: Vec<Vec<usize>> =
            operands.iter().map(|&at| (0..ranks[at]).map(|_| rng.random_range(0..5)).collect()).collect();
        let mut output: Vec<usize> = (0..5).filter(|label| inputs.concat().contains(label)).collect();
        output.shuffle(rng);
        if let Some(output) = output.get(..outputs) {
            let shapes: Vec<Vec<usize>> = inputs.iter().map(|term| vec![SIZE; term.len()]).collect();
            return (Network::from_labels(&inputs, output, &shapes).unwrap(), operands);
        }
    }
}

fn agrees_with_loops<T: Number>(seed: u64, may_conjugate: bool) {
    let (rng, ranks) = (&mut rng(seed), [2, 2, 1, 3]);
    let arrays: Vec<ArrayD<T>> = ranks.iter().map(|&rank| reference::strided(&vec![SIZE; rank], false, rng)).collect();
    let (constants, variables): (Vec<usize>, Vec<usize>) =
        (0..ranks.len()).partition(|_| seed % 2 == 1 && rng.random());
    let builder = Expression::builder(&arrays.iter().map(ArrayD::shape).collect::<Vec<_>>());
    let mut builder = constants.iter().fold(builder, |builder, &at| builder.constant(at, &arrays[at]));
    let (mut values, mut cotangents) = (Vec::new(), Vec::new());
    let mut gradients: Vec<ArrayD<Complex64>> = arrays.iter().map(|array| ArrayD::zeros(array.shape())).collect();
    for outputs in (0..rng.random_range(1..=3)).rev() {
        let (mut value, mut terms) = (ArrayD::zeros(vec![SIZE; outputs]), Vec::new());
        let cotangent = reference::array::<T>(value.shape(), rng);
        for _ in 0..rng.random_range(1..=6) {
            let ((network, operands), coefficient) = (draw_term(&ranks, outputs, rng), T::draw(rng));
            let conjugate: Vec<usize> = (0..operands.len()).filter(|_| may_conjugate && rng.random_bool(0.2)).collect();
            let own: Vec<ArrayD<T>> = operands.iter().map(|&at| arrays[at].clone()).collect();
            value = value
                + naive(&network, &own.iter().map(|array| array.view()).collect::<Vec<_>>(), &conjugate)
                    * coefficient.wide();
            for (place, &at) in operands.iter().enumerate() {
                gradients[at] += &by_loops(&network, &own, &conjugate, &cotangent.mapv(|x| x * coefficient), place);
            }
            let term = match rng.random_range(0..6) {
                0 => Term::planned(&sliced_at_random(&network.plan().unwrap(), rng), &operands),
                _ => Term::new(&letters(&network), &operands),
            };
            terms.push(term.conjugate(&conjugate).times(coefficient));
        }
        builder = builder.result(terms);
        values.push(value);
        cotangents.push(cotangent);
    }

    let settings = Settings::default().threads(1 + seed as usize % 2);
    let settings = if seed.is_multiple_of(5) { settings.memory_limit(4 << 20) } else { settings };
    let mut expression = builder.constant_memory([0, 200, 1 << 20][seed as usize % 3]).compile_with(&settings).unwrap();
    let given: Vec<&ArrayD<T>> = variables.iter().map(|&at| &arrays[at]).collect();
    let mut into: Vec<ArrayD<T>> = values.iter().map(|value| reference::strided(value.shape(), false, rng)).collect();
    expression.run_into(&given, &mut into).unwrap();
    let found = expression.gradients(&variables).unwrap().run(&given, &cotangents).unwrap();
    for results in [into, expression.clone().run(&given).unwrap(), found.values] {
        results.iter().zip(&values).for_each(|(found, expected)| assert_same(found, expected, seed));
    }
    variables.iter().zip(&found.gradients).for_each(|(&at, found)| assert_same(found, &gradients[at], (seed, at)));
}

#[test]
fn sums_of_terms_and_their_gradients_agree_with_loops() {
    for seed in 0..90 {
        agrees_with_loops::<f64>(seed, false);
        agrees_with_loops::<Complex64>(seed + 1000, true);
        agrees_with_loops::<Complex32>(seed + 2000, true);
        agrees_with_loops::<i32>(seed + 3000, false);
    }
}

#[test]
fn a_common_step_runs_once_whatever_its_labels_are_called() {
    let terms =
        [Term::new("ij,jk,kl->il", &[0, 1, 2]), Term::new("cb,da,ab->dc", &[3, 0, 1]), Term::new("xy,yz->zx", &[0, 1])];
    let builder = Expression::<f64>::builder(&[[10, 90], [90, 20], [20, 30], [30, 20]]);
    let expression = terms.into_iter().fold(builder, |builder, term| builder.result([term])).compile().unwrap();
    assert_eq!(expression.multiplications().to_u64(), Some(10 * 90 * 20 + 2 * 10 * 20 * 30));
}

/// The operands are the sites and then one operator.
fn expectation(sites: usize, at: usize) -> (String, Vec<usize>) {
    let name = |kind: usize, site: usize| char::from_u32((0x4e00 + 4 * site + kind) as u32).unwrap();
    let site = |bond: usize, site: usize, own: usize| {
        format!("{}{}{}", name(bond, site), name(own, site), name(bond, site + 1))
    };
    let kets = (0..sites).map(|k| site(0, k, 2));
    let bras = (0..sites).map(|k| site(1, k, if k == at { 3 } else { 2 }));
    let terms: Vec<String> = kets.chain(bras).chain([format!("{}{}", name(3, at), name(2, at))]).collect();
    (terms.join(",") + "->", (0..sites).chain(0..=sites).collect())
}

#[test]
fn all_expectation_values_of_a_state_cost_a_few() {
    let (sites, bond) = (100, |site: usize| if site.is_multiple_of(100) { 1 } else { 16 });
    let shapes: Vec<Vec<usize>> = (0..sites).map(|k| vec![bond(k), 2, bond(k + 1)]).chain([vec![2, 2]]).collect();
    let rng = &mut rng(0);
    let arrays: Vec<ArrayD<Complex64>> = shapes.iter().map(|shape| reference::array(shape, rng) / 9.0).collect();
    let term = |at: usize| {
        let (equation, operands) = expectation(sites, at);
        Term::new(&equation, &operands).conjugate(&Vec::from_iter(sites..2 * sites))
    };
    let mut all =
        (0..sites).fold(Expression::builder(&shapes), |builder, at| builder.result([term(at)])).compile().unwrap();
    let found = all.run(&arrays).unwrap();
    for at in [0, 37, 99] {
        let (equation, operands) = expectation(sites, at);
        let conjugated =
            |(place, &at): (usize, &usize)| arrays[at].mapv(|z| if place / sites == 1 { z.conj() } else { z });
        let own: Vec<_> = operands.iter().enumerate().map(conjugated).collect();
        let one = Network::parse(&equation, &own.iter().map(ArrayD::shape).collect::<Vec<_>>())
            .unwrap()
            .optimize(&Auto::default())
            .unwrap();
        assert!((found[at].sum() / one.compile().unwrap().run(&own).unwrap().sum() - 1.0).norm() < 1e-9);
        let least = 2.0 * 98.0 * 2.0 * 16f64.powi(3);
        assert!(all.multiplications().to_f64() < 5.0 * least, "{} beside {least}", all.multiplications());
    }
}

#[test]
fn terms_that_do_not_fit_together_run_apart() {
    let rng = &mut rng(0);
    let arrays: Vec<ArrayD<f64>> = (0..5).map(|_| reference::array(&[300, 300], rng)).collect();
    let terms = |last: usize| (0..4).map(move |at| Term::new("ij,jk,kl->il", &[at, (at + 1) % 4, last]));
    let builder = Expression::builder(&[[300, 300]; 5]).result(terms(4)).result(terms(0));
    let (mut free, limit) = (builder.compile().unwrap(), 900 << 10);
    let mut limited = builder.compile_with(&Settings::default().memory_limit(limit)).unwrap();
    assert!(limited.working_memory() <= limit && free.working_memory() > limit);
    assert_eq!(limited.run(&arrays).unwrap(), free.run(&arrays).unwrap());
}

#[test]
fn constants_are_joined_as_far_as_their_memory_allows() {
    for matrices in [6, 40] {
        let network = generate::chain(&[vec![20; matrices + 1], vec![1]].concat()).unwrap();
        let operands: Vec<ArrayD<f64>> = einloom::timing::random_operands(&network, 0).unwrap();
        let expected = network.plan().unwrap().compile().unwrap().run(&operands).unwrap();
        let equation: String = letters_beyond_ascii(&network);
        let builder =
            Expression::builder(&network.shapes()).result([Term::new(&equation, &Vec::from_iter(0..=matrices))]);
        let builder = (0..matrices).fold(builder, |builder, at| builder.constant(at, &operands[at]));
        for bytes in [1 << 20, 3200, 3199] {
            let mut expression = builder.clone().constant_memory(bytes).compile().unwrap();
            assert_eq!(expression.multiplications().to_u64() == Some(400), bytes >= 3200);
            assert!(
                (&expression.run(&operands[matrices..]).unwrap()[0] - &expected).abs().sum()
                    < 1e-10 * expected.abs().sum()
            );
        }
    }
}

fn letters_beyond_ascii(network: &Network) -> String {
    letters(network).chars().map(|c| if c < 'a' { c } else { char::from_u32(0x4e00 + c as u32).unwrap() }).collect()
}

#[test]
fn packed_constants_give_the_same_numbers() {
    // No operand of this has the rows of a tile side by side, so one of the two is packed on any machine.
    let always_packed = "ik,jk->ij";
    let cases: [(&str, [&[usize]; 2]); 5] = [
        (always_packed, [&[150, 300], &[170, 300]]),
        ("ik,kj->ij", [&[301, 520], &[520, 263]]),
        ("bki,bjk->bij", [&[5, 70, 33], &[5, 41, 70]]),
        ("dbea,ec->abcd", [&[9, 13, 50, 21], &[50, 37]]),
        ("ki,jk->ji", [&[700, 90], &[20, 700]]),
    ];
    for ((equation, shapes), set) in
        cases.into_iter().flat_map(|case| InstructionSet::available().map(move |set| (case, set)))
    {
        let network = Network::parse(equation, &shapes).unwrap();
        let (plan, operands) = (network.plan().unwrap(), reference::operands::<f32>(&network, &mut rng(0)));
        let expected = plan.compile_with(&Settings::default().route(Route::Scalar)).unwrap().run(&operands).unwrap();
        for threads in 1..=3 {
            let settings = Settings::default().threads(threads).instruction_set(set).route(Route::Tiles);
            let is_packed = [0, 1].map(|constant| {
                let builder = plan.expression().constant(constant, &operands[constant]);
                let [mut packed, plain] =
                    [1 << 30, 0].map(|bytes| builder.clone().constant_memory(bytes).compile_with(&settings).unwrap());
                assert_eq!(packed.run(&[&operands[1 - constant]]).unwrap()[0], expected, "{equation}");
                packed.working_memory() > plain.working_memory()
            });
            assert!(equation != always_packed || is_packed.contains(&true), "{set}, {threads} threads");
        }
    }
}

#[test]
fn mistakes_are_named() {
    let builder = Expression::<f64>::builder(&[[2, 3], [3, 3]]);
    let message = |builder: einloom::ExpressionBuilder<f64>| builder.compile().unwrap_err().to_string();
    let with = |terms: &[Term<f64>]| builder.clone().result(terms.to_vec());
    let copy = Term::new("ij->ij", &[0]);
    assert_eq!(message(builder.clone()), "invalid expression: it has no results");
    assert_eq!(message(with(&[])), "invalid expression: result 0 has no terms");
    assert_eq!(message(with(&[Term::new("ij", &[2])])), "invalid term: there is no operand 2 among 2");
    assert_eq!(
        message(with(&[copy.clone(), Term::new("ij", &[1])])),
        "invalid expression: result 0 has terms of the shapes [2, 3] and [3, 3]"
    );
    let (valid, array) = (with(&[copy]), ndarray::Array2::zeros((2, 3)));
    assert_eq!(message(valid.clone().constant(5, &array)), "invalid constant: there is no operand 5 among 2");
    assert_eq!(message(valid.constant(1, &array)), "operand 1 has shape [2, 3] but the plan is for shape [3, 3]");
}

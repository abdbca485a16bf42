use einloom::{Options, Semiring};
use ndarray::{ArrayD, Dimension, array};
use rand::RngExt;

use super::{Model, in_turn, place};
use crate::reference::{self, Rng, rng};
use crate::semirings::{assert_near, by_loops};

fn some_operands(model: &Model, rng: &mut Rng) -> Vec<usize> {
    let (count, share) = (model.logarithms.len(), [0.3, 1.0][rng.random_range(0..2)]);
    (0..count).rev().filter(|&at| at == count / 2 || rng.random_bool(share)).collect()
}

/// Adds each term's share of its sum, times the cotangent, wherever it reads an operand.
fn marginals(model: &Model, cotangent: &ArrayD<f64>) -> Vec<ArrayD<f64>> {
    let (sums, mut all) = (by_loops(Semiring::LogSumExp, &model.network, &model.logarithms), model.mapped(|_| 0.0));
    for (indices, term) in model.terms().indexed_iter().filter(|(_, term)| term.is_finite()) {
        let element = place(model.network.output(), indices.slice());
        for (marginal, labels) in all.iter_mut().zip(model.network.inputs()) {
            marginal[place(labels, indices.slice())] += cotangent[&element] * (term - sums[&element]).exp();
        }
    }
    all
}

#[test]
fn under_log_sum_exp_they_are_the_marginals_at_any_range() {
    for seed in 0..480 {
        let rng = &mut rng(seed);
        let model = Model::random(3000, [2.0, 60.0, 2000.0][seed as usize / 4 % 3], rng);
        let (wrt, cotangent) =
            (some_operands(&model, rng), reference::array::<f64>(&model.network.output_shape(), rng));
        let (equation, options) = (model.equation(), Options::default().semiring(Semiring::LogSumExp));
        let (expected, is_single) = (marginals(&model, &cotangent), seed / 12 % 2 == 1);
        let singles = (model.mapped(|own| own as f32), cotangent.mapv(|own| own as f32));
        let (value, gradients) = in_turn(seed, options, |options| match is_single {
            false => options.gradients(&equation, &model.logarithms, &wrt, Some(&cotangent)),
            true => options.gradients(&equation, &singles.0, &wrt, Some(&singles.1)).map(|(value, gradients)| {
                (value.mapv(f64::from), gradients.iter().map(|own| own.mapv(f64::from)).collect())
            }),
        })
        .unwrap();
        let largest = model.terms().fold(1.0, |most: f64, &term| most.max(term));
        let tolerance = largest * (cotangent.len() as f64).sqrt() * if is_single { 2e-6 } else { 1e-13 };
        assert_near(&value, &by_loops(Semiring::LogSumExp, &model.network, &model.logarithms), tolerance, seed);
        wrt.iter().zip(&gradients).for_each(|(&at, found)| assert_near(found, &expected[at], tolerance, (seed, at)));
    }
}

#[test]
fn they_agree_with_finite_differences() {
    const STEP: f64 = 1e-6;
    let model = Model::grid(3, 4, 3, &[5]);
    let (equation, cotangent) = (model.equation(), array![0.5, -1.0, 2.0].into_dyn());
    for semiring in [Semiring::LogSumExp, Semiring::MaxPlus, Semiring::MinPlus] {
        let options = Options::default().semiring(semiring);
        let mut found = [ArrayD::from_elem(vec![3, 3], f64::NAN), ArrayD::from_elem(vec![3, 3], f64::NAN)];
        let mut views: Vec<_> = found.iter_mut().map(|own| own.view_mut()).collect();
        options.backward_into(&equation, &model.logarithms, &[4, 9], Some(&cotangent), &mut views).unwrap();
        for (operand, found) in [4, 9].into_iter().zip(&found) {
            let moved = |index: &ndarray::IxDyn, step: f64| {
                let mut operands = model.logarithms.clone();
                operands[operand][index] += step;
                (options.contract(&equation, &operands).unwrap() * &cotangent).sum()
            };
            let slopes =
                ArrayD::from_shape_fn(found.shape(), |at| (moved(&at, STEP) - moved(&at, -STEP)) / (2.0 * STEP));
            assert_near(found, &slopes, 1e-6, (semiring, operand));
        }
    }
}

#[test]
fn under_max_plus_and_min_plus_they_mark_one_best_assignment_for_each_element() {
    for seed in 0..240 {
        let rng = &mut rng(seed);
        let mut model = Model::random(3000, 3.0, rng);
        // Whole numbers have ties.
        model.logarithms = model.mapped(f64::round);
        let (semiring, sign) = [(Semiring::MaxPlus, 1.0), (Semiring::MinPlus, -1.0)][seed as usize / 4 % 2];
        let (operands, shape) = (model.mapped(|own| sign * own), model.network.output_shape());
        let (all, mut cotangent) = ((0..operands.len()).collect::<Vec<_>>(), ArrayD::zeros(shape));
        let element = rng.random_range(0..cotangent.len());
        *cotangent.iter_mut().nth(element).unwrap() = 3.0;
        let options = Options::default().semiring(semiring);
        let (value, marks) =
            in_turn(seed, options, |own| own.gradients(&model.equation(), &operands, &all, Some(&cotangent))).unwrap();
        assert_near(&value, &by_loops(semiring, &model.network, &operands), 1e-12, seed);

        let (optimum, mut indices) =
            (sign * value.iter().nth(element).unwrap(), vec![None; model.network.sizes().len()]);
        for (marks, labels) in marks.iter().zip(model.network.inputs()) {
            let marked: Vec<_> = marks.indexed_iter().filter(|(_, mark)| **mark != 0.0).collect();
            assert_eq!(marked.len(), usize::from(optimum.is_finite()), "{seed}");
            for (index, &mark) in marked {
                let agrees = |(&label, &at): (&usize, &usize)| *indices[label].get_or_insert(at) == at;
                assert!(mark == 3.0 && labels.iter().zip(index.slice()).all(agrees), "{seed}");
            }
        }
        if let Some(indices) = indices.into_iter().collect::<Option<Vec<_>>>().filter(|_| optimum.is_finite()) {
            assert!((model.term(&indices) - optimum).abs() < 1e-9, "{seed}");
            assert_eq!(cotangent[place(model.network.output(), &indices)], 3.0, "{seed}");
        }
    }
}

#[test]
fn usual_gradients_are_the_same_simplified() {
    for seed in 0..400 {
        let rng = &mut rng(seed);
        let model = Model::random(3000, 1.0, rng);
        let (wrt, cotangent) =
            (some_operands(&model, rng), reference::array::<f64>(&model.network.output_shape(), rng));
        let (equation, weights) = (model.equation(), model.mapped(f64::exp));
        let [plain, simplified] = [false, true].map(|simplify| Options::default().simplify(simplify));
        let expected = plain.gradients(&equation, &weights, &wrt, Some(&cotangent)).unwrap();
        let found = simplified.gradients(&equation, &weights, &wrt, Some(&cotangent)).unwrap();
        let stripped = simplified.gradients_stripped(&equation, &weights, &wrt, Some(&cotangent)).unwrap();
        assert_near(&found.0, &expected.0, 1e-10, seed);
        for ((found, stripped), expected) in found.1.iter().zip(stripped.1).zip(&expected.1) {
            assert_near(found, expected, 1e-9, seed);
            assert_near(&(stripped.mantissa * 2f64.powi(stripped.exponent as i32)), expected, 1e-9, seed);
        }
    }
}

#[test]
fn an_empty_sum_adds_nothing() {
    let scores = [array![[f64::NEG_INFINITY; 2], [1.0, 1.0 + 3f64.ln()]]];
    for (semiring, row) in [(Semiring::LogSumExp, [0.25, 0.75]), (Semiring::MaxPlus, [0.0, 1.0])] {
        for options in [Options::default(), Options::default().memory_limit(1 << 20)] {
            let (value, gradients) = options.semiring(semiring).gradients("ij->i", &scores, &[0], None).unwrap();
            assert_eq!(value[0], f64::NEG_INFINITY);
            assert_near(&gradients[0], &array![[0.0; 2], row].into_dyn(), 1e-15, semiring);
        }
        let empty = [ArrayD::<f32>::zeros(vec![2, 0]), ArrayD::ones(vec![2])];
        let (value, gradients) =
            Options::default().semiring(semiring).gradients("ij,i->i", &empty, &[1], None).unwrap();
        assert_eq!((value[1], gradients[0].sum()), (f32::NEG_INFINITY, 0.0));
    }
}

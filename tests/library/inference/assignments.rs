use einloom::{Assignment, Options, Semiring, Settings};
use ndarray::Dimension;

use super::{Model, in_turn, place};
use crate::reference::rng;
use crate::semirings::{assert_near, by_loops};

type Map = fn(f64) -> f64;

/// Checks that each element's indices are its own, and that their term, as a logarithm, is `logarithm` of its value.
#[track_caller]
fn assert_attained(best: &Assignment<f64>, model: &Model, logarithm: impl Fn(f64) -> f64, case: u64) {
    for (element, &value) in best.values().indexed_iter() {
        let indices: Vec<usize> = best.all_labels().map(|(_, indices)| indices[element.slice()]).collect();
        let (term, value) = (model.term(&indices), logarithm(value));
        assert_eq!(place(model.network.output(), &indices), element, "{case}");
        assert!(term == value || (term - value).abs() < 1e-9, "{case}: {term} for {value}");
    }
}

#[test]
fn each_element_has_its_own_assignment_simplified_and_under_limits() {
    for seed in 0..360 {
        let model = Model::random(5000, 3.0, &mut rng(seed));
        let (semiring, from, to): (_, Map, Map) = match seed / 4 % 3 {
            0 => (Semiring::MaxPlus, |x| x, |x| x),
            1 => (Semiring::MinPlus, |x| -x, |x| -x),
            _ => (Semiring::MaxProduct, f64::exp, f64::ln),
        };
        let (operands, options) = (model.mapped(from), Options::default().semiring(semiring));
        let best = in_turn(seed, options, |options| options.best_assignment(&model.equation(), &operands)).unwrap();
        assert_near(&best.values().to_owned(), &by_loops(semiring, &model.network, &operands), 1e-12, seed);
        assert_attained(&best, &model, to, seed);
        assert_eq!(to(best.value()), best.values().fold(f64::NEG_INFINITY, |most, &value| most.max(to(value))));
        assert_eq!(best.values()[place(model.network.output(), best.indices())], best.value());
    }
}

#[test]
fn the_semirings_values_are_the_same_simplified() {
    for (seed, &semiring) in (0..300).zip(Semiring::ALL[1..].iter().cycle()) {
        let model = Model::random(5000, [3.0, 900.0][seed as usize % 2], &mut rng(seed));
        let operands = model.mapped(|own| match semiring {
            Semiring::MinPlus => -own,
            Semiring::MaxProduct => (own / 300.0).exp(),
            Semiring::Boolean => f64::from(own.is_finite()),
            _ => own,
        });
        let found = Options::default().semiring(semiring).simplify(true).contract(&model.equation(), &operands);
        assert_near(&found.unwrap(), &by_loops(semiring, &model.network, &operands), 1e-12, (seed, semiring));
    }
}

#[test]
fn long_and_wide_grids_with_open_labels_are_walked_under_a_limit() {
    for (model, limit) in [(Model::grid(8, 30, 3, &[200]), 3 << 20), (Model::grid(7, 7, 4, &[24]), 500 << 10)] {
        let plan = model.network.plan().unwrap();
        let [free, limited] = [Settings::default(), Settings::default().memory_limit(limit)]
            .map(|settings| plan.best_assignment(&model.logarithms, &settings).unwrap());
        assert_near(&limited.values().to_owned(), &free.values().to_owned(), 1e-12, "the optima");
        assert_attained(&free, &model, |x| x, 0);
        assert_attained(&limited, &model, |x| x, 1);
    }
}

#[test]
fn long_sums_are_walked_in_any_layout() {
    for (seed, equation) in (0..).zip(["ab,ab->", "ab,ba->", "ab,ab->a", "ab,ba->b", "ab,bc->ac", "ba,bc->ca"]) {
        let shape = |term: &str| term.chars().map(|label| [130, 1100, 9][label as usize - 'a' as usize]).collect();
        let shapes: Vec<Vec<usize>> = equation.split_once("->").unwrap().0.split(',').map(shape).collect();
        let model = Model::on(einloom::Network::parse(equation, &shapes).unwrap(), 1.0, &mut rng(seed));
        let best = einloom::best_assignment(equation, &model.logarithms).unwrap();
        assert_eq!(best.values(), by_loops(Semiring::MaxPlus, &model.network, &model.logarithms));
        assert_attained(&best, &model, |x| x, seed);
    }
}

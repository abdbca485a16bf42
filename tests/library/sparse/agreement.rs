//! Random equations beside their dense contraction.
//!
//! A small network would mostly be made dense. So its indices are spread out over longer axes, of which some are far too long for
//! any dense tensor.

use std::collections::BTreeSet;
use std::fmt::Debug;

use einloom::{Element, InstructionSet, Network, Options, Semiring, Settings, SparseOrDense, Truth, cast, conj};
use einloom::{SparseView, contract_sparse};
use ndarray::{ArrayD, Dimension, Slice, array, aview1};
use num_complex::{Complex32, Complex64};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use super::{Operand, Stored, entries_of, with_views};
use crate::reference::{self, Number, Rng, rng};

/// The factors that indices are spread out by.
const SPREADS: [usize; 5] = [1, 7, 40, 1 << 14, 1 << (usize::BITS - 13)];
const MOST_DENSE: f64 = 3e5;

struct Case<T> {
    network: Network,
    /// For each label, its factor.
    spreads: Vec<usize>,
    operands: Vec<Operand<T>>,
    /// The operands before they were spread out, with empty sums for absent entries.
    dense: Vec<ArrayD<T>>,
}

/// A network whose operands have few labels, most of which they share, as those on graphs do.
fn close_network(rng: &mut Rng) -> Network {
    let sizes: Vec<usize> = (0..rng.random_range(2..6))
        .map(|_| *[0, 1, 2, 5, 9, 12, 12, 17, 17, 30, 30, 40].choose(rng).unwrap())
        .collect();
    let labels: Vec<usize> = (0..sizes.len()).collect();
    let mut term = |_| {
        let rank = *[1, 2, 2, 2, 2, 3].choose(rng).unwrap();
        labels.sample(rng, rank).copied().collect::<Vec<usize>>()
    };
    let mut inputs: Vec<Vec<usize>> = (0..6).map(&mut term).collect();
    inputs.truncate(rng.random_range(1..=6));
    let mut output: Vec<usize> = inputs.concat().into_iter().collect::<BTreeSet<_>>().into_iter().collect();
    output.shuffle(rng);
    output.truncate(rng.random_range(0..4));
    let shapes: Vec<Vec<usize>> = inputs.iter().map(|term| term.iter().map(|&label| sizes[label]).collect()).collect();
    Network::from_labels(&inputs, &output, &shapes).unwrap()
}

impl<T: Element> Case<T> {
    /// `draw` gives a number, and `absent` is the empty sum. No dense tensor is too long for a `dense_result`.
    fn new(rng: &mut Rng, draw: fn(&mut Rng) -> T, absent: T, dense_result: bool) -> Self {
        let network = if rng.random() { close_network(rng) } else { reference::network(6, 200_000, rng) };
        let are_sparse: Vec<bool> = network.inputs().iter().map(|_| rng.random_bool(0.7)).collect();
        let terms = |sparse: bool| {
            network.inputs().iter().zip(&are_sparse).filter(move |(_, is)| **is == sparse).map(|term| term.0)
        };
        let mut spreads = vec![1; network.sizes().len()];
        for &label in terms(true).flatten() {
            spreads[label] = *SPREADS.choose(rng).unwrap();
            let length = |&label: &usize| (network.sizes()[label].max(1) * spreads[label]) as f64;
            let mut dense = terms(false).map(Vec::as_slice).chain(dense_result.then(|| network.output()));
            if dense.any(|labels| labels.iter().map(length).product::<f64>() > MOST_DENSE) {
                spreads[label] = 1;
            }
        }
        let (mut operands, mut dense) = (Vec::new(), Vec::new());
        for ((labels, shape), is_sparse) in network.inputs().iter().zip(network.shapes()).zip(are_sparse) {
            let long: Vec<usize> = labels.iter().zip(&shape).map(|(&label, len)| len * spreads[label]).collect();
            if !is_sparse {
                let array = match rng.random() {
                    true => ArrayD::from_shape_simple_fn(long, || draw(rng)),
                    false => ArrayD::from_shape_simple_fn(long.into_iter().rev().collect::<Vec<_>>(), || draw(rng))
                        .reversed_axes(),
                };
                let step =
                    |axis: ndarray::AxisDescription| Slice::new(0, None, spreads[labels[axis.axis.index()]] as isize);
                dense.push(array.slice_each_axis(step).to_owned());
                operands.push(Operand::Dense(array));
                continue;
            }
            let density = *[0.0, 0.03, 0.1, 0.1, 0.3, 0.3, 0.3, 0.6, 0.6, 1.0, 1.0, 1.0].choose(rng).unwrap();
            let (mut array, mut entries, twice) =
                (ArrayD::from_elem(shape, absent), Vec::new(), rng.random_range(0..2));
            for (place, element) in array.indexed_iter_mut() {
                if rng.random_bool(density) {
                    let place: Vec<usize> =
                        place.slice().iter().zip(labels).map(|(index, &label)| index * spreads[label]).collect();
                    let values: Vec<T> = (0..=rng.random_range(0..=twice)).map(|_| draw(rng)).collect();
                    *element = values.iter().fold(T::zero(), |sum, &value| sum + value);
                    entries.extend(values.into_iter().map(|value| (place.clone(), value)));
                }
            }
            if rng.random() {
                entries.shuffle(rng);
            }
            dense.push(array);
            operands.push(Operand::Sparse(Stored::in_any_format(&long, entries, rng)));
        }
        Case { network, spreads, operands, dense }
    }

    fn equation(&self) -> String {
        einloom::equation_from_labels(self.network.inputs(), self.network.output()).unwrap()
    }

    /// A place along some labels before it was spread out. `None` if it lies between those.
    fn unspread(&self, place: &[usize], labels: &[usize]) -> Option<Vec<usize>> {
        let index = |(index, &label): (&usize, &usize)| {
            index.is_multiple_of(self.spreads[label]).then(|| index / self.spreads[label])
        };
        place.iter().zip(labels).map(index).collect()
    }

    /// The elements of a result at the places that the small network has. All others must be empty sums.
    fn gathered(&self, result: SparseOrDense<T>, labels: &[usize], absent: T) -> ArrayD<T>
    where
        T: PartialEq + Debug,
    {
        let entries = match result {
            SparseOrDense::Sparse(array) => entries_of(&array),
            SparseOrDense::Dense(array) => array
                .indexed_iter()
                .filter(|own| *own.1 != absent)
                .map(|(at, &value)| (at.slice().to_vec(), value))
                .collect(),
        };
        let mut found =
            ArrayD::from_elem(labels.iter().map(|&label| self.network.sizes()[label]).collect::<Vec<_>>(), absent);
        for (place, value) in entries {
            match self.unspread(&place, labels) {
                Some(place) => found[&place[..]] = value,
                None => assert_eq!(value, absent),
            }
        }
        found
    }
}

fn any_options(case: &Network, rng: &mut Rng) -> Options {
    let set = *InstructionSet::available().collect::<Vec<_>>().choose(rng).unwrap();
    let options = Options::default().settings(Settings::default().threads(rng.random_range(1..4)).instruction_set(set));
    let pair = |left: usize| (0..left).collect::<Vec<_>>().sample(rng, 2).copied().collect::<Vec<usize>>();
    let path: Vec<Vec<usize>> = (2..=case.inputs().len()).rev().map(pair).collect();
    match rng.random_range(0..6) {
        0 if !path.is_empty() => options.path(&path),
        1 => options.optimizer(einloom::search::Greedy::default()),
        _ => options,
    }
}

/// Returns the kinds of step that the plans had.
fn agree<T: Element + PartialEq + Debug>(
    seeds: std::ops::Range<u64>,
    semiring: Semiring,
    absent: T,
    draw: fn(&mut Rng) -> T,
    is_close: fn(T, T) -> bool,
) -> BTreeSet<String> {
    let mut methods = BTreeSet::new();
    for seed in seeds {
        let (rng, dense_result) = (&mut rng(seed), seed % 2 == 0);
        let case = Case::new(rng, draw, absent, dense_result);
        let (equation, output) = (case.equation(), case.network.output());
        let options = any_options(&case.network, rng).semiring(semiring);
        let options = if seed % 4 == 0 { options } else { options.sparse_output(!dense_result && !output.is_empty()) };
        let plan = with_views(&case.operands, |operands| options.plan_sparse(&equation, operands)).unwrap().to_string();
        methods.extend(
            plan.split_whitespace()
                .filter(|word| ["product", "intersection", "entries", "dense"].contains(word))
                .map(String::from),
        );
        let result = with_views(&case.operands, |operands| options.contract_sparse(&equation, operands));
        let found =
            case.gathered(result.unwrap_or_else(|error| panic!("seed {seed}: {error}\n{plan}")), output, absent);
        let expected = Options::default().semiring(semiring).contract(&equation, &case.dense).unwrap();
        let wrong =
            found.iter().zip(&expected).find(|(found, expected)| found != expected && !is_close(**found, **expected));
        assert!(wrong.is_none(), "seed {seed}: {wrong:?} in {}\n{plan}", case.network);
    }
    methods
}

fn never<T>(_: T, _: T) -> bool {
    false
}

#[test]
fn random_equations_agree_with_the_dense_contraction() {
    let cases = std::env::var("EINLOOM_SPARSE_CASES").map_or(1200, |count| count.parse().unwrap());
    let methods = agree(0..cases, Semiring::SumProduct, 0.0, f64::draw, never);
    assert_eq!(methods.len(), 4, "{methods:?}");
}

#[test]
fn every_element_type_agrees() {
    fn check<T: Element + PartialEq + Debug>(first_seed: u64, draw: fn(&mut Rng) -> T) {
        agree(first_seed..first_seed + 80, Semiring::SumProduct, T::zero(), draw, never);
    }
    check(100, f32::draw);
    check(200, Complex32::draw);
    check(300, Complex64::draw);
    // Sums of these wrap, but not those of two of an operand's entries.
    check(400, |rng| rng.random_range(-60..60i8));
    check(500, |rng| rng.random_range(0..30_000u16));
    check(600, |rng| rng.random::<i32>() / 2);
    check(700, |rng| rng.random::<u64>() / 2);
    check(800, |rng| Truth::from(rng.random_bool(0.3)));
}

#[test]
fn an_absent_entry_is_the_empty_sum_of_each_semiring() {
    agree(0..150, Semiring::MinPlus, f64::INFINITY, f64::draw, never);
    agree(150..300, Semiring::MaxPlus, f32::NEG_INFINITY, f32::draw, never);
    agree(300..400, Semiring::MaxProduct, 0.0, |rng| f64::draw(rng).abs(), never);
    agree(400..500, Semiring::LogSumExp, f64::NEG_INFINITY, f64::draw, |a, b| (a - b).abs() < 1e-9);
    agree(500..550, Semiring::Boolean, false.into(), |rng| Truth::from(rng.random_bool(0.5)), never);
}

#[test]
fn gradients_agree_with_the_dense_ones_at_every_entry() {
    for seed in 0..400 {
        let rng = &mut rng(seed);
        let case = Case::new(rng, f64::draw, 0.0, true);
        let (equation, output) = (case.equation(), case.network.output());
        // The cotangent is absent, or sparse on the places of the small network.
        let cotangent = (seed % 3 > 0).then(|| reference::array::<f64>(&case.network.output_shape(), rng));
        let stored = cotangent.as_ref().map(|small| {
            let spread = |place: &[usize]| {
                place.iter().zip(output).map(|(at, &label)| at * case.spreads[label]).collect::<Vec<_>>()
            };
            let entries = small.indexed_iter().map(|(place, &value)| (spread(place.slice()), value)).collect();
            Stored::in_any_format(&spread(small.shape()), entries, rng)
        });
        let (view, wrt) = (stored.as_ref().map(Stored::view), Vec::from_iter(0..case.dense.len()));
        let (value, gradients) = with_views(&case.operands, |operands| {
            any_options(&case.network, rng).gradients_sparse(
                &equation,
                operands,
                &wrt,
                view.as_ref().map(|view| view as _),
            )
        })
        .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        let expected =
            einloom::gradients(&equation, &case.dense, &wrt, cotangent.as_ref().map(|own| own as _)).unwrap();
        assert_eq!(case.gathered(value, output, 0.0), expected.0, "seed {seed}");
        for (at, (found, expected)) in gradients.into_iter().zip(expected.1).enumerate() {
            let labels = &case.network.inputs()[at];
            match &case.operands[at] {
                Operand::Dense(_) => {
                    assert_eq!(case.gathered(SparseOrDense::Dense(found), labels, 0.0), expected, "seed {seed}");
                }
                Operand::Sparse(stored) => {
                    let at_entry = |place: Vec<usize>| expected[&case.unspread(&place, labels).unwrap()[..]];
                    let expected: Vec<f64> = stored.places().into_iter().map(at_entry).collect();
                    assert_eq!(found, aview1(&expected).into_dyn(), "seed {seed}");
                }
            }
        }
    }
}

#[test]
fn values_and_dense_operands_are_conjugated_and_cast_as_they_are_read() {
    let (i, small) = (Complex64::I, array![2i8, 9, -3, 9, 5]);
    let (values, vector) = (array![i, 2.0 * i, 1.0 + i], array![1.0, 10.0]);
    let conjugated = SparseView::csr([2, 2], &[0, 2, 3], &[0, 1, 1], conj(&values));
    let stepped = SparseView::coo(&[2, 2], &[&[1, 0, 0], &[1, 1, 0]], cast(small.slice(ndarray::s![..;-2])).unwrap());
    let found = contract_sparse("ij,j->i", &[&conjugated, &einloom::real(&vector)]).unwrap();
    assert_eq!(found.into_dense().unwrap(), array![-21.0 * i, 10.0 - 10.0 * i].into_dyn());
    let found = contract_sparse("ij,jk,k->i", &[&stepped, &conjugated, &conj(&array![i, i])]).unwrap();
    assert_eq!(found.into_dense().unwrap(), array![-3.0 + 3.0 * i, -5.0 - 5.0 * i].into_dyn());
    let square = contract_sparse("ij,jk->ik", &[&stepped, &stepped]).unwrap();
    assert_eq!(square.into_dense().unwrap(), array![[4.0, -21.0], [0.0, 25.0]].mapv(Complex64::from).into_dyn());
}

#[test]
fn an_axis_of_length_one_stretches() {
    let (row, matrix) = (SparseView::coo(&[1, 3], &[&[0, 0], &[2, 0]], aview1(&[2, 3])), array![[1, 2, 3], [4, 5, 6]]);
    let product = contract_sparse("ij,ij->ij", &[&row, &matrix]).unwrap();
    assert!(matches!(product, SparseOrDense::Sparse(_)));
    assert_eq!(product.into_dense().unwrap(), array![[3, 0, 6], [12, 0, 12]].into_dyn());
}

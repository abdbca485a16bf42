//! Samples, best assignments and gradients in the semirings, against sums over every term.

mod assignments;
mod gradients;
mod samples;

use einloom::{Error, Network, Options};
use ndarray::{ArrayD, Dimension, IxDyn};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::gradients::letters;
use crate::reference::{self, Rng, rng};

/// A network with the logarithms of its weights.
pub struct Model {
    pub network: Network,
    pub logarithms: Vec<ArrayD<f64>>,
}

/// The logarithms of a table that is of one of the kinds which the rules for simplifying look for, or of none.
fn table(shape: &[usize], spread: f64, rng: &mut Rng) -> ArrayD<f64> {
    let mut table = reference::strided::<f64>(shape, false, rng);
    let lines: Vec<Vec<f64>> = shape.iter().map(|&len| (0..len).map(|_| rng.random()).collect()).collect();
    let mut permutation: Vec<usize> = (0..shape.first().copied().unwrap_or(1)).collect();
    permutation.shuffle(rng);
    let kind = rng.random_range(0..8);
    for (index, element) in table.indexed_iter_mut() {
        let (index, any) = (index.slice(), spread * rng.random::<f64>());
        *element = match (kind, index) {
            (0, _) => index.iter().zip(&lines).map(|(&at, line)| spread * line[at]).sum(),
            (1, &[first, second, ..]) if permutation[first] % shape[1] != second => f64::NEG_INFINITY,
            (2, &[first, ..]) if permutation[first] % 2 == 1 => f64::NEG_INFINITY,
            (3, _) if rng.random_bool(0.2) => f64::NEG_INFINITY,
            (4, _) => 0.0,
            _ => any,
        };
    }
    table
}

impl Model {
    pub fn on(network: Network, spread: f64, rng: &mut Rng) -> Model {
        Model { logarithms: network.shapes().iter().map(|shape| table(shape, spread, rng)).collect(), network }
    }

    /// One with about so many terms, whose logarithms lie between 0 and `spread`.
    pub fn random(terms: usize, spread: f64, rng: &mut Rng) -> Model {
        Model::on(reference::network(7, terms, rng), spread, rng)
    }

    /// A grid of labels with a table for each pair of neighbours, without zeros. The labels `open` are the output.
    pub fn grid(rows: usize, columns: usize, states: usize, open: &[usize]) -> Model {
        let (rng, sites) = (&mut rng(0), 0..rows * columns);
        let across = sites.clone().filter(|site| site % columns > 0).map(|site| vec![site - 1, site]);
        let inputs: Vec<_> = across.chain(sites.skip(columns).map(|site| vec![site - columns, site])).collect();
        let network = Network::from_labels(&inputs, open, &vec![[states; 2]; inputs.len()]).unwrap();
        let table = |_| ArrayD::from_shape_simple_fn(vec![states; 2], || 2.0 * rng.random::<f64>());
        Model { logarithms: inputs.iter().map(table).collect(), network }
    }

    pub fn equation(&self) -> String {
        letters(&self.network)
    }

    pub fn mapped<T>(&self, map: impl Fn(f64) -> T) -> Vec<ArrayD<T>> {
        self.logarithms.iter().map(|table| table.mapv(&map)).collect()
    }

    /// The logarithm of the term with this index for each label.
    pub fn term(&self, indices: &[usize]) -> f64 {
        self.logarithms.iter().zip(self.network.inputs()).map(|(table, labels)| table[place(labels, indices)]).sum()
    }

    /// The logarithm of every term, with an axis for each label.
    pub fn terms(&self) -> ArrayD<f64> {
        ArrayD::from_shape_fn(self.network.sizes(), |indices| self.term(indices.slice()))
    }
}

/// Where a tensor with these labels is read.
pub fn place(labels: &[usize], indices: &[usize]) -> IxDyn {
    IxDyn(&labels.iter().map(|&label| indices[label]).collect::<Vec<_>>())
}

/// The call's outcome under about the least memory limit that it accepts.
pub fn tightly<R>(options: &Options, call: impl Fn(&Options) -> einloom::Result<R>) -> einloom::Result<R> {
    let mut limit = 64;
    loop {
        match call(&options.clone().memory_limit(limit)) {
            Err(Error::MemoryLimit { .. }) if limit < 1 << 30 => limit += limit / 2,
            outcome => return outcome,
        }
    }
}

/// By turns: as it is, simplified, under a tight limit, and both.
pub fn in_turn<R>(turn: u64, options: Options, call: impl Fn(&Options) -> einloom::Result<R>) -> einloom::Result<R> {
    let options = options.simplify(turn % 2 == 1);
    if turn % 4 < 2 { call(&options) } else { tightly(&options, call) }
}

/// A Bayesian network of binary nodes with random tables, each node with up to three earlier ones as parents. Its width
/// is far beyond reach, but the output is an early node, which has few ancestors.
pub fn bayesian_network(nodes: usize, open: usize) -> Model {
    let rng = &mut rng(3);
    let family = |node: usize| [rand::seq::index::sample(rng, node, node.min(3)).into_vec(), vec![node]].concat();
    let inputs: Vec<Vec<usize>> = (0..nodes).map(family).collect();
    let shapes: Vec<Vec<usize>> = inputs.iter().map(|labels| vec![2; labels.len()]).collect();
    let table = |shape: &Vec<usize>| {
        let firsts = (0..1 << (shape.len() - 1)).map(|_| rng.random_range(0.05..0.95));
        ArrayD::from_shape_vec(&shape[..], firsts.flat_map(|first: f64| [first.ln(), (1.0 - first).ln()]).collect())
    };
    let logarithms = shapes.iter().map(table).collect::<Result<_, _>>().unwrap();
    Model { network: Network::from_labels(&inputs, &[open], &shapes).unwrap(), logarithms }
}

/// It gives its plan for any network.
struct Fixed(einloom::Plan);

impl einloom::search::Optimizer for Fixed {
    fn optimize(&self, _: &Network) -> einloom::Result<einloom::Plan> {
        Ok(self.0.clone())
    }
}

#[test]
fn an_order_for_the_network_as_it_was_given_is_followed() {
    // The plain run is long, and simplifying leaves next to nothing of it.
    let (equation, ones) = ("ab,ac,ad,bc,bd,cd->", vec![ndarray::Array2::<f64>::ones((250, 250)); 6]);
    let plan = Network::parse(equation, &[[250, 250]; 6]).unwrap().plan().unwrap();
    let total = Options::default().optimizer(Fixed(plan)).contract(equation, &ones).unwrap();
    assert_eq!(total.sum(), 250f64.powi(4));

    let along_path = Options::default().simplify(true).path(&[[0, 1]]);
    assert_eq!(along_path.best_assignment("ab,bc->", &ones[..2]).unwrap().value(), 2.0);
}

#[test]
fn a_wide_bayesian_network_answers_every_question_unasked() {
    const OPEN: usize = 11;
    let model = bayesian_network(250, OPEN);
    let (equation, weights, early) = (model.equation(), model.mapped(f64::exp), &model.network.shapes()[..=OPEN]);
    let network = Network::from_labels(&model.network.inputs()[..=OPEN], &[OPEN], early).unwrap();
    let expected = reference::expected(&network, &weights[..=OPEN]).mapv(|number| number.re);
    let near = |found: ArrayD<f64>| crate::semirings::assert_near(&found, &expected, 1e-12, "the marginal");

    let in_logarithms = Options::default().semiring(einloom::Semiring::LogSumExp);
    near(einloom::contract(&equation, &weights).unwrap());
    near(Options::default().optimizer(einloom::search::Greedy::default()).contract(&equation, &weights).unwrap());
    near(in_logarithms.contract(&equation, &model.logarithms).unwrap().mapv(f64::exp));
    let by_table = |gradients: Vec<ArrayD<f64>>| gradients[0].to_shape((8, 2)).unwrap().sum_axis(ndarray::Axis(0));
    let closed = equation.split_inclusive("->").next().unwrap();
    near(by_table(in_logarithms.backward(closed, &model.logarithms, &[OPEN], None).unwrap()).into_dyn());
    let gradient = Options::default().backward(closed, &weights, &[OPEN], None).unwrap().remove(0);
    near(by_table(vec![gradient * &weights[OPEN]]).into_dyn());

    let samples = einloom::sample(&equation, &weights, 20_000, 0).unwrap();
    // Each node follows its own table, given its parents.
    for (labels, table) in model.network.inputs().iter().zip(&weights).step_by(7) {
        let mut counts = ArrayD::zeros(table.shape());
        for indices in samples.indices().columns() {
            counts[place(labels, &indices.to_vec())] += 1.0;
        }
        let rows = counts.sum_axis(ndarray::Axis(labels.len() - 1)).insert_axis(ndarray::Axis(labels.len() - 1));
        samples::assert_fit(&counts, &(table * &rows), labels);
    }
}

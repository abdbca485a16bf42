//! What `Options` reaches besides the settings, and what engines and the cache keep.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use einloom::search::{Greedy, Optimizer};
use einloom::{Expression, Network, Options, Order, Plan, Result, Term, equation_from_labels, equation_from_ncon};
use ndarray::{Array2, ArrayD};

use crate::reference::{self, array, assert_same, expected, rng};

/// The greedy search, which counts its calls.
#[derive(Clone, Default)]
struct Counted(Arc<AtomicUsize>);

impl Optimizer for Counted {
    fn optimize(&self, network: &Network) -> Result<Plan> {
        self.0.fetch_add(1, Relaxed);
        Greedy::default().optimize(network)
    }
}

#[test]
fn a_networks_equation_gives_it_again() {
    for seed in 0..200 {
        let network = reference::network(6, 2000, &mut rng(seed));
        assert_eq!(Network::parse(&network.equation(), &network.shapes()).unwrap(), network);
    }
    let awkward = equation_from_labels(&[["a b", "<x>"], ["<x>", "->"]], &["a b", "->"]).unwrap();
    let a = ndarray::array![[1, 2], [3, 4]];
    assert_eq!(einloom::contract(&awkward, &[&a, &a]).unwrap(), a.dot(&a).into_dyn());
}

#[test]
fn lists_get_every_option_and_keep_their_labels() {
    let (a, b): (ArrayD<f64>, ArrayD<f64>) = (array(&[3, 4], &mut rng(0)), array(&[4, 5], &mut rng(1)));
    let product = expected(&Network::parse("ij,jk->ki", &[a.shape(), b.shape()]).unwrap(), &[a.clone(), b.clone()]);
    let named = equation_from_labels(&[["row", "bond"], ["bond", "column"]], &["column", "row"]).unwrap();
    for equation in [named.clone(), equation_from_ncon(&[[-2, 1], [1, -1]]).unwrap()] {
        let found = Options::default().order(Order::ColumnMajor).contract(&equation, &[&a, &b]).unwrap();
        assert_eq!(found.strides(), [1, 5]);
        assert_same(&found, &product, &equation);
        let mut out = Array2::from_elem((5, 3), f64::NAN);
        Options::default().contract_into(&equation, &[&a, &b], &mut out).unwrap();
        assert_same(&out.into_dyn(), &product, &equation);
    }
    let error = einloom::contract(&named, &[&a, &a]).unwrap_err().to_string();
    assert!(error.starts_with("label 'bond' has size 4"), "{error}");
    assert!(Network::parse(&named, &[a.shape(), b.shape()]).unwrap().plan().unwrap().to_string().contains("bond"));
}

#[test]
fn strict_sizes_refuse_to_stretch() {
    let (a, x): (ArrayD<f64>, ArrayD<f64>) = (array(&[3, 4], &mut rng(0)), array(&[1], &mut rng(1)));
    let strict = Options::default().strict(true);
    // The second round meets what the first has left in the cache.
    for _ in 0..3 {
        assert!(Options::default().contract("ij,j->i", &[&a, &x]).is_ok());
        let errors = [
            strict.contract("ij,j->i", &[&a, &x]).err(),
            strict.gradients("ij,j->i", &[&a, &x], &[0], None).err(),
            strict.contract_many(&[[Term::new("ij,j->i", &[0, 1])]], &[&a, &x]).err(),
        ];
        assert!(
            errors.iter().all(|error| error.as_ref().is_some_and(|error| error.to_string().contains("'j'"))),
            "{errors:?}"
        );
    }
}

#[test]
fn an_optimizer_a_path_and_a_plan_are_followed_and_searched_for_once() {
    let shapes = [[20, 30], [30, 40], [40, 3]];
    let network = Network::parse("ij,jk,kl->il", &shapes).unwrap();
    let (operands, counted) = (reference::operands::<f64>(&network, &mut rng(0)), Counted::default());
    let for_other_sizes = Network::parse("ab,bc,cd->ad", &[[4, 4]; 3]).unwrap().plan().unwrap();
    let searching = Options::default().optimizer(counted.clone());
    for options in [
        &searching,
        &searching,
        &Options::default().path(&[[0, 2], [0, 1]]),
        &Options::default().plan(&for_other_sizes),
    ] {
        assert_same(&options.contract("ij,jk,kl->il", &operands).unwrap(), &expected(&network, &operands), options);
    }
    assert_eq!(counted.0.load(Relaxed), 1);
    let error = Options::default().plan(&for_other_sizes).contract("ij,jk->ik", &operands[..2]).unwrap_err();
    assert!(error.to_string().contains("another equation"), "{error}");
    assert!(Options::default().path(&[[0, 5]]).contract("ij,jk->ik", &operands[..2]).is_err());
}

#[test]
fn many_terms_are_planned_once_whatever_their_coefficients() {
    let network = Network::parse("ij,jk,kl->il", &[[6, 6]; 3]).unwrap();
    let (operands, counted) = (reference::operands::<f64>(&network, &mut rng(0)), Counted::default());
    let (options, mut searches) = (Options::default().optimizer(counted.clone()), Vec::new());
    for factor in [2.0, -3.0, 0.5] {
        let found = options.contract_many(&[[Term::new("ij,jk,kl->il", &[0, 1, 2]).times(factor)]], &operands).unwrap();
        assert_same(&found[0], &(expected(&network, &operands) * factor), factor);
        searches.push(counted.0.load(Relaxed));
    }
    assert!(searches[0] > 0 && searches[2] == searches[0], "{searches:?}");
}

#[test]
fn a_resizable_expression_takes_other_batches() {
    let matrix: ArrayD<f64> = array(&[6, 6], &mut rng(0));
    let builder = Expression::builder(&[[6, 6], [6, 6], [10, 6]]).result([Term::new("ij,jk,nk->ni", &[0, 1, 2])]);
    let builder = builder.constant(0, &matrix).constant(1, &matrix);
    let mut expression = builder.clone().resizable(true).compile().unwrap();
    for (seed, batch) in [10, 3, 10, 1, 0, 7, 8, 9, 3, 10].into_iter().enumerate() {
        let operands = [matrix.clone(), matrix.clone(), array(&[batch, 6], &mut rng(seed as u64))];
        let network = Network::parse("ij,jk,nk->ni", &[[6, 6], [6, 6], [batch, 6]]).unwrap();
        assert_same(&expression.run(&operands[2..]).unwrap()[0], &expected(&network, &operands), batch);
        assert_eq!(builder.compile().unwrap().run(&operands[2..]).is_ok(), batch == 10);
    }
    assert!(expression.run(&[ArrayD::zeros(vec![10, 5])]).unwrap_err().to_string().contains("'k'"));
}

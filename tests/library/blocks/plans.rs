//! Orders, what is never made, the cache, limits and interruptions.

use einloom::search::Greedy;
use einloom::{BlockLike, BlockTensor, Error, Network, Options, Settings, contract_blocks};

use super::stored::Stored;
use crate::reference::rng;

/// A matrix with blocks of 40 by 40 at the places that `has` picks.
fn matrix(rows: usize, columns: usize, has: impl Fn(usize, usize) -> bool) -> Stored<f64> {
    Stored::draw(vec![vec![40; rows], vec![40; columns]], &mut rng(0), |place, _| has(place[0], place[1]))
}

const PRODUCT: u64 = 40 * 40 * 40;

#[test]
fn the_order_goes_by_the_blocks() {
    // The dense order starts on the left. But the diagonal matrices should meet first.
    let stored = [matrix(5, 6, |_, _| true), matrix(6, 6, |i, j| i == j), matrix(6, 6, |i, j| i == j)];
    let ([a, b, c], equation) = (stored.each_ref().map(Stored::tensor), "ij,jk,kl->il");
    let dense = Network::parse(equation, &[a.shape(), b.shape(), c.shape()]).unwrap().plan().unwrap();
    let [found, given] = [Options::default(), Options::default().plan(&dense)].map(|options| {
        let (plan, result) =
            (options.plan_blocks(equation, &[&a, &b, &c]), options.contract_blocks(equation, &[&a, &b, &c]));
        assert_eq!(result.unwrap().to_dense(), einloom::contract(equation, &stored.each_ref().map(Stored::dense)));
        plan.unwrap()
    });
    assert_eq!((given.path(), given.products()), (vec![vec![0, 1]; 2], 30 + 30));
    assert_eq!((found.products(), found.multiplications().to_u64()), (6 + 30, Some(36 * PRODUCT)));
    assert_eq!(Options::default().path(&found.path()).plan_blocks(equation, &[&a, &b, &c]).unwrap().products(), 36);
    assert_eq!(
        Options::default().optimizer(Greedy::default()).plan_blocks(equation, &[&a, &b, &c]).unwrap().path().len(),
        2
    );
}

#[test]
fn a_block_that_cannot_reach_the_result_is_never_made() {
    // Every section is used, but of the 16 blocks of the first product the trace needs 4.
    let stored = [matrix(4, 4, |_, _| true), matrix(4, 4, |_, _| true), matrix(4, 4, |i, j| i == j)];
    let ([a, b, c], options) = (stored.each_ref().map(Stored::tensor), Options::default().path(&[[0, 1], [0, 1]]));
    let plan = options.plan_blocks("ij,jk,ki->", &[&a, &b, &c]).unwrap();
    assert_eq!(plan.multiplications().to_u64(), Some(16 * PRODUCT + 4 * 40 * 40));
    let trace = options.contract_blocks("ij,jk,ki->", &[&a, &b, &c]).unwrap().to_dense();
    assert_eq!(trace, einloom::contract("ij,jk,ki->", &stored.each_ref().map(Stored::dense)));
    let (table, profile) = (plan.to_string(), plan.profile(&[&a, &b, &c]).unwrap());
    assert!(table.lines().nth(1).unwrap().split_whitespace().eq(["0", "4", "16", "1,024,000", "ij,jk->ik"]), "{table}");
    assert_eq!(profile.predicted_seconds(), plan.predicted_seconds());
    assert!(profile.steps().iter().all(|step| step.measured_seconds > 0.0 && step.predicted_seconds > 0.0));
    assert!(plan.profile(&[&a, &c, &b]).unwrap_err().to_string().contains("not those of the plan"));
}

#[test]
fn a_long_chain_is_contracted() {
    let stored: Vec<Stored<f64>> = (0..30)
        .map(|at| {
            Stored::draw(vec![vec![1, 2]; 2], &mut rng(at), |place, _| (place[0] + place[1]) as u64 % 2 == at % 2)
        })
        .collect();
    let (tensors, dense): (Vec<_>, Vec<_>) = stored.iter().map(|own| (own.tensor(), own.dense())).unzip();
    let equation = einloom::generate::chain(&[3; 31]).unwrap().equation();
    let operands: Vec<&dyn BlockLike<f64>> = tensors.iter().map(|own| own as _).collect();
    assert_eq!(contract_blocks(&equation, &operands).unwrap().to_dense(), einloom::contract(&equation, &dense));
}

/// It has too many operands to try every order.
#[test]
fn a_lattice_is_contracted() {
    let network = einloom::generate::lattice(&[4, 5], 9).unwrap();
    let draw = |(seed, labels): (u64, &Vec<usize>)| {
        let mut own = Stored::<f64>::draw(vec![vec![4, 5]; labels.len()], &mut rng(seed), |place, _| {
            place.iter().sum::<usize>() % 2 == 0
        });
        own.blocks.iter_mut().for_each(|(_, block)| block.mapv_inplace(|value| value + 2.5));
        own
    };
    let stored: Vec<Stored<f64>> = (0..).zip(network.inputs()).map(draw).collect();
    let (tensors, dense): (Vec<_>, Vec<_>) = stored.iter().map(|own| (own.tensor(), own.dense())).unzip();
    let operands: Vec<&dyn BlockLike<f64>> = tensors.iter().map(|own| own as _).collect();
    let found = contract_blocks(&network.equation(), &operands).unwrap().to_dense().unwrap().sum();
    assert!((found / einloom::contract(&network.equation(), &dense).unwrap().sum() - 1.0).abs() < 1e-12);
    let plan = Options::default().plan_blocks(&network.equation(), &operands).unwrap();
    assert!(plan.multiplications().to_f64() < network.plan().unwrap().multiplications().to_f64() / 2.0);
}

#[test]
fn a_kept_plan_serves_other_numbers_and_strides_but_no_other_blocks() {
    for seed in 0..40 {
        let draw = |shift: usize| {
            Stored::<f64>::draw(vec![vec![3, 3, 3]; 2], &mut rng(seed), |place, _| (place[0] + shift) % 3 == place[1])
        };
        let (a, b) = (draw(seed as usize % 3), draw(seed as usize % 2));
        let found = contract_blocks("ij,jk", &[&a.tensor(), &b.tensor()]).unwrap().to_dense();
        assert_eq!(found, einloom::contract("ij,jk", &[a.dense(), b.dense()]));
    }
}

#[test]
fn a_memory_limit_holds_or_is_refused() {
    let stored = matrix(6, 6, |i, j| i.abs_diff(j) < 2);
    let (a, equation) = (stored.tensor(), "ij,jk,kl->il");
    let plan = |limit: u64| {
        Options::default()
            .settings(Settings::default().threads(8).memory_limit(limit))
            .plan_blocks(equation, &[&a, &a, &a])
    };
    let Err(Error::MemoryLimit { smallest, .. }) = plan(1000) else { panic!("the limit is too small") };
    assert!(matches!(plan(smallest - 1), Err(Error::MemoryLimit { .. })));
    for limit in [smallest, 2 * smallest, 20 * smallest] {
        assert!((smallest..=limit).contains(&plan(limit).unwrap().working_memory()));
    }
}

#[test]
fn a_million_products_are_planned_in_linear_memory() {
    let memory = |side: usize| {
        let places = (0..side).flat_map(|row| (0..10).map(move |step| [row, (row + step) % side]));
        let mut band = BlockTensor::<f32>::zeros(&[vec![1; side], vec![1; side]], places).unwrap();
        band.as_slice_mut().unwrap().iter_mut().enumerate().for_each(|(at, value)| *value = (at % 10) as f32);
        let options = Options::default().settings(Settings::default().threads(2));
        let (plan, square) = (
            options.plan_blocks("ij,jk", &[&band, &band]).unwrap(),
            options.contract_blocks("ij,jk", &[&band, &band]).unwrap(),
        );
        assert_eq!((plan.products(), square.blocks().len()), (100 * side as u64, 19 * side));
        assert_eq!(
            square.block(&[side - 1, 8]).unwrap().sum(),
            (0..10).map(|step| step * (9 - step)).sum::<i32>() as f32
        );
        plan.working_memory()
    };
    assert!(memory(10_000) < 11 * memory(1000));
}

/// Each of these would take hours.
#[test]
#[cfg(target_pointer_width = "64")]
fn a_step_stops_and_the_next_call_works() {
    use einloom::interruptible;
    use ndarray::{ArrayView2, ShapeBuilder};

    let data = vec![1.0; 1 << 20];
    let window = |shape: &[usize]| crate::interrupts::window(&data, shape);
    let (long, small) = (1 << 17, ArrayView2::from_shape((2, 2).f(), &[1.0, 2.0, 3.0, 4.0]).unwrap());
    let cases = [
        ("ijk,ijk->", [long; 3]),
        ("ijk,ijl->kl", [long, long, 500]),
        ("ijk,ijk->k", [long, long, 500]),
        ("ijk,ijk->i", [long; 3]),
    ];
    for ((equation, shape), threads) in cases.into_iter().flat_map(|case| [(case, 1), (case, 2)]) {
        let (options, a) = (Options::default().settings(Settings::default().threads(threads)), window(&shape));
        let stopped = interruptible(|| true, || options.contract_blocks::<f64>(equation, &[&a, &a]));
        assert_eq!(stopped.err(), Some(Error::Interrupted));
        assert_eq!(
            options.contract_blocks("ij,jk", &[&small, &small]).unwrap().to_dense(),
            Ok(small.dot(&small).into_dyn())
        );
    }
}

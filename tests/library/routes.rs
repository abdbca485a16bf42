//! Every route, instruction set and element type against nested loops.

use std::collections::HashSet;

use einloom::{InstructionSet, Network, Route, Settings};
use num_complex::{Complex32, Complex64};
use rand::RngExt;

use crate::reference::{self, Number, assert_same, expected, naive, operands, rng, strided};

const ROUTES: [Route; 4] = [Route::Tiles, Route::Lanes, Route::Dots, Route::Scalar];

/// One random network, on strided operands and into a strided output, in every way. Returns the routes taken.
fn check<T: Number>(
    seed: u64,
    most_operands: usize,
    terms: usize,
    conjugates: bool,
) -> HashSet<(InstructionSet, Route)> {
    let rng = &mut rng(seed);
    let network = reference::network(most_operands, terms, rng);
    let (shapes, plan) = (network.shapes(), network.plan().unwrap());
    let stored: Vec<_> = shapes.iter().map(|shape| strided::<T>(shape, true, rng)).collect();
    let views: Vec<_> =
        stored.iter().zip(&shapes).map(|(array, shape)| array.broadcast(shape.clone()).unwrap()).collect();
    let conjugate: Vec<usize> = (0..views.len()).filter(|_| conjugates && rng.random_ratio(1, 3)).collect();
    let result = naive(&network, &views, &conjugate);

    let mut taken = HashSet::new();
    for (set, route) in InstructionSet::available()
        .flat_map(|set| ROUTES.map(Some).into_iter().chain([None]).map(move |route| (set, route)))
    {
        let settings = route
            .into_iter()
            .fold(Settings::default().instruction_set(set).threads(rng.random_range(1..=3)), Settings::route);
        let case = (seed, network.to_string(), &shapes, &settings);
        let mut contraction = plan.compile_with::<T>(&settings).unwrap();
        if conjugates {
            contraction = contraction.conjugate(&conjugate).unwrap();
        }
        assert_same(&contraction.run(&views).unwrap(), &result, &case);
        taken.extend(contraction.routes().into_iter().map(|route| (set, route)));

        let mut out = strided::<T>(result.shape(), false, rng);
        let [alpha, beta] = [(); 2].map(|()| [T::zero(), T::one(), T::one(), T::draw(rng)][rng.random_range(0..4)]);
        let wanted = result.mapv(|value| value * alpha.wide()) + out.mapv(|old| old.wide() * beta.wide());
        contraction.accumulate(alpha, &views, beta, &mut out).unwrap();
        assert_same(&out, &wanted, &case);
    }
    taken
}

fn check_float<T: Number>() {
    let scale: u64 = std::env::var("EINLOOM_TEST_SCALE").map_or(1, |scale| scale.parse().unwrap());
    let small = (0..250 * scale).flat_map(|seed| check::<T>(seed, 3, 5000, true));
    let taken: HashSet<_> = small.chain((0..60 * scale).flat_map(|seed| check::<T>(!seed, 2, 400_000, true))).collect();
    assert_eq!(taken.len(), ROUTES.len() * InstructionSet::available().count(), "only {taken:?} were taken");
}

#[test]
fn f32_matches_nested_loops() {
    check_float::<f32>();
}

#[test]
fn f64_matches_nested_loops() {
    check_float::<f64>();
}

#[test]
fn c64_matches_nested_loops() {
    check_float::<Complex32>();
}

#[test]
fn c128_matches_nested_loops() {
    check_float::<Complex64>();
}

#[test]
fn other_types_match_nested_loops() {
    let integers: Vec<_> = (0..60).flat_map(|seed| check::<i32>(seed, 4, 20_000, false)).collect();
    assert_eq!(integers.iter().any(|(_, route)| *route != Route::Scalar), cfg!(feature = "more-kernels"));
    let taken = (0..60).map(|seed| check::<num_complex::Complex<i32>>(seed, 3, 2000, true));
    assert!(taken.flatten().all(|(_, route)| route == Route::Scalar));
}

#[test]
fn a_clone_reports_the_same_routes() {
    let plan = Network::parse("ij,jk,k->i", &[&[90, 200][..], &[200, 300], &[300]]).unwrap().plan().unwrap();
    for settings in [Settings::default(), Settings::default().memory_limit(1 << 20)] {
        let contraction = plan.compile_with::<f64>(&settings).unwrap();
        assert!(!contraction.routes().contains(&Route::Scalar));
        assert_eq!(contraction.clone().routes(), contraction.routes());
    }
}

/// Products too large for nested loops, against ndarray's own.
fn check_product<T: Number>([m, n, k]: [usize; 3], settings: &Settings) -> Vec<Route> {
    let rng = &mut rng(m as u64);
    let mut routes = Vec::new();
    for (transpose_a, transpose_b) in [(false, false), (true, false), (false, true)] {
        let mut matrix = |shape: [usize; 2], transpose: bool| match transpose {
            true => reference::array::<T>(&[shape[1], shape[0]], rng).reversed_axes(),
            false => reference::array::<T>(&shape, rng),
        };
        let (a, b) = (matrix([m, k], transpose_a), matrix([k, n], transpose_b));
        let wide = |matrix: &ndarray::ArrayD<T>| matrix.mapv(T::wide).into_dimensionality::<ndarray::Ix2>().unwrap();
        let product =
            if transpose_a { wide(&a).mapv(|value| value.conj()) } else { wide(&a) }.dot(&wide(&b)).into_dyn();
        let plan = Network::parse("ik,kj->ij", &[a.shape(), b.shape()]).unwrap().plan().unwrap();
        let mut contraction =
            plan.compile_with::<T>(settings).unwrap().conjugate(&[0][..usize::from(transpose_a)]).unwrap();
        let mut out = contraction.run(&[&a, &b]).unwrap();
        assert_same(&out, &product, (m, n, k, settings));
        contraction.accumulate(T::new(3, 0), &[&a, &b], T::new(-1, 0), &mut out).unwrap();
        assert_same(&out, &product.mapv(|value| 2.0 * value), (m, n, k, settings));
        routes.extend(contraction.routes());
    }
    routes
}

#[test]
fn large_and_thin_products_match_ndarray() {
    for (set, threads) in InstructionSet::available().zip([2, 3, 1]) {
        let settings = Settings::default().instruction_set(set).threads(threads);
        for sizes in [[301, 523, 777], [2500, 9, 40], [7, 3000, 33], [5, 6, 40_000], [700, 650, 1]] {
            check_product::<f32>(sizes, &settings);
            check_product::<f64>(sizes, &settings);
            check_product::<Complex32>(sizes, &settings);
            check_product::<Complex64>(sizes, &settings);
        }
    }
}

/// Operands that outgrow a core's cache are read as streams, whose last rounds are short.
#[test]
fn single_passes_over_large_operands_match_nested_loops() {
    fn check<T: Number>(equation: &str, shapes: &[&[usize]]) {
        let (rng, network) = (&mut rng(shapes[0][0] as u64), Network::parse(equation, shapes).unwrap());
        let (plan, operands) = (network.plan().unwrap(), operands::<T>(&network, rng));
        let views: Vec<_> = operands.iter().map(|operand| operand.view()).collect();
        for (set, threads) in InstructionSet::available().flat_map(|set| [(set, 1), (set, 2)]) {
            let (settings, conjugate) =
                (Settings::default().instruction_set(set).threads(threads), [threads % views.len()]);
            let result = naive(&network, &views, &conjugate);
            let mut contraction = plan.compile_with::<T>(&settings).unwrap().conjugate(&conjugate).unwrap();
            assert_same(&contraction.run(&views).unwrap(), &result, (equation, &settings));
            let mut out = strided::<T>(result.shape(), false, rng);
            let wanted = result.mapv(|value| 2.0 * value) - out.mapv(T::wide);
            contraction.accumulate(T::new(2, 0), &views, T::new(-1, 0), &mut out).unwrap();
            assert_same(&out, &wanted, (equation, &settings));
        }
    }
    let cases: [(&str, &[&[usize]]); 9] = [
        ("ji,j->i", &[&[401, 531], &[401]]),
        ("j,ji->i", &[&[51], &[51, 4203]]),
        ("bji,jb->bi", &[&[3, 250, 301], &[250, 3]]),
        ("jkbi,kj->ib", &[&[29, 5, 11, 141], &[5, 29]]),
        ("ji,jk->ki", &[&[403, 530], &[403, 2]]),
        ("ji,ji->i", &[&[2003, 107], &[2003, 107]]),
        ("jbi->bi", &[&[67, 5, 650]]),
        ("ij,j->i", &[&[2003, 107], &[107]]),
        ("ij->i", &[&[531, 401]]),
    ];
    for (equation, shapes) in cases {
        check::<f32>(equation, shapes);
        check::<f64>(equation, shapes);
        check::<Complex32>(equation, shapes);
        check::<Complex64>(equation, shapes);
    }
}

#[cfg(feature = "openblas")]
#[test]
fn large_products_really_run_through_blas() {
    let (sizes, settings) = ([150, 131, 200], Settings::default());
    assert_eq!(check_product::<f32>(sizes, &settings), [Route::Blas; 3]);
    assert_eq!(check_product::<f64>(sizes, &settings), [Route::Blas; 3]);
    assert_eq!(check_product::<Complex32>(sizes, &settings), [Route::Blas; 3]);
    assert_eq!(check_product::<Complex64>(sizes, &settings), [Route::Blas; 3]);
    assert_eq!(check_product::<f64>(sizes, &settings.blas(false)), [Route::Tiles; 3]);
}

/// Networks large enough for bands and side-by-side subtrees, against their steps run one at a time as integers.
#[test]
fn whole_networks_match_their_steps() {
    let cases: [(&str, &[&[usize]]); 4] = [
        ("ba,ac,bd,cde,be->be", &[&[9001, 7], &[7, 12], &[9001, 11], &[12, 11, 5], &[9001, 5]]),
        ("pqrs,pi,qj,rk,sl->ijkl", &[&[22, 22, 22, 22], &[22, 21], &[22, 19], &[22, 23], &[22, 20]]),
        ("ijk,jr,kr->ir", &[&[203, 90, 70], &[90, 24], &[70, 24]]),
        ("ab,bc,cd,de,ef,fg,gh,ha->", &[&[50usize, 50][..]; 8]),
    ];
    for (equation, shapes) in cases {
        let network = Network::parse(equation, shapes).unwrap();
        let (plan, operands) = (network.plan().unwrap(), operands::<f64>(&network, &mut rng(1)));
        let mut tensors: Vec<_> = operands.iter().map(|operand| operand.mapv(|value| value as i64)).collect();
        for step in plan.steps() {
            let inputs: Vec<_> = step.inputs().iter().map(|&input| &tensors[input]).collect();
            tensors.push(einloom::contract(&step.equation(), &inputs).unwrap());
        }
        let wanted = tensors.pop().unwrap().mapv(|value| Complex64::from(value as f64));
        for threads in 1..=3 {
            let found =
                plan.compile_with::<f64>(&Settings::default().threads(threads)).unwrap().run(&operands).unwrap();
            assert_same(&found, &wanted, (equation, threads));
        }
    }
}

#[test]
fn networks_of_many_operands_match_nested_loops() {
    for seed in 0..150 {
        let rng = &mut rng(seed);
        let network = reference::network(16, 20_000, rng);
        let operands = operands::<f64>(&network, rng);
        let found = einloom::contract_labels(network.inputs(), network.output(), &operands).unwrap();
        assert_same(&found, &expected(&network, &operands), seed);
    }
}

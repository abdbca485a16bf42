//! Random block networks beside their dense contraction.

use einloom::{BlockLike, BlockTensor, InstructionSet, Network, Options, Settings, conj, contract_blocks};
use ndarray::{ArrayD, ArrayViewD};
use num_complex::{Complex32, Complex64};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::stored::{self, Stored, of_labels};
use crate::reference::{self, Number, Rng, assert_same, naive, rng};

/// The terms up to which the nested loops are quick. Beyond them the dense engine stands in, which they test elsewhere.
const FEW_TERMS: f64 = 2e5;

fn expected<T: Number>(network: &Network, dense: &[ArrayD<T>], conjugate: &[usize]) -> ArrayD<Complex64> {
    if network.sizes().iter().map(|&size| size as f64).product::<f64>() <= FEW_TERMS {
        return naive(network, &dense.iter().map(|own| own.view()).collect::<Vec<ArrayViewD<T>>>(), conjugate);
    }
    let wide =
        |(at, own): (usize, &ArrayD<T>)| own.mapv(|x| if conjugate.contains(&at) { x.wide().conj() } else { x.wide() });
    einloom::contract(&network.equation(), &dense.iter().enumerate().map(wide).collect::<Vec<_>>()).unwrap()
}

fn draw_settings(rng: &mut Rng) -> Settings {
    let sets: Vec<InstructionSet> = InstructionSet::available().collect();
    Settings::default().threads(*[1, 2, 5].choose(rng).unwrap()).instruction_set(*sets.choose(rng).unwrap())
}

/// Checks a new result and one that is added to a tensor, with some operands conjugated and some given as dense arrays.
fn check<T: Number>(network: &Network, sections: &[Vec<usize>], stored: &[Stored<T>], rng: &mut Rng) {
    let (equation, settings) = (network.equation(), draw_settings(rng));
    let (dense, tensors): (Vec<ArrayD<T>>, Vec<BlockTensor<T>>) =
        stored.iter().map(|own| (own.dense(), own.tensor())).unzip();
    let conjugate: Vec<usize> = (0..stored.len()).filter(|_| rng.random_bool(0.3)).collect();
    let is_dense: Vec<bool> = stored.iter().map(|_| rng.random_bool(0.15)).collect();
    let operand = |at: usize| -> Box<dyn BlockLike<T> + '_> {
        match (is_dense[at], conjugate.contains(&at)) {
            (true, true) => Box::new(conj(&dense[at])),
            (true, false) => Box::new(&dense[at]),
            (false, true) => Box::new(tensors[at].conj()),
            (false, false) => Box::new(&tensors[at]),
        }
    };
    let boxed: Vec<_> = (0..stored.len()).map(operand).collect();
    let operands: Vec<&dyn BlockLike<T>> = boxed.iter().map(|own| &**own).collect();
    let case = (&equation, sections, &conjugate, &is_dense, &settings);
    let mut options = Options::default().settings(settings.clone());
    // The least memory brings the smallest buffers.
    if rng.random_bool(0.3) {
        let refusal = options.clone().memory_limit(0).plan_blocks(&equation, &operands);
        let Err(einloom::Error::MemoryLimit { smallest, .. }) = refusal else { panic!("{refusal:?} in {case:?}") };
        options = options.memory_limit(smallest);
    }
    let (result, expected) =
        (options.contract_blocks(&equation, &operands).unwrap(), expected(network, &dense, &conjugate));
    assert_same(&result.to_dense().unwrap(), &expected, case);
    assert!(result.blocks().map(|(place, _)| place).is_sorted(), "{case:?}");

    let mut out =
        Stored::<T>::draw(result.sections().to_vec(), rng, |place, rng| result.block(place).is_some() || rng.random());
    let [alpha, beta] = [(); 2].map(|()| *[T::one(), T::one(), T::zero(), T::new(2, -1)].choose(rng).unwrap());
    let sum = expected * alpha.wide() + out.dense().mapv(|old| old.wide() * beta.wide());
    options.accumulate_blocks(alpha, &equation, &operands, beta, &mut out.tensor_mut()).unwrap();
    assert_same(&out.dense(), &sum, (case, alpha, beta));
}

fn random_networks<T: Number>(seeds: std::ops::Range<u64>) {
    for seed in seeds {
        let rng = &mut rng(seed);
        let network = reference::network(5, *[300, 5_000, 100_000].choose(rng).unwrap(), rng);
        let most = if network.sizes().len() > 6 { 2 } else { 5 };
        let sections = stored::sections(&network, most, rng);
        check::<T>(&network, &sections, &stored::operands(&network, &sections, rng), rng);
    }
}

#[test]
fn random_networks_agree_in_every_type() {
    let each = 300 * std::env::var("EINLOOM_TEST_SCALE").map_or(1, |scale| scale.parse::<u64>().unwrap());
    random_networks::<f64>(0..each);
    random_networks::<f32>(each..2 * each);
    random_networks::<Complex64>(2 * each..3 * each);
    random_networks::<Complex32>(3 * each..4 * each);
}

/// These pass the most rows, columns and terms that are taken at a time, and what the buffers hold.
#[test]
fn large_blocks_agree() {
    let cases: [(&str, &[&[usize]]); 12] = [
        ("ij,jk->ik", &[&[150, 700], &[700, 1200]]),
        ("ji,kj->ik", &[&[1500, 40], &[300, 1500]]),
        ("ij,jk->ki", &[&[2600, 5], &[5, 30]]),
        ("ij,j->i", &[&[30, 40_000], &[40_000]]),
        ("aib,bjc->iajc", &[&[20, 7, 90], &[90, 5, 33]]),
        ("abk,lck->bcal", &[&[13, 30, 40], &[9, 70, 40]]),
        ("akbl,lckd->adbc", &[&[6, 31, 9, 17], &[17, 23, 31, 27]]),
        ("bij,bjk->bik", &[&[40, 30, 20], &[40, 20, 50]]),
        ("abc,cab->", &[&[60, 50, 70], &[70, 60, 50]]),
        ("abc,abc->abc", &[&[60, 50, 70], &[60, 50, 70]]),
        ("aib,b->aib", &[&[60, 5, 700], &[700]]),
        ("abcd->dba", &[&[40, 30, 20, 50]]),
    ];
    for (seed, (equation, shapes)) in (0..).zip(cases) {
        let (network, rng) = (Network::parse(equation, shapes).unwrap(), &mut rng(seed));
        for most in [1, 3] {
            let sections = stored::sections(&network, most, rng);
            check::<f64>(&network, &sections, &stored::operands(&network, &sections, rng), rng);
            check::<Complex32>(&network, &sections, &stored::operands(&network, &sections, rng), rng);
        }
    }
}

/// Row-major blocks that conserve a charge, as in DMRG. Most are read where they lie.
#[test]
fn a_hamiltonian_with_a_charge_agrees() {
    let shapes = [&[40, 5, 40][..], &[5, 5, 3, 3], &[5, 5, 3, 3], &[40, 3, 3, 40], &[40, 5, 40]];
    let network = Network::parse("aws,wvxi,vuyj,sijt,but->axyb", &shapes).unwrap();
    let signs: [&[i32]; 5] = [&[1, -1, -1], &[1, -1, 1, -1], &[1, -1, 1, -1], &[1, 1, 1, -1], &[-1, 1, 1]];
    let lengths = |&size: &usize| match size {
        40 => vec![1, 6, 21, 9, 3],
        5 => vec![1, 3, 1],
        _ => vec![1; 3],
    };
    let sections: Vec<Vec<usize>> = network.sizes().iter().map(lengths).collect();
    for seed in 0..6 {
        let rng = &mut rng(seed);
        let operand = |(labels, signs): (&Vec<usize>, &[i32])| {
            let charge =
                |axis: usize, section: usize| signs[axis] * (section as i32 - sections[labels[axis]].len() as i32 / 2);
            let is_neutral =
                |place: &[usize], _: &mut Rng| (0..place.len()).map(|axis| charge(axis, place[axis])).sum::<i32>() == 0;
            let mut own = Stored::<Complex64>::draw(of_labels(&sections, labels), rng, is_neutral);
            own.blocks.iter_mut().for_each(|(_, block)| *block = block.as_standard_layout().into_owned());
            own
        };
        let stored: Vec<_> = network.inputs().iter().zip(signs).map(operand).collect();
        check(&network, &sections, &stored, rng);
    }
}

/// Chains that share a label run a slab of it at a time: dealt out to threads if its sections are even, or else shared.
#[test]
fn bands_agree() {
    let cases: [(&str, &[&[usize]]); 3] = [
        ("ai,ij,jk,kl,lm->am", &[&[36, 150], &[150, 160], &[160, 140], &[140, 150], &[150, 170]]),
        ("abi,ij,jk,bcl,lm,mk->ac", &[&[30, 90, 12], &[12, 40], &[40, 9], &[90, 50, 11], &[11, 30], &[30, 9]]),
        ("abi,ij,jk->abk", &[&[300, 200, 3], &[3, 12], &[12, 3]]),
    ];
    let paths: [&[[usize; 2]]; 3] =
        [&[[0, 1], [0, 3], [0, 2], [0, 1]], &[[0, 1], [0, 4], [0, 1], [0, 2], [0, 1]], &[[0, 1], [0, 1]]];
    for (seed, ((equation, shapes), path)) in (0..).zip(cases.into_iter().zip(paths)) {
        let (network, rng) = (Network::parse(equation, shapes).unwrap(), &mut rng(seed));
        for (is_even, threads) in [(true, 1), (true, 2), (true, 3), (false, 2)] {
            let (mut sections, size) = (stored::sections(&network, 3, rng), network.sizes()[0]);
            sections[0] = if is_even { vec![size / 6; 6] } else { vec![1, size - 3, 0, 2] };
            let draw = |labels: &Vec<usize>| {
                Stored::<f64>::draw(of_labels(&sections, labels), rng, |_, rng| rng.random_bool(0.9))
            };
            let stored: Vec<_> = network.inputs().iter().map(draw).collect();
            let (dense, tensors): (Vec<_>, Vec<_>) = stored.iter().map(|own| (own.dense(), own.tensor())).unzip();
            let options = Options::default().path(path).settings(Settings::default().threads(threads));
            let operands: Vec<&dyn BlockLike<f64>> = tensors.iter().map(|own| own as _).collect();
            let (mut result, expected) =
                (options.contract_blocks(equation, &operands).unwrap(), expected(&network, &dense, &[]));
            assert_same(&result.to_dense().unwrap(), &expected, (equation, is_even, threads));
            options.accumulate_blocks(2.0, equation, &operands, 3.0, &mut result).unwrap();
            assert_same(&result.to_dense().unwrap(), &(expected * 5.0), (equation, is_even, threads));
        }
    }
}

/// Its places have more digits than a code of 64 bits does.
#[test]
fn many_axes_with_many_sections_agree() {
    let (sections, x) = (vec![vec![1; 1000]; 9], [2.0, 3.0, 5.0].map(|value| ArrayD::from_elem(vec![1; 9], value)));
    let places = [[999; 9], [7; 9], [7, 7, 7, 7, 7, 7, 7, 7, 8]];
    let a = BlockTensor::new(&sections, places.iter().zip(x.iter().map(|own| own.view()))).unwrap();
    let gram = contract_blocks("abcdefghi,abcdefghj->ij", &[&a, &a]).unwrap();
    let found: Vec<(Vec<usize>, f64)> = gram.blocks().map(|(place, block)| (place, block.sum())).collect();
    let expected = [([7, 7], 9.0), ([7, 8], 15.0), ([8, 7], 15.0), ([8, 8], 25.0), ([999, 999], 4.0)];
    assert_eq!(found, expected.map(|(place, value)| (place.to_vec(), value)));
}

#[test]
fn an_old_value_is_not_read_when_beta_is_zero() {
    let rng = &mut rng(1);
    let a = Stored::<f32>::draw(vec![vec![2, 9]; 2], rng, |place, _| place[0] == place[1]);
    let mut out = BlockTensor::zeros(&a.sections, [[1, 1], [0, 1], [0, 0]]).unwrap();
    out.as_slice_mut().unwrap().fill(f32::NAN);
    Options::default().accumulate_blocks(2.0, "ij->ji", &[&a.tensor()], 0.0, &mut out).unwrap();
    assert_eq!(out.to_dense().unwrap(), a.dense().reversed_axes() * 2.0);
}

#[test]
fn blocks_come_back_as_they_were_given() {
    for seed in 0..20 {
        let mut stored = Stored::<f64>::draw(vec![vec![9, 0, 1], vec![3, 0], vec![2]], &mut rng(seed), |_, _| true);
        let (dense, blocks) = (stored.dense(), stored.blocks.clone());
        assert_eq!(stored.tensor().to_dense(), Ok(dense));
        let mut writable = stored.tensor_mut();
        blocks.iter().for_each(|(place, block)| assert_eq!(writable.block_mut(place).unwrap(), block));
    }
    let row = ndarray::array![1.0, 2.0];
    let broadcast = BlockTensor::new(&[[3], [2]], [([0, 0], row.broadcast((3, 2)).unwrap())]).unwrap();
    assert_eq!(broadcast.block(&[0, 0]).unwrap(), row.broadcast(vec![3, 2]).unwrap());
}

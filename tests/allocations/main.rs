//! What a compiled plan allocates, seen by a counting allocator.

mod limits;
#[cfg(feature = "sparse")]
mod sparse;

use std::sync::Mutex;

use einloom::timing::random_operands;
use einloom::{Network, Settings, generate};

/// Held by each test that clears the caches or sets their limit, since those are the whole process's.
static CACHES: Mutex<()> = Mutex::new(());

fn networks() -> Vec<Network> {
    vec![
        generate::lattice(&[4, 4], 7).unwrap(),
        generate::chain(&[300, 500, 20, 400, 600]).unwrap(),
        Network::parse("ba,ac,bd,cde,be->be", &[&[9001, 7][..], &[7, 12], &[9001, 11], &[12, 11, 5], &[9001, 5]])
            .unwrap(),
        Network::parse("abcdef,fa->edcb", &[&[3, 4, 5, 6, 7, 8][..], &[8, 3]]).unwrap(),
    ]
}

#[test]
fn a_second_run_on_one_thread_allocates_nothing() {
    for (network, sliced) in networks().into_iter().flat_map(|network| [(network.clone(), vec![]), (network, vec![2])])
    {
        let (plan, operands) =
            (network.plan().unwrap().with_sliced(&sliced).unwrap(), random_operands::<f64>(&network, 0).unwrap());
        let mut contraction = plan.compile_with::<f64>(&Settings::default().threads(1)).unwrap();
        let mut out = contraction.run(&operands).unwrap();
        let counted = allocation_counter::measure(|| {
            contraction.run_into(&operands, &mut out).unwrap();
            contraction.accumulate(2.0, &operands, 3.0, &mut out).unwrap();
        });
        assert_eq!(counted.count_total, 0, "{network}");
    }
}

#[test]
fn gradients_with_a_constant_allocate_nothing_either() {
    for (network, sliced) in networks().into_iter().flat_map(|network| [(network.clone(), vec![]), (network, vec![2])])
    {
        let (plan, operands) =
            (network.plan().unwrap().with_sliced(&sliced).unwrap(), random_operands::<f64>(&network, 0).unwrap());
        let mut expression =
            plan.expression().constant(0, &operands[0]).compile_with(&Settings::default().threads(1)).unwrap();
        let mut gradients = expression.gradients(&Vec::from_iter(1..operands.len())).unwrap();
        let mut cotangents = expression.run(&operands[1..]).unwrap();
        let mut found = gradients.run(&operands[1..], &cotangents).unwrap();
        let counted = allocation_counter::measure(|| {
            expression.run_into(&operands[1..], &mut cotangents).unwrap();
            gradients.run_into(&operands[1..], &cotangents, &mut found.values, &mut found.gradients).unwrap();
        });
        assert_eq!(counted.count_total, 0, "{network}");
    }
}

#[test]
fn working_memory_is_what_is_reported_and_the_peak_plus_buffers() {
    for network in networks() {
        let (plan, mut kept) = (network.plan().unwrap(), None);
        let counted =
            allocation_counter::measure(|| kept = plan.compile_with::<f64>(&Settings::default().threads(1)).ok());
        let reported = kept.unwrap().working_memory();
        assert!(counted.bytes_current as u64 <= reported, "{network}: {} > {reported}", counted.bytes_current);
        assert!(reported <= 8 * plan.peak_elements().to_u64().unwrap() + (6 << 20), "{network}");
    }
}

/// The cache's limit is the whole process's, so no other test here calls `contract`.
#[test]
fn a_small_call_allocates_its_result_alone_and_the_cache_keeps_to_its_limit() {
    let _alone = CACHES.lock();
    let call = |[rows, columns]: [usize; 2]| {
        let operands = [[rows, 7], [7, columns]].map(|shape| ndarray::Array2::from_elem(shape, 0.5));
        allocation_counter::measure(|| assert_eq!(einloom::contract("ij,jk->ik", &operands).unwrap()[[0, 0]], 1.75))
    };
    call([30, 30]);
    assert_eq!(call([9, 11]).count_total, 1);

    for limit in [0, 1 << 20] {
        einloom::set_cache_limit(limit);
        let shapes = (2..60).flat_map(|rows| (2..60).map(move |columns| [rows, columns]));
        let kept: i64 = shapes.flat_map(|shape| [shape; 2]).map(|shape| call(shape).bytes_current).sum();
        assert!((limit as i64 / 8..limit as i64 + (64 << 10)).contains(&kept), "{kept} bytes under a limit of {limit}");
        assert!(-allocation_counter::measure(einloom::clear_cache).bytes_current >= kept);
    }

    // A recycled result serves the next call, until the cache is cleared.
    let x = ndarray::Array1::linspace(1.0, 2.0, 60);
    let bytes = size_of::<f64>() * x.len().pow(2);
    let recycled = || {
        let outer = einloom::contract("i,j", &[&x, &x]).unwrap();
        assert_eq!(outer[[0, 59]], 2.0);
        einloom::recycle(outer);
    };
    recycled();
    assert!(allocation_counter::measure(recycled).bytes_total < bytes as u64);
    assert!(-allocation_counter::measure(einloom::clear_cache).bytes_current >= bytes as i64);

    // A thread finds in a shared cache what another has compiled, and keeps none of it.
    einloom::set_cache_limit(128 << 20);
    let (x, cube) = (ndarray::Array2::from_elem((100, 100), 0.5), "ij,jk,kl->il");
    let shared = || {
        let run = || assert_eq!(einloom::contract(cube, &[&x, &x, &x]).unwrap()[[0, 0]], 1250.0);
        // The first two fill only the thread's own cache. They also start the pool, which is not to be counted.
        run();
        let repeated = allocation_counter::measure(run);
        (repeated.count_total, allocation_counter::measure(|| einloom::with_shared_cache(run)))
    };
    let [(_, first), (repeated, second)] =
        [(); 2].map(|()| std::thread::scope(|scope| scope.spawn(shared).join().unwrap()));
    let intermediate = (size_of::<f64>() * x.len()) as i64;
    assert!(second.count_total <= repeated && repeated < first.count_total, "{first:?} {second:?} {repeated}");
    assert!(second.bytes_current < intermediate, "{second:?}");
    assert!(-allocation_counter::measure(einloom::clear_cache).bytes_current >= intermediate);
}

#[test]
fn a_real_operand_among_complex_ones_is_not_copied() {
    let (matrix, vector) =
        (ndarray::Array2::<f64>::eye(300), ndarray::Array1::from_elem(300, num_complex::Complex64::I));
    let plan = Network::parse("ij,j->i", &[matrix.shape(), vector.shape()]).unwrap().plan().unwrap();
    let mut contraction = plan.compile_with(&Settings::default().threads(1)).unwrap();
    let operands: [&dyn einloom::ArrayLike<_>; 2] = [&einloom::real(&matrix), &einloom::conj(&vector)];
    let counted = allocation_counter::measure(|| assert_eq!(contraction.run(&operands).unwrap()[7].im, -1.0));
    assert!(counted.bytes_max < 300 * 300 * 8, "{} bytes", counted.bytes_max);
}

#[test]
fn alternating_layouts_compile_only_once() {
    let network = Network::parse("ij,jk,kl->il", &[[40, 40]; 3]).unwrap();
    let mut contraction = network.plan().unwrap().compile_with::<f64>(&Settings::default().threads(1)).unwrap();
    let (a, mut out) = (random_operands::<f64>(&network, 0).unwrap().remove(0), contraction.zeros().unwrap());
    let layouts = [[a.view(), a.view(), a.view()], [a.t(), a.view(), a.view()], [a.view(), a.t(), a.t()]];
    let mut round = || layouts.iter().for_each(|operands| contraction.run_into(operands, &mut out).unwrap());
    round();
    assert_eq!(allocation_counter::measure(round).count_total, 0);
}

#[test]
#[cfg(feature = "blocks")]
fn a_block_sparse_run_keeps_within_the_least_limit() {
    use einloom::{BlockTensor, Error, Options};

    let _alone = CACHES.lock();
    let sections = [vec![70, 3, 150, 40], vec![1, 2], vec![70, 3, 150, 40]];
    let places = || (0..4).flat_map(|left| (0..2).map(move |site| [left, site, (left + site) % 4]));
    let (mut site, dense) = (BlockTensor::zeros(&sections, places()).unwrap(), ndarray::Array2::from_elem((3, 3), 0.5));
    site.as_slice_mut().unwrap().iter_mut().enumerate().for_each(|(at, value)| *value = (at % 7) as f64);
    let (equation, operands) = ("asb,btc,su,cud->dta", [&site as _, &site as _, &dense as _, &site as _]);
    let within = |limit: u64| Options::default().settings(Settings::default().threads(1).memory_limit(limit));
    let Err(Error::MemoryLimit { smallest, .. }) = within(0).plan_blocks::<f64>(equation, &operands) else {
        panic!("no run takes no memory");
    };
    let mut out = einloom::contract_blocks(equation, &operands).unwrap();
    einloom::clear_cache();
    let counted = allocation_counter::measure(|| {
        within(smallest).accumulate_blocks(2.0, equation, &operands, 1.0, &mut out).unwrap();
    });
    assert!((smallest / 2..=smallest).contains(&counted.bytes_max), "{} of {smallest}", counted.bytes_max);
}

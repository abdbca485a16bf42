//! Stopping a call in each of its phases.

use std::ops::{Add, Div, Mul, Sub};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use einloom::search::Greedy;
use einloom::{Checkpoint, Error, Monitor, Network, Options, Route, Semiring, Settings, contract, interruptible};
use ndarray::{Array1, ArrayViewD, ShapeBuilder};

/// A view of any size on a few numbers, whose axes all overlap.
pub fn window<'a, T>(data: &'a [T], shape: &[usize]) -> ArrayViewD<'a, T> {
    ArrayViewD::from_shape(shape.to_vec().strides(vec![1; shape.len()]), data).unwrap()
}

/// Each of these would take from minutes to days.
#[test]
fn every_route_stops_inside_a_step_and_the_next_call_works() {
    let (data, long) = (Array1::linspace(0.0, 1.0, 1 << 18).to_vec(), [1 << 15; 3]);
    let cases: [(&str, [&[usize]; 2], Route); 5] = [
        ("ijk,ijk->", [&long, &long], Route::Dots),
        ("ijk,ijk->", [&long, &long], Route::Scalar),
        ("ijk,ijk->k", [&long, &long], Route::Lanes),
        ("ijk,ijl->kl", [&[1 << 16, 1 << 16, 9], &[1 << 16, 1 << 16, 9]], Route::Tiles),
        ("ijk,ijl->kl", [&[1 << 16, 1 << 16, 999], &[1 << 16, 1 << 16, 999]], Route::Tiles),
    ];
    for ((equation, shapes, route), threads) in cases.into_iter().flat_map(|case| [(case, 1), (case, 2)]) {
        let plan = Network::parse(equation, &shapes).unwrap().plan().unwrap();
        let mut contraction = plan.compile_with::<f64>(&Settings::default().threads(threads).route(route)).unwrap();
        let operands = shapes.map(|shape| window(&data, shape));
        assert_eq!(interruptible(|| true, || contraction.run(&operands)), Err(Error::Interrupted), "{route}");
        let a = window(&data, &[200, 200]).mapv(|value| (value * 1e4).round());
        let square = a.view().into_dimensionality::<ndarray::Ix2>().unwrap();
        assert_eq!(interruptible(|| false, || contract("ij,jk", &[&a, &a])), Ok(square.dot(&square).into_dyn()));
    }
}

#[test]
fn an_interrupted_slice_is_never_saved() {
    let (folder, data) = (tempfile::tempdir().unwrap(), vec![1u64; 1 << 17]);
    let (file, operands) = (folder.path().join("saved"), [window(&data, &[4, 1 << 11, 1 << 11])]);
    let plan = Network::parse("ijk->", &[operands[0].shape()]).unwrap().plan().unwrap().with_sliced(&[0, 1]).unwrap();
    let mut contraction = plan.compile::<u64>().unwrap();
    let monitor = || Monitor::default().checkpoint(Checkpoint::new(&file).interval(Duration::from_millis(5)));
    let slow = monitor().progress(|_, _| std::thread::sleep(Duration::from_millis(1)));
    assert_eq!(interruptible(|| true, || contraction.run_monitored(&operands, slow)), Err(Error::Interrupted));
    assert_eq!(contraction.run_monitored(&operands, monitor()).unwrap().sum(), 1 << 24);
}

/// A pass over this operand would take days.
#[test]
fn a_scan_of_the_operands_stops() {
    let data = vec![0.5; 1 << 17];
    let immense = [window(&data, &[1 << 15; 3])];
    let stopped =
        |work: &dyn Fn() -> einloom::Result<()>| assert_eq!(interruptible(|| true, work), Err(Error::Interrupted));
    for semiring in [Semiring::MaxPlus, Semiring::MaxProduct, Semiring::LogSumExp] {
        stopped(&|| Options::default().semiring(semiring).contract("ijk->", &immense).map(drop));
    }
    stopped(&|| Options::default().contract_stripped("ijk->", &immense).map(drop));
    stopped(&|| einloom::best_assignment("ijk->", &immense).map(drop));
    stopped(&|| Ok(_ = einloom::has_overflowed(&ndarray::arr0(f64::NAN), &immense)));
}

/// Interrupts the surrounding work.
fn until_interrupted() {
    let data = vec![0.5; 1 << 17];
    assert_eq!(contract("ijk->", &[window(&data, &[1 << 15; 3])]), Err(Error::Interrupted));
}

/// Work is counted in allocations, so that the test does not read the clock.
#[test]
fn fitting_a_limit_stops() {
    let plan = einloom::generate::lattice(&[7, 12], 7).unwrap().optimize(&Greedy::default()).unwrap();
    let settings = Settings::default().memory_limit(4 << 20);
    let whole = allocation_counter::measure(|| assert!(plan.fit::<f64>(&settings).unwrap().slices().log2() > 10.0));
    let mut allocations = 0;
    let outcome = interruptible(
        || true,
        || {
            until_interrupted();
            let fit = || assert_eq!(plan.fit::<f64>(&settings), Err(Error::Interrupted));
            allocations = allocation_counter::measure(fit).count_total;
            Ok(())
        },
    );
    assert!(outcome.is_err() && allocations < whole.count_total / 10, "{allocations} of {}", whole.count_total);
}

/// An element that only its own arithmetic can have written.
#[derive(Clone, Copy)]
struct Marked(u64);

const MARK: u64 = 0x5eed_ed00_d00d_cafe;
static UNWRITTEN_READS: AtomicUsize = AtomicUsize::new(0);

macro_rules! checked {
    ($($trait:ident $method:ident),*) => {$(
        impl $trait for Marked {
            type Output = Marked;

            fn $method(self, other: Marked) -> Marked {
                UNWRITTEN_READS.fetch_add(usize::from([self.0, other.0] != [MARK; 2]), Relaxed);
                Marked(MARK)
            }
        }
    )*};
}
checked!(Add add, Sub sub, Mul mul, Div div);

impl num_traits::Zero for Marked {
    fn zero() -> Marked {
        Marked(MARK)
    }

    fn is_zero(&self) -> bool {
        false
    }
}

impl num_traits::One for Marked {
    fn one() -> Marked {
        Marked(MARK)
    }
}

#[test]
fn no_step_reads_what_an_interrupted_one_left_unwritten() {
    let data = vec![Marked(MARK); 1 << 21];
    for (terms, threads) in [1 << 20, 2000, 8].into_iter().flat_map(|terms| [(terms, 1), (terms, 2)]) {
        let shapes: [&[usize]; 4] = [&[16, terms], &[terms, 8], &[8, 2], &[2, 16]];
        let (equation, operands) = ("ij,jk,kl,li->", shapes.map(|shape| window(&data, shape)));
        let plan = crate::range::in_turn(&Network::parse(equation, &shapes).unwrap());
        let mut contraction = plan.compile_with(&Settings::default().threads(threads)).unwrap();
        // A step that is too short to be interrupted once is repeated.
        let repeated = |run: &mut dyn FnMut() -> einloom::Result<ndarray::ArrayD<Marked>>| {
            let forever = || std::iter::repeat_with(run).try_for_each(|result| result.map(drop));
            assert_eq!(interruptible(|| true, forever), Err(Error::Interrupted));
        };
        repeated(&mut || contraction.run(&operands));
        repeated(&mut || {
            einloom::clear_cache();
            contract(equation, &operands)
        });
    }
    assert_eq!(UNWRITTEN_READS.load(Relaxed), 0);
}

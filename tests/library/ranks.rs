//! `run_on_ranks` on real ranks. Each test starts itself again under mpirun, over shared memory and loopback only.

use std::path::PathBuf;
use std::process::Command;

use bytemuck::Pod;
use einloom::mpi::topology::SimpleCommunicator;
use einloom::mpi::traits::Communicator;
use einloom::mpi::{Threading, initialize_with_threading};
use einloom::{Cancel, Checkpoint, Contraction, Element, Error, Monitor, Network};
use ndarray::{Array1, Array2, array};
use num_complex::Complex;
use rand::RngExt;

use crate::abilities::{Case, ENTRIES};
use crate::reference::{assert_same, rng};

const FOLDER: &str = "EINLOOM_TEST_RANKS_FOLDER";

/// Runs `body` on three ranks, with a folder that they share.
fn on_ranks(test: &str, body: impl FnOnce(&SimpleCommunicator, PathBuf)) {
    if let Some(folder) = std::env::var_os(FOLDER) {
        let (universe, _) = initialize_with_threading(Threading::Funneled).unwrap();
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| body(&universe.world(), folder.into())));
        return outcome.unwrap_or_else(|_| universe.world().abort(1));
    }
    let folder = tempfile::tempdir().unwrap();
    let options = "--allow-run-as-root --oversubscribe --timeout 300 --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo -n 3";
    let mut command = Command::new("mpirun");
    command.args(options.split(' ')).arg(std::env::current_exe().unwrap()).env(FOLDER, folder.path());
    let output = command.args(["--exact", &format!("ranks::{test}"), "--nocapture"]).output().unwrap();
    assert!(output.status.success() && String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
}

fn sliced<T: Element>(equation: &str, shapes: &[&[usize]]) -> Contraction<T> {
    Network::parse(equation, shapes).unwrap().plan().unwrap().with_sliced(&[0]).unwrap().compile().unwrap()
}

#[test]
fn every_element_type_adds_up() {
    // Long rows reach MPI's vectorized sums. The ranks' parts are -2, 5 and 1, which wrap in unsigned types.
    fn check<T: Element + Pod + PartialEq + std::fmt::Debug>(world: &SimpleCommunicator, number: fn(i8) -> T) {
        let rows = Array2::from_shape_fn((3, 300), |(row, _)| number([-2, 5, 1][row]));
        let result = sliced::<T>("ij->j", &[rows.shape()]).run_on_ranks(world, &[rows], Monitor::default()).unwrap();
        assert_eq!(result, (world.rank() == 0).then(|| Array1::from_elem(300, number(4)).into_dyn()));
    }
    on_ranks("every_element_type_adds_up", |world, _| {
        macro_rules! primitives {
            ($($type:ty)*) => {$(check(world, |value| value as $type);)*};
        }
        primitives!(u8 i16 u16 i32 u32 i64 u64 i128 u128 isize usize f32 f64);
        check(world, |value| value);
        check(world, |value| Complex::new(f32::from(value), -f32::from(value)));
        check(world, |value| Complex::new(f64::from(value), -f64::from(value)));
        check(world, |value| Complex::new(i32::from(value), -i32::from(value)));
    });
}

#[test]
fn a_panic_on_one_rank_is_an_error_on_all() {
    on_ranks("a_panic_on_one_rank_is_an_error_on_all", |world, _| {
        let monitor = Monitor::default().progress(|done, _| assert!(done == 0, "the bar broke"));
        let error = sliced::<f64>("i->", &[&[3]]).run_on_ranks(world, &[array![1.0, 2.0, 3.0]], monitor).unwrap_err();
        assert_eq!(error.to_string(), "rank 0 failed: it panicked: the bar broke");

        // Only the last slice overflows, which panics in a test's build.
        let x = array![1, 2, i32::MAX].mapv(Complex::from);
        let error = sliced("i,i->", &[&[3], &[3]]).run_on_ranks(world, &[&x, &x], Monitor::default());
        assert_eq!(matches!(error, Err(Error::Rank { rank: 2, .. })), cfg!(debug_assertions));
    });
}

#[test]
fn rounds_add_up_accurately_and_resume_to_the_same_bits() {
    on_ranks("rounds_add_up_accurately_and_resume_to_the_same_bits", |world, folder| {
        // A round has ten million such slices for each rank.
        let (rng, len) = (&mut rng(0), 65_000_000);
        let pattern = Array1::from_shape_simple_fn(1000, || rng.random::<f32>());
        let x = pattern.broadcast((len / 1000, 1000)).unwrap();
        let plan = Network::parse("ij->", &[x.shape()]).unwrap().plan().unwrap().with_sliced(&[0, 1]).unwrap();
        let mut contraction = plan.compile::<f32>().unwrap();
        let whole = contraction.run_on_ranks(world, &[x], Monitor::default()).unwrap();
        let wanted = pattern.mapv(f64::from).sum() * (len / 1000) as f64;
        assert!(whole.iter().all(|found| (f64::from(found.sum()) / wanted - 1.0).abs() < 2e-7), "{whole:?}");

        // Rank 1 stops at once, so rank 0 saves its own part of a round. Then rank 0 stops between two rounds.
        let (monitor, cancel) =
            (|| Monitor::default().checkpoint(Checkpoint::new(folder.join("saved"))), Cancel::default());
        if world.rank() == 1 {
            cancel.cancel();
        }
        let error = contraction.run_on_ranks(world, &[x], monitor().cancel(cancel)).unwrap_err();
        assert!(error.to_string().contains("cancelled after 10000000 of"), "{error}");
        let cancel = Cancel::default();
        let stopping = monitor().cancel(cancel.clone()).progress(|done, _| {
            if done > 10_000_000 {
                cancel.cancel()
            }
        });
        let error = contraction.run_on_ranks(world, &[x], stopping).unwrap_err();
        assert!(error.to_string().contains("cancelled after 30000000 of"), "{error}");
        assert_eq!(contraction.run_on_ranks(world, &[x], monitor()).unwrap(), whole);
    });
}

#[test]
fn ranks_join_their_exponents_and_their_semirings() {
    on_ranks("ranks_join_their_exponents_and_their_semirings", |world, _| {
        let powers = Array1::from_shape_fn(60, |at| 2f64.powi(if at % 20 == 7 { 900 + at as i32 / 20 } else { -900 }));
        let found =
            sliced::<f64>("i,i->", &[&[60], &[60]]).run_stripped_on_ranks(world, &[&powers; 2], Monitor::default());
        let found = found.unwrap().map(|found| (found.mantissa.sum(), found.exponent));
        assert_eq!(found, (world.rank() == 0).then_some((21.0 / 32.0, 1805)));

        let (plan, costs) = (Network::parse("i->", &[[4]]).unwrap().plan().unwrap(), array![5.0, 9.0, 3.0, 4.0]);
        let settings = einloom::Settings::default().semiring(einloom::Semiring::MinPlus);
        let least = plan.with_sliced(&[0]).unwrap().compile_with(&settings).unwrap().run_on_ranks(
            world,
            &[costs],
            Monitor::default(),
        );
        assert_eq!(least.unwrap().map(|least| least.sum()), (world.rank() == 0).then_some(3.0));
    });
}

#[test]
fn all_ranks_start_again_if_one_would_lose_a_number() {
    on_ranks("all_ranks_start_again_if_one_would_lose_a_number", |world, folder| {
        // Only the last slice holds numbers that are far apart, and its small ones count.
        let (large, small) = (2f64.powi(500), 2f64.powi(-500));
        let (up, down) =
            (array![[1.0, 1.0], [1.0, 1.0], [large, small]], array![[1.0, 1.0], [1.0, 1.0], [small, large]]);
        let network = Network::parse("ij,ij,ij,ij,ij,ij->", &[[3, 2]; 6]).unwrap();
        let mut contraction = crate::range::in_turn(&network).with_sliced(&[0]).unwrap().compile().unwrap();
        // The second run finds the first one's checkpoint.
        for _ in 0..2 {
            let monitor = Monitor::default().checkpoint(Checkpoint::new(folder.join("saved")));
            let found = contraction.run_stripped_on_ranks(world, &[&up, &up, &up, &down, &down, &down], monitor);
            let found = found.unwrap().map(|found| (found.mantissa.sum(), found.exponent));
            assert_eq!(found, (world.rank() == 0).then_some((0.75, 3)));
        }
    });
}

#[test]
fn every_entry_point_runs_on_ranks() {
    on_ranks("every_entry_point_runs_on_ranks", |world, folder| {
        let case = Case::<f64>::new(einloom::Settings::default(), 4);
        for entry in ENTRIES {
            let monitor = Monitor::<f64>::default().checkpoint(Checkpoint::new(folder.join(format!("{entry:?}"))));
            assert_same(&monitor.ranks(world).watch(|| case.run(entry)).unwrap(), &case.expected(), entry);
        }
        let searched =
            Monitor::<f64>::default().ranks(world).watch(|| einloom::contract("ab,bc,cd,da->ac", &case.operands));
        assert_same(&searched.unwrap(), &case.expected(), "the default search");
    });
}

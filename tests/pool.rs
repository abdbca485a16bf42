//! When pools start and end. That is a matter of the whole process, so each case has one of its own.

use std::process::Command;

use einloom::search::{Anneal, Budget};
use ndarray::Array2;

fn square(side: usize) {
    let a = Array2::from_shape_fn((side, side), |(i, j)| ((i * 7 + j) % 5) as f64);
    assert_eq!(einloom::contract("ij,jk->ik", &[&a, &a]).unwrap(), a.dot(&a).into_dyn());
}

fn small_calls_leave_the_pool_alone() {
    [2, 8, 24].into_iter().for_each(square);
    let network = einloom::generate::chain(&[3; 20]).unwrap();
    network
        .plan()
        .unwrap()
        .compile::<f32>()
        .unwrap()
        .run(&einloom::timing::random_operands::<f32>(&network, 0).unwrap())
        .unwrap();
    rayon::ThreadPoolBuilder::new().num_threads(3).build_global().expect("the pool has not started");
    square(300);
}

/// Its threads are given stacks that no system has room for.
fn a_pool_that_cannot_start_is_no_panic() {
    square(300);
    let anneal = Anneal::default().threads(2).budget(Budget::evaluations(300_000));
    einloom::generate::lattice(&[5, 5], 2).unwrap().optimize(&anneal).unwrap();
    assert!(std::thread::Builder::new().spawn(|| ()).is_err());
}

fn a_replaced_pool_ends() {
    for threads in 1..=40 {
        einloom::set_num_threads(threads).unwrap();
        square(300);
    }
    // Threads take a moment to end, and only Linux lists them.
    let has_few = || std::fs::read_dir("/proc/self/task").map_or(true, |threads| threads.count() <= 41);
    let pause = |_: &u32| std::thread::sleep(std::time::Duration::from_millis(10));
    assert!((0..6000).inspect(pause).any(|_| has_few()));
}

fn main() {
    match std::env::var("EINLOOM_TEST_CASE").as_deref() {
        Ok("small") => small_calls_leave_the_pool_alone(),
        Ok("replaced") => a_replaced_pool_ends(),
        Ok(_) => a_pool_that_cannot_start_is_no_panic(),
        // A test runner that asks for the list is given none.
        Err(_) if std::env::args().any(|argument| argument == "--list") => {}
        Err(_) => {
            for (case, stack) in [("small", 2 << 20), ("replaced", 2 << 20), ("refused", usize::MAX / 4 * 3)] {
                let mut command = Command::new(std::env::current_exe().unwrap());
                let output =
                    command.env("EINLOOM_TEST_CASE", case).env("RUST_MIN_STACK", stack.to_string()).output().unwrap();
                assert!(output.status.success() && output.stderr.is_empty(), "{case}: {output:?}");
            }
            println!("3 passed, 0 failed");
        }
    }
}

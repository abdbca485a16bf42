//! Every route with every set of kernels, on made-up machines. CI also runs these for AArch64, under emulation.

use std::collections::HashSet;

use num_complex::{Complex32, Complex64};

use super::choice::{Choice, Context};
use super::direct::Pick;
use super::name::Route;
use super::testing::{Case, Number, chosen, context, contexts, rng};
use crate::kernel::Kernels;

const ROUTES: [Route; 4] = [Route::Tiles, Route::Lanes, Route::Dots, Route::Scalar];

fn check_random<T: Number>() {
    let pins = ROUTES.map(Some).into_iter().chain([None]);
    let ways: Vec<Context> =
        contexts::<T>().flat_map(|context| pins.clone().map(move |route| Context { route, ..context })).collect();
    let mut taken = HashSet::new();
    for seed in 0..120 {
        // Seven is prime to the number of ways, so each seed takes another mix of them.
        let some = ways.iter().copied().skip(seed % 7).step_by(7);
        let case = Case::<T>::random(if seed % 4 == 0 { 400_000 } else { 5000 }, &mut rng(seed as u64));
        taken.extend(some.clone().map(|context| context.kernels.lanes()).zip(case.check_all(some)));
    }
    let widths: HashSet<usize> = ways.iter().map(|context| context.kernels.lanes()).collect();
    assert_eq!(taken.len(), ROUTES.len() * widths.len(), "only {taken:?} were taken");
}

#[test]
fn f32_matches_plain_loops() {
    check_random::<f32>();
}

#[test]
fn f64_matches_plain_loops() {
    check_random::<f64>();
}

#[test]
fn c64_matches_plain_loops() {
    check_random::<Complex32>();
}

#[test]
fn c128_matches_plain_loops() {
    check_random::<Complex64>();
}

#[test]
fn each_kind_of_step_takes_its_fast_route() {
    type Sizes = [(char, usize)];
    let cases: [(&str, &Sizes, &[Route]); 5] = [
        // It has whole blocks for each of 64 threads. A smaller one can be shared more evenly along lanes.
        ("bkia,bjk->bjai", &[('b', 4), ('k', 100), ('i', 200), ('a', 100), ('j', 240)], &[Route::Tiles]),
        ("ij,ij->ij", &[('i', 300), ('j', 300)], &[Route::Lanes]),
        // A tile of one column reads the matrix just as lanes do.
        ("j,ji->i", &[('i', 900), ('j', 900)], &[Route::Lanes, Route::Tiles]),
        ("ijk->kji", &[('i', 40), ('j', 50), ('k', 60)], &[Route::Lanes]),
        ("ij,ij->i", &[('i', 300), ('j', 300)], &[Route::Dots]),
    ];
    for (equation, sizes, fast) in cases {
        let problem = Case::<f64>::of(equation, sizes).unconjugated().problem();
        for context in contexts::<f64>() {
            let route = Choice::new(&problem, &context).route;
            assert!(
                fast.contains(&route),
                "{equation} takes {route}: {} lanes, {:?}",
                context.kernels.lanes(),
                context.caches
            );
        }
    }
}

/// Every kernel that a quick choice can take. CI also runs this under valgrind.
#[test]
fn every_quick_step_is_right() {
    fn check<T: Number>() {
        for kernels in Kernels::all::<T>() {
            let (context, mut taken) = (Context { kernels, is_quick: true, ..context::<T>(1) }, HashSet::new());
            for seed in 0..300 {
                let case = Case::<T>::random([60, 600, 6000][seed % 3], &mut rng(seed as u64));
                taken.extend(chosen(&case.problem(), &context, |_: &Pick| case.check(&context)));
            }
            assert_eq!(taken, HashSet::from(ROUTES));
        }
    }
    check::<f32>();
    check::<f64>();
    check::<Complex32>();
    check::<Complex64>();
}

/// These span several blocks, or are read as streams.
#[test]
fn large_steps_match_plain_loops() {
    fn check<T: Number>() {
        let cases: [(&str, &[(char, usize)]); 4] = [
            ("ik,kj->ij", &[('i', 171), ('k', 1100), ('j', 165)]),
            ("ki,kj->ji", &[('i', 900), ('k', 1003), ('j', 2)]),
            ("ki,k->i", &[('i', 2003), ('k', 431)]),
            ("ik,k->i", &[('i', 2003), ('k', 431)]),
        ];
        for (at, (equation, sizes)) in cases.into_iter().enumerate() {
            // There are four machines for each set of kernels, so every third context leaves out no set.
            Case::<T>::of(equation, sizes).check_all(contexts::<T>().skip(at % 3).step_by(3));
        }
    }
    check::<f32>();
    check::<Complex64>();
}

/// Every size of edge tile, in every orientation. CI also runs this under valgrind, which sees any stray access.
#[test]
fn every_edge_tile_is_right() {
    fn check<T: Number>() {
        let cases = [
            ("ki,kj->ji", Route::Tiles),
            ("ik,jk->ji", Route::Tiles),
            ("jki,ki->ji", Route::Lanes),
            ("ikj->jki", Route::Lanes),
            ("ji,ki->jk", Route::Dots),
        ];
        for (kernels, (equation, route)) in Kernels::all::<T>().flat_map(|kernels| cases.map(|case| (kernels, case))) {
            let tallest = kernels.simd.map_or(1, |simd| simd.tiles.len() * simd.lanes);
            for (m, n) in (1..=tallest + 1).flat_map(|m| (1..=9).map(move |n| (m, n))) {
                let case = Case::<T>::of(equation, &[('i', m), ('j', n), ('k', 1 + (m + n) % 9)]);
                case.check(&Context { kernels, route: Some(route), ..context::<T>(1) });
            }
        }
    }
    check::<f32>();
    check::<f64>();
    check::<Complex32>();
    check::<Complex64>();
}

#[test]
fn a_large_product_is_predicted_faster_on_the_widest_registers() {
    let seconds = |kernels: Kernels| {
        let work = super::work::Work::rough(1e9, 0.0, &kernels, 1);
        (kernels.simd.map(|simd| simd.width()), work.seconds(super::work::built_in_rates(kernels.simd)))
    };
    let (wide, narrow): (Vec<_>, Vec<_>) =
        Kernels::all::<f64>().map(seconds).partition(|(width, _)| *width == Some(64));
    assert!(!wide.is_empty() && !narrow.is_empty());
    assert!(wide.iter().all(|(_, wide)| narrow.iter().all(|(_, narrow)| *wide < 0.7 * narrow)));
}

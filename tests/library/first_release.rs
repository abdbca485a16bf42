//! The orders that the first release found. Its checkpoints are resumed by finding them again, so they never change.

use einloom::search::{
    Anneal, Auto, Budget, DualAnnealing, Exhaustive, Genetic, Greedy, Lookahead, Minimize, Optimizer,
};
use einloom::{Network, generate};

/// FNV-1a over the path and the sliced labels.
fn fingerprint(network: &Network, optimizer: &dyn Optimizer) -> u64 {
    let plan = optimizer.optimize(network).unwrap();
    let text = format!("{:?} {:?}", plan.path(), plan.sliced());
    text.bytes().fold(0xcbf29ce484222325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100000001b3))
}

#[test]
fn every_search_finds_what_it_found_then() {
    let (small, large) = (generate::lattice(&[3, 4], 3).unwrap(), generate::regular(120, 3, 3, 1).unwrap());
    let (budget, short) = (Budget::evaluations(400_000), Budget::evaluations(300));
    let anneal = |threads| Anneal::default().like_first_release(true).seed(7).budget(budget).threads(threads);
    let found = [
        fingerprint(&large, &Greedy::default()),
        fingerprint(&small, &Auto::default().like_first_release(true)),
        fingerprint(&generate::lattice(&[7, 7], 4).unwrap(), &Auto::default().like_first_release(true)),
        fingerprint(&large, &anneal(1)),
        fingerprint(&large, &anneal(2)),
        fingerprint(&large, &anneal(1).minimize(Minimize::Size)),
        fingerprint(&large, &anneal(1).max_intermediate(1 << 22)),
        fingerprint(&small, &Exhaustive::default().like_first_release(true)),
        fingerprint(&small, &Lookahead::default().like_first_release(true)),
        fingerprint(&small, &Genetic::default().like_first_release(true).budget(short)),
        fingerprint(&small, &DualAnnealing::default().like_first_release(true).budget(short)),
    ];
    // Printed by this test on a build of f94a8b4, without the calls of `like_first_release`.
    let expected = [
        0x15fc192b1684be17,
        0xe97dd80c0da4a0bf,
        0x2e91042fd8264da9,
        0xa35c7266e421f352,
        0x1632cdddfab8594d,
        0x220f04ab6140d3c2,
        0x004ae064e4b73bd9,
        0x917991c5c7e1b431,
        0x1bce3d45d3f027db,
        0x1a80aec90031ce3d,
        0xcece970659d4504f,
    ];
    assert_eq!(found, expected);
}

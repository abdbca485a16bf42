//! Any checkpoint is refused or resumed, even one whose checksums are right.
#![no_main]

use std::sync::LazyLock;

use einloom::timing::random_operands;
use einloom::{Checkpoint, Monitor, Network, Settings};
use tempfile::TempDir;
use xxhash_rust::xxh3::xxh3_64;

const WORD: usize = size_of::<u64>();
/// The word that counts those of the plan, which follow it.
const PLAN_LENGTH: usize = 8;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let network = Network::parse("ij,jk,kl->il", &[[2, 5], [5, 4], [4, 3]]).unwrap();
    let (plan, operands) =
        (network.plan().unwrap().with_sliced(&[1, 2]).unwrap(), random_operands(&network, 0).unwrap());
    let (path, settings) = (FOLDER.path().join("checkpoint"), Settings::default().threads(1).memory_limit(1 << 20));
    let run = || {
        let monitor = Monitor::default().checkpoint(Checkpoint::<f64>::new(&path));
        plan.compile_with::<f64>(&settings)?.run_monitored(&operands, monitor)
    };
    let original = FOLDER.path().join("original");
    if !original.exists() {
        run().unwrap();
        std::fs::rename(&path, &original).unwrap();
    }

    // Each three bytes of the input replace one word of a real checkpoint: its position, a value, and a shift for that.
    let mut words = std::fs::read(original).unwrap().as_chunks::<WORD>().0.to_vec();
    let last = words.len() - 1;
    for &[at, value, shift] in input.as_chunks().0 {
        words[usize::from(at) % last] = i64::from(value.cast_signed()).wrapping_shl(shift.into()).to_le_bytes();
    }
    let after_plan = (u64::from_le_bytes(words[PLAN_LENGTH]) as usize).saturating_add(PLAN_LENGTH + 1);
    for checksum in [after_plan.min(last), last] {
        words[checksum] = xxh3_64(words[..checksum].as_flattened()).to_le_bytes();
    }
    std::fs::write(&path, words.as_flattened()).unwrap();
    if let Ok(Some(saved)) = Checkpoint::<f64>::new(&path).plan(&plan) {
        assert_eq!(saved.network(), &network);
    }
    match run() {
        Ok(result) => assert_eq!(result.shape(), network.output_shape()),
        Err(_) => assert_eq!(std::fs::read(&path).unwrap(), words.as_flattened()),
    }
});

//! Each error names its cause.

use std::fmt::Debug;

use einloom::{
    BlockTensor, Checkpoint, Monitor, Network, Options, Order, Result, Route, Semiring, Settings, contract_blocks,
};
use ndarray::{Array1, Array2};

#[track_caller]
fn says(outcome: Result<impl Debug>, words: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

fn diagonal(lengths: &[usize]) -> BlockTensor<'static, f64> {
    let mut tensor = BlockTensor::zeros(&[lengths; 2], (0..lengths.len()).map(|at| [at, at])).unwrap();
    tensor.as_slice_mut().unwrap().fill(3.0);
    tensor
}

#[test]
fn a_wrong_tensor_is_refused() {
    let (sections, block) = ([[2, 3], [2, 3]], Array2::<f64>::zeros((2, 3)));
    let at = |places: &[&[usize]]| BlockTensor::new(&sections, places.iter().map(|place| (place, block.view())));
    says(at(&[&[1, 0]]), "the one at [1, 0] has shape [2, 3], but its sections make [3, 2]");
    says(at(&[&[0, 2]]), "the place [0, 2] is out of range: axis 1 has 2 sections");
    says(at(&[&[0]]), "the place [0] has 1 sections, but the tensor has 2 axes");
    says(at(&[&[0, 1], &[0, 1]]), "the place [0, 1] is given twice");
    says(BlockTensor::new(&sections, [([0, 0], Array1::<f64>::zeros(2).view())]), "has 1 axes, but the tensor has 2");
    says(BlockTensor::<f64>::zeros(&sections, [[1, 1], [0, 0], [1, 1]]), "the place [1, 1] is given twice");
    says(BlockTensor::<i32>::zeros(&sections, [[0, 0]]), "hold f32, f64 or their complex forms");
    says(contract_blocks("i->", &[&Array1::<i32>::zeros(2)]), "hold f32, f64 or their complex forms");
    says(BlockTensor::<f64>::zeros(&[[usize::MAX, 2]], [[1]]), "their lengths add up");
    let huge = [[1, 1 << 30]; 3];
    says(BlockTensor::<f64>::zeros(&huge, [[1, 1, 1]]), "so many elements");
    #[cfg(target_pointer_width = "64")]
    says(BlockTensor::<f64>::zeros(&huge, [[1, 1, 0]]), "cannot allocate");
    says(BlockTensor::<f64>::zeros(&huge, [[0, 0, 0]]).unwrap().to_dense(), "so many elements");
}

#[test]
fn sections_that_disagree_are_refused() {
    let a = diagonal(&[2, 3]);
    let words =
        "label 'j' has section 0 of length 2 in operand 0 (axis 1) but section 0 of length 3 in operand 1 (axis 0)";
    says(contract_blocks("ij,jk", &[&a, &diagonal(&[3, 2])]), words);
    says(contract_blocks("ij,jk", &[&a, &diagonal(&[2, 3, 0])]), "has 2 sections in operand 0 (axis 1) but 3 sections");
    says(contract_blocks("ij,jk", &[&a, &Array2::zeros((4, 4))]), "label 'j' has size 5");
    says(contract_blocks("ij,jk", &[&a]), "expected 2 operand(s)");
    says(contract_blocks("ii", &[&BlockTensor::<f64>::zeros(&[[2, 3], [3, 2]], [[0, 0]]).unwrap()]), "label 'i' has");
}

#[test]
fn a_wrong_output_is_refused_and_left_alone() {
    let (a, block) = (diagonal(&[2, 3]), Array2::ones((2, 2)));
    let add_to = |out: &mut BlockTensor<f64>| Options::default().accumulate_blocks(1.0, "ij,jk", &[&a, &a], 2.0, out);
    let mut lacking = BlockTensor::zeros(&[[2, 3]; 2], [[0, 0], [0, 1]]).unwrap();
    lacking.as_slice_mut().unwrap().fill(7.0);
    says(add_to(&mut lacking), "it has no block at [1, 1], where the result has one");
    assert!(lacking.as_slice().unwrap().iter().all(|&value| value == 7.0));
    says(add_to(&mut diagonal(&[3, 2])), "axis 0 has section 0 of length 3, but the result has section 0 of length 2");
    says(add_to(&mut BlockTensor::zeros(&[[2, 3]], [[0]]).unwrap()), "the output has shape [5]");
    let mut borrowed = BlockTensor::new(&[[2, 3]; 2], [([0, 0], block.view())]).unwrap();
    says(add_to(&mut borrowed), "borrowed only for reading");
    assert!(borrowed.block_mut(&[0, 0]).is_none() && borrowed.as_slice().is_none());
}

#[test]
fn an_ability_that_blocks_lack_is_refused_by_name() {
    let (a, plain) = (diagonal(&[2, 3]), Options::default);
    let sliced = Network::parse("ij,jk", &[[5, 5]; 2]).unwrap().plan().unwrap().with_sliced(&[1]).unwrap();
    for (options, words) in [
        (plain().semiring(Semiring::MaxPlus), "invalid semiring"),
        (plain().simplify(true), "cannot be simplified"),
        (plain().order(Order::ColumnMajor), "row-major results"),
        (plain().settings(Settings::default().route(Route::Dots)), "invalid route"),
        (plain().plan(&sliced), "cannot be sliced"),
    ] {
        says(options.contract_blocks("ij,jk", &[&a, &a]), words);
    }
    let folder = tempfile::tempdir().unwrap();
    let monitor = Monitor::default().checkpoint(Checkpoint::<f64>::new(folder.path().join("sums")));
    says(monitor.watch(|| contract_blocks("ij,jk", &[&a, &a])), "neither checkpoints nor ranks");
}

#[test]
fn too_many_blocks_are_refused() {
    let (sections, one) = ([vec![1; 100_000]], ndarray::arr0(1.0));
    let vector = BlockTensor::<f64>::zeros(&sections, (0..100_000).map(|at| [at])).unwrap();
    says(contract_blocks("i,j->ij", &[&vector, &vector]), "too many block products");
    #[cfg(target_pointer_width = "64")]
    says(
        contract_blocks("i,ij,j->", &[&vector, &one.broadcast((100_000, 100_000)).unwrap(), &vector]),
        "too many blocks in a dense operand",
    );
    assert_eq!(contract_blocks("i,->", &[&vector, &one]).unwrap().as_slice(), Some(&[0.0][..]));
}

//! Stopping a run from inside a step.

use einloom::{Checkpoint, Error, Monitor, Network, Route, Settings, contract, interruptible};
use ndarray::{Array1, ArrayViewD, ShapeBuilder};

/// A view of any size on a few numbers, whose axes all overlap.
fn window<'a, T>(data: &'a [T], shape: &[usize]) -> ArrayViewD<'a, T> {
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
    let monitor =
        || Monitor::default().checkpoint(Checkpoint::new(&file).interval(std::time::Duration::from_millis(5)));
    let slow = monitor().progress(|_, _| std::thread::sleep(std::time::Duration::from_millis(1)));
    assert_eq!(interruptible(|| true, || contraction.run_monitored(&operands, slow)), Err(Error::Interrupted));
    assert_eq!(contraction.run_monitored(&operands, monitor()).unwrap().sum(), 1 << 24);
}

//! Cancelling and resuming.

use std::path::Path;
use std::time::Duration;

use einloom::search::Greedy;
use einloom::timing::random_operands;
use einloom::{Cancel, Checkpoint, Contraction, Element, Error, Monitor, Network, Settings, generate};
use ndarray::{Array1, ArrayD};
use num_complex::Complex;

fn sliced_lattice(sliced: &[usize]) -> (Contraction<f32>, Vec<ArrayD<f32>>) {
    let network = generate::lattice(&[3, 3], 3).unwrap();
    let plan = network.optimize(&Greedy::default()).unwrap().with_sliced(sliced).unwrap();
    (plan.compile().unwrap(), random_operands(&network, 0).unwrap())
}

#[test]
fn a_cancelled_run_resumes_to_the_same_bits() {
    let ((mut contraction, operands), folder) = (sliced_lattice(&[1, 4, 7]), tempfile::tempdir().unwrap());
    let monitor =
        || Monitor::default().checkpoint(Checkpoint::new(folder.path().join("saved")).interval(Duration::MAX));
    let cancel = Cancel::default();
    let stopping = monitor().cancel(cancel.clone()).progress(|done, _| {
        if done == 10 {
            cancel.cancel()
        }
    });
    assert!(matches!(
        contraction.run_monitored(&operands, stopping),
        Err(Error::Cancelled { done: 10, total: 27, .. })
    ));
    let mut seen = Vec::new();
    let resumed = contraction.run_monitored(&operands, monitor().progress(|done, _| seen.push(done))).unwrap();
    assert_eq!((resumed, seen), (contraction.run(&operands).unwrap(), (10..=27).collect()));
}

#[test]
fn a_foreign_or_damaged_checkpoint_is_refused_and_left_alone() {
    let ((mut contraction, mut operands), folder) = (sliced_lattice(&[1, 4]), tempfile::tempdir().unwrap());
    let file = folder.path().join("saved");
    let run = |contraction: &mut Contraction<f32>, operands: &[ArrayD<f32>]| {
        contraction
            .run_monitored(operands, Monitor::default().checkpoint(Checkpoint::new(&file)))
            .map_err(|error| error.to_string())
    };
    run(&mut contraction, &operands).unwrap();
    let good = std::fs::read(&file).unwrap();
    let flipped = (0..good.len()).map(|at| [&good[..at], &[good[at] ^ 1], &good[at + 1..]].concat());
    for bad in flipped.chain((0..good.len()).map(|len| good[..len].to_vec())).chain([[&good[..], &[0]].concat()]) {
        std::fs::write(&file, &bad).unwrap();
        assert!(run(&mut contraction, &operands).is_err());
        assert_eq!(std::fs::read(&file).unwrap(), bad);
    }
    std::fs::write(&file, &good).unwrap();
    assert!(run(&mut sliced_lattice(&[4, 1]).0, &operands).unwrap_err().contains("another plan"));
    operands[8][[0, 0]] += 1.0;
    assert!(run(&mut contraction, &operands).unwrap_err().contains("other operands"));
    assert_eq!(std::fs::read(&file).unwrap(), good);
}

/// A monitor that cancels after so many slices.
fn stopping<T: bytemuck::Pod>(file: &Path, after: u64) -> Monitor<'static, T> {
    let cancel = Cancel::default();
    let monitor = Monitor::default().checkpoint(Checkpoint::new(file)).cancel(cancel.clone());
    monitor.progress(move |done, _| {
        if done == after {
            cancel.cancel()
        }
    })
}

#[test]
fn a_run_resumes_on_other_threads_and_under_another_limit() {
    let (network, folder) = (generate::lattice(&[4, 4], 12).unwrap(), tempfile::tempdir().unwrap());
    let (plan, operands) = (network.plan().unwrap(), random_operands::<f64>(&network, 0).unwrap());
    let compile =
        |threads, bytes| plan.compile_with::<f64>(&Settings::default().threads(threads).memory_limit(bytes)).unwrap();
    let (file, mut first) = (folder.path().join("saved"), compile(2, 300_000));
    assert!(first.run_monitored(&operands, stopping(&file, 1)).is_err());
    assert_eq!(
        Checkpoint::<f64>::new(&file).plan(&network.optimize(&Greedy::default()).unwrap()).unwrap().as_ref(),
        Some(first.plan())
    );
    assert!(matches!(
        compile(16, 300_000).run_monitored(&operands, stopping(&file, 2)),
        Err(Error::Cancelled { done: 2, .. })
    ));

    let mut roomy = compile(3, 1 << 30);
    let found = roomy.run_monitored(&operands, stopping(&file, u64::MAX)).unwrap();
    assert!((found.sum() / first.run(&operands).unwrap().sum() - 1.0).abs() < 1e-10 && roomy.plan() == first.plan());
    let error = roomy.add_slices(0..1, &operands, &mut first.zeros().unwrap()).unwrap_err();
    assert!(error.to_string().contains("changed the slices"));
}

fn dot<T: Element>() -> Contraction<T> {
    Network::parse("i,i->", &[[40]; 2]).unwrap().plan().unwrap().with_sliced(&[0]).unwrap().compile().unwrap()
}

#[test]
fn a_checkpoint_in_use_is_refused_and_its_run_goes_on() {
    let (folder, x) = (tempfile::tempdir().unwrap(), Array1::from_iter(0..40i64));
    let (file, mut refusals) = (folder.path().join("saved"), Vec::new());
    let second = |_, _| refusals.push(dot().run_monitored(&[&x, &x], stopping(&file, 99)).unwrap_err().to_string());
    let monitor = Monitor::default().checkpoint(Checkpoint::new(&file).interval(Duration::ZERO)).progress(second);
    assert_eq!(dot().run_monitored(&[&x, &x], monitor).unwrap().sum(), x.dot(&x));
    assert!(refusals.len() == 41 && refusals.iter().all(|message| message.contains("another run is using it")));
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_checkpoint_knows_its_element_type() {
    let (folder, x) = (tempfile::tempdir().unwrap(), Array1::from_iter(0..40i64));
    let (file, same_bytes) = (folder.path().join("saved"), x.mapv(bytemuck::cast::<i64, Complex<i32>>));
    dot().run_monitored(&[&x, &x], stopping(&file, 99)).unwrap();
    let error = dot().run_monitored(&[&same_bytes; 2], stopping(&file, 99)).unwrap_err();
    assert!(error.to_string().contains("element type"));
}

#[cfg(unix)]
#[test]
fn a_linked_checkpoint_stays_a_link() {
    let (folder, x) = (tempfile::tempdir().unwrap(), Array1::from_iter(0..40i64));
    let (link, real) = (folder.path().join("link"), folder.path().join("real"));
    std::os::unix::fs::symlink("real", &link).unwrap();
    assert!(dot().run_monitored(&[&x, &x], stopping(&link, 7)).is_err());
    assert!(matches!(dot().run_monitored(&[&x, &x], stopping(&real, 8)), Err(Error::Cancelled { done: 8, .. })));
    assert_eq!(dot().run_monitored(&[&x, &x], stopping(&link, 99)).unwrap().sum(), x.dot(&x));
    assert!(link.is_symlink() && real.is_file());
}

//! Operands and results that are not in memory.

use std::ops::Range;
use std::sync::Mutex;
use std::{io, thread};

use einloom::{ArrayLike, Error, Expression, Network, Options, Semiring, Settings, Sink, Source, Term};
use einloom::{cast, conj, streamed};
use ndarray::{ArrayD, ArrayViewD, ArrayViewMutD, Slice};
use num_complex::{Complex32, Complex64};
use rand::RngExt;

use crate::gradients::{by_loops, letters, sliced_at_random};
use crate::reference::{self, Number, Rng, assert_same, expected, rng};

const TRANSFORM: &str = "pqrs,pi,qj,rk,sl->ijkl";

/// An array that stands for a file. It records each block that is read or written.
struct File<T> {
    numbers: ArrayD<T>,
    chunks: Option<Vec<usize>>,
    blocks: Mutex<Vec<Vec<Range<usize>>>>,
    /// The transfers that succeed.
    lasts: usize,
    owner: thread::ThreadId,
}

impl<T: Number> File<T> {
    fn new(numbers: ArrayD<T>) -> Self {
        File { numbers, chunks: None, blocks: Mutex::default(), lasts: usize::MAX, owner: thread::current().id() }
    }

    fn chunked_at_random(numbers: ArrayD<T>, rng: &mut Rng) -> Self {
        let chunks =
            rng.random_bool(0.5).then(|| numbers.shape().iter().map(|&len| rng.random_range(1..=len)).collect());
        File { chunks, ..File::new(numbers) }
    }

    fn record(&self, block: &[Range<usize>]) -> io::Result<()> {
        assert_eq!(thread::current().id(), self.owner);
        let mut blocks = self.blocks.lock().unwrap();
        blocks.push(block.to_vec());
        if blocks.len() > self.lasts {
            Err(io::Error::new(io::ErrorKind::TimedOut, "the disk is gone"))
        } else {
            Ok(())
        }
    }

    /// Whether each element was transferred exactly once.
    fn was_passed_once(&self) -> bool {
        let mut times = self.numbers.map(|_| 0);
        for block in self.blocks.lock().unwrap().iter() {
            times.slice_each_axis_mut(|axis| Slice::from(block[axis.axis.0].clone())).mapv_inplace(|times| times + 1);
        }
        times.iter().all(|&times| times == 1)
    }
}

impl<T: Number> Source<T> for File<T> {
    fn shape(&self) -> Vec<usize> {
        self.numbers.shape().to_vec()
    }
    fn chunks(&self) -> Option<Vec<usize>> {
        self.chunks.clone()
    }
    fn read(&self, block: &[Range<usize>], mut numbers: ArrayViewMutD<'_, T>) -> io::Result<()> {
        numbers.assign(&self.numbers.slice_each_axis(|axis| Slice::from(block[axis.axis.0].clone())));
        self.record(block)
    }
}

impl<T: Number> Sink<T> for File<T> {
    fn shape(&self) -> Vec<usize> {
        self.numbers.shape().to_vec()
    }
    fn chunks(&self) -> Option<Vec<usize>> {
        self.chunks.clone()
    }
    fn write(&mut self, block: &[Range<usize>], numbers: ArrayViewD<'_, T>) -> io::Result<()> {
        self.numbers.slice_each_axis_mut(|axis| Slice::from(block[axis.axis.0].clone())).assign(&numbers);
        self.record(block)
    }
}

/// A run under twice the least limit that it can keep to, or with none.
fn limited<R>(is_limited: bool, threads: usize, mut run: impl FnMut(Settings) -> einloom::Result<R>) -> R {
    let settings = Settings::default().threads(threads);
    if !is_limited {
        return run(settings).unwrap();
    }
    let mut limit = 0;
    loop {
        match run(settings.clone().memory_limit(limit)) {
            Err(Error::MemoryLimit { smallest, .. }) if smallest > limit => limit = 2 * smallest,
            found => return found.unwrap(),
        }
    }
}

fn agrees_with_loops<T: Number>(seed: u64) {
    let rng = &mut rng(seed);
    let network = reference::network(4, 100_000, rng);
    let (arrays, equation) = (reference::operands::<T>(&network, rng), letters(&network));
    let (value, case) = (expected(&network, &arrays), (seed, &network));
    let files: Vec<_> = arrays.iter().map(|array| streamed(File::chunked_at_random(array.clone(), rng))).collect();
    let either = |(file, array)| if rng.random_bool(0.7) { file as &dyn ArrayLike<T> } else { array as _ };
    let operands: Vec<&dyn ArrayLike<T>> = files.iter().zip(&arrays).map(either).collect();
    let (is_limited, threads) = (!seed.is_multiple_of(4), 1 + seed as usize % 3);
    let options = |settings| Options::default().settings(settings).simplify(seed.is_multiple_of(5));

    assert_same(&limited(is_limited, threads, |within| options(within).contract(&equation, &operands)), &value, case);
    let mut sink = File::chunked_at_random(value.map(|_| T::new(9, 9)), rng);
    limited(is_limited, threads, |within| options(within).contract_to(&equation, &operands, &mut sink));
    assert_same(&sink.numbers, &value, case);
    assert!(sink.was_passed_once(), "{case:?}");

    let plan = sliced_at_random(&network.plan().unwrap(), rng);
    let weights = reference::array::<T>(&network.output_shape(), rng);
    let cotangent = streamed(File::new(weights.clone()));
    let found =
        limited(is_limited, threads, |within| plan.compile_gradients(&[0], &within)?.run(&operands, &[&cotangent]));
    assert_same(&found.values[0], &value, case);
    assert_same(&found.gradients[0], &by_loops(&network, &arrays, &[], &weights, 0), case);
}

#[test]
fn sources_and_sinks_agree_with_loops() {
    for seed in 0..50 {
        agrees_with_loops::<f64>(seed);
        agrees_with_loops::<Complex32>(seed + 1000);
        agrees_with_loops::<i32>(seed + 2000);
    }
}

/// Integrals of 8 MB, and coefficients.
fn transform() -> (ArrayD<f64>, ArrayD<f64>) {
    (reference::array(&[32; 4], &mut rng(1)), reference::array(&[32, 7], &mut rng(2)))
}

#[test]
fn a_large_operand_is_read_once_in_its_own_order_and_planning_reads_nothing() {
    let (integrals, c) = transform();
    let value = einloom::contract(TRANSFORM, &[&integrals, &c, &c, &c, &c]).unwrap();
    for chunks in [None, Some(vec![2, 8, 8, 16])] {
        let file = File { chunks, ..File::new(integrals.clone()) };
        let operands: [&dyn ArrayLike<f64>; 5] = [&streamed(&file), &c, &c, &c, &c];
        assert!(matches!(
            Options::default().memory_limit(9).contract(TRANSFORM, &operands),
            Err(Error::MemoryLimit { .. })
        ));
        assert!(file.blocks.lock().unwrap().is_empty());

        assert_eq!(Options::default().memory_limit(2 << 20).contract(TRANSFORM, &operands).unwrap(), value);
        assert!(file.was_passed_once());
        let blocks = file.blocks.lock().unwrap();
        let starts = blocks.iter().map(|block| block.iter().map(|range| range.start).collect::<Vec<_>>());
        match &file.chunks {
            None => assert!(starts.is_sorted() && blocks.iter().all(|block| block[2..] == [0..32, 0..32])),
            Some(chunks) => {
                assert!(starts.flatten().zip(chunks.iter().cycle()).all(|(start, chunk)| start % chunk == 0))
            }
        }
    }
}

#[test]
fn a_failed_read_or_write_comes_back_and_ends_the_run() {
    let (integrals, c) = transform();
    let is_that_error = |found: einloom::Result<()>| match found {
        Err(Error::Io { error, .. }) => {
            error.kind() == io::ErrorKind::TimedOut && error.to_string() == "the disk is gone"
        }
        _ => false,
    };
    for (lasts, options) in [(0, Options::default()), (5, Options::default().memory_limit(2 << 20))] {
        let file = File { lasts, ..File::new(integrals.clone()) };
        let operands: [&dyn ArrayLike<f64>; 5] = [&streamed(&file), &c, &c, &c, &c];
        assert!(is_that_error(options.contract(TRANSFORM, &operands).map(drop)));
        assert_eq!(file.blocks.lock().unwrap().len(), lasts + 1);
        assert!(is_that_error(options.contract_stripped(TRANSFORM, &operands).map(drop)));
        assert!(is_that_error(
            options.gradients(TRANSFORM, &operands, &[1], Some(&ArrayD::zeros(&[7; 4][..]))).map(drop)
        ));
        assert!(is_that_error(options.clone().semiring(Semiring::MaxPlus).contract(TRANSFORM, &operands).map(drop)));

        let mut sink = File { lasts, ..File::new(integrals.clone()) };
        assert!(is_that_error(options.contract_to("pqrs->qprs", &[&integrals], &mut sink)));
        assert_eq!(sink.blocks.lock().unwrap().len(), lasts + 1);
        assert!(matches!(options.contract_to("pqrs->pqr", &[&integrals], &mut sink), Err(Error::ShapeMismatch { .. })));
    }
}

#[test]
fn a_stream_is_cast_conjugated_stripped_and_summed_in_any_semiring() {
    let rng = &mut rng(7);
    let (a, b) = (reference::array::<f32>(&[500, 600], rng), reference::array::<f64>(&[600, 9], rng));
    let (wide, within) = (a.mapv(f64::from), Options::default().memory_limit(1 << 20));
    let file = cast::<f64, f32>(streamed(File::new(a.clone()))).unwrap();
    for semiring in [Semiring::SumProduct, Semiring::MaxPlus, Semiring::LogSumExp] {
        let found = within.clone().semiring(semiring).contract("ij,jk", &[&file as &dyn ArrayLike<_>, &b]).unwrap();
        let value = Options::default().semiring(semiring).contract("ij,jk", &[&wide, &b]).unwrap();
        assert!((found - value).iter().all(|error| error.abs() < 1e-10), "{semiring:?}");
    }

    let huge = streamed(File::new(&wide * 2f64.powi(900)));
    let found = within.contract_stripped("ij,ij->i", &[&huge, &huge]).unwrap();
    assert_eq!(found.mantissa * 2f64.powi(found.exponent as i32 - 1800), (&wide * &wide).sum_axis(ndarray::Axis(1)));

    let z = reference::array::<Complex64>(&[500, 600], rng);
    let operands: [&dyn ArrayLike<Complex64>; 2] = [&conj(streamed(File::new(z.clone()))), &cast(&a).unwrap()];
    let value = (z.mapv(|z| z.conj()) * wide.mapv(Complex64::from)).sum_axis(ndarray::Axis(0));
    assert_eq!(within.contract("ij,ij->j", &operands).unwrap(), value);

    #[cfg(feature = "exact")]
    {
        let whole = a.mapv(|number| number as i32 * 1_000_000_000);
        let (file, cubes) = (streamed(File::new(whole.clone())), whole.iter().map(|&number| i128::from(number).pow(3)));
        let plan = Network::parse("ij,ij,ij->", &[whole.shape(); 3]).unwrap().plan().unwrap();
        let found = plan.contract_exact(&[&file; 3], &Settings::default().memory_limit(1 << 20)).unwrap();
        assert_eq!(found.first(), Some(&cubes.sum::<i128>().into()));
    }
}

#[test]
fn a_shared_constant_is_kept_without_a_copy() {
    let rng = &mut rng(8);
    let (matrix, vector) =
        (reference::array::<f32>(&[400, 700], rng).into_shared(), reference::array::<f64>(&[700], rng));
    let plan = Network::parse("ij,j->i", &[matrix.shape(), vector.shape()]).unwrap().plan().unwrap();
    let value = expected(plan.network(), &[matrix.mapv(f64::from), vector.clone()]);
    let builder = || Expression::<f64>::builder(&plan.network().shapes()).result([Term::planned(&plan, &[0, 1])]);
    let shared = builder().shared_constant(0, cast(matrix.clone()).unwrap());
    assert!(!matrix.is_unique());
    for builder in [shared, builder().shared_constant(0, streamed(File::new(matrix.mapv(f64::from))))] {
        let mut expression = builder.compile_with(&Settings::default().memory_limit(1 << 20)).unwrap();
        (0..2).for_each(|_| assert_same(&expression.run(&[&vector]).unwrap()[0], &value, "a constant"));
    }
}

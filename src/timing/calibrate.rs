//! Fits the time model to this machine, on random contractions of its own.

use std::time::{Duration, Instant};

use ndarray::ArrayViewD;
use num_complex::Complex;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::{Float, TimeModel, median_seconds, random_operands};
use crate::compile::StepWork;
use crate::kernel::ElementType;
use crate::platform::processor;
use crate::route::work::{COSTS, Rates};
use crate::search::Rng;
use crate::{Network, Result, Settings};

/// The bytes that the operands of one sample may have together.
const POOL_BYTES: usize = 96 << 20;
/// The logarithms of the most multiplications, and the most bytes in a result.
const MOST_WORK: f64 = 30.0;
const MOST_RESULT: f64 = 26.0;
/// How strongly a rate is held to its built-in value, in samples.
const PRIOR: f64 = 0.15;
/// Other programs can only slow a sample down. So the fit aims below the median, at the quantile `(1 - LEAN) / 2`.
const LEAN: f64 = 0.3;

struct Sample {
    works: Vec<StepWork>,
    seconds: f64,
}

/// One or two operands, with labels of every role in random places.
fn random_network(rng: &mut Rng) -> Result<Network> {
    // The bits of work in each role: batch, rows, columns, summed.
    let total = rng.random_range(6.0..MOST_WORK).max(rng.random_range(6.0..MOST_WORK));
    let mut shares =
        [0.3, 0.95, 0.85, 0.85].map(|chance| if rng.random_bool(chance) { rng.random_range(0.2..1.0) } else { 0.0 });
    shares[1] += 0.01;
    let (unary, most_bits) = (rng.random_ratio(1, 12), *[1f64, 3.0, 6.0, 12.0, 12.0].choose(rng).unwrap_or(&6.0));
    let (mut sizes, mut terms) = (Vec::new(), [Vec::new(), Vec::new(), Vec::new()]);
    for (share, holders) in shares.iter().zip([&[0, 1, 2][..], &[0, 2], &[1, 2], &[0, 1]]) {
        let mut bits = total * share / shares.iter().sum::<f64>();
        while bits >= 1.0 && (holders[0] == 0 || !unary) {
            let own = rng.random_range(most_bits / 2.0..=most_bits).clamp(1.0, bits);
            bits -= own;
            holders.iter().for_each(|&holder| terms[holder].push(sizes.len()));
            sizes.push(if rng.random() { own.round().exp2() } else { own.exp2().round() } as usize);
        }
    }
    for term in &mut terms {
        if rng.random_ratio(1, 2) {
            term.shuffle(rng);
        }
    }
    let inputs = &terms[..2 - usize::from(unary)];
    let shapes: Vec<Vec<usize>> = inputs.iter().map(|term| term.iter().map(|&label| sizes[label]).collect()).collect();
    Network::from_labels(inputs, &terms[2], &shapes)
}

/// Times random contractions of one type for a while. All operands are views of one array.
fn measure<T: Float>(settings: &Settings, time: Duration, rng: &mut Rng, samples: &mut Vec<Sample>) -> Result<()> {
    let (start, len) = (Instant::now(), POOL_BYTES / size_of::<T>());
    let pattern = random_operands::<T>(&Network::parse("i", &[[4096]])?, 0)?.remove(0).into_raw_vec_and_offset().0;
    let mut pool = Network::parse("i", &[[len]])?.plan()?.compile::<T>()?.zeros()?.into_raw_vec_and_offset().0;
    pool.chunks_mut(pattern.len()).for_each(|chunk| chunk.copy_from_slice(&pattern));
    let enough = samples.len() + 1;
    while start.elapsed() < time || samples.len() < enough {
        let network = random_network(rng)?;
        let mut rest = &pool[..];
        let view =
            |shape: Vec<usize>| ArrayViewD::from_shape(shape.clone(), rest.split_off(..shape.iter().product())?).ok();
        let (operands, plan): (Option<Vec<_>>, _) = (network.shapes().into_iter().map(view).collect(), network.plan()?);
        let fits = plan.largest_intermediate().log2() + (size_of::<T>() as f64).log2() <= MOST_RESULT;
        let Some(operands) = operands.filter(|_| fits) else { continue };
        let settings = if rng.random_ratio(1, 3) { settings.clone().threads(1) } else { settings.clone() };
        let mut contraction = plan.compile_with::<T>(&settings.blas(false))?;
        let (mut out, works) = (contraction.zeros()?, contraction.engine.works().flatten().collect::<Vec<_>>());
        let expected: f64 = works.iter().map(|step| TimeModel::default().seconds(step)).sum();
        if expected < 0.04 {
            let time = Duration::from_secs_f64(4e-3 + 4.0 * expected);
            samples
                .push(Sample { works, seconds: median_seconds(time, || contraction.run_into(&operands, &mut out))? });
        }
    }
    Ok(())
}

/// A loss on the logarithms of the errors that is gentle on outliers, plus the pull of the built-in rates.
fn loss(model: &TimeModel, samples: &[Sample], built_in: &Rates) -> f64 {
    let error =
        |sample: &Sample| (sample.works.iter().map(|step| model.seconds(step)).sum::<f64>() / sample.seconds).ln();
    let drift =
        model.rates.as_flattened().iter().zip(built_in.iter().cycle()).map(|(rate, usual)| (rate / usual).ln().powi(2));
    samples.iter().map(error).map(|error| error.hypot(0.1) + LEAN * error).sum::<f64>() + PRIOR * drift.sum::<f64>()
}

/// Changes one rate at a time, by ever smaller factors.
fn fit(samples: &[Sample], built_in: &Rates) -> TimeModel {
    let mut model = TimeModel { rates: [*built_in; 2], is_built_in: false, processor: Some(processor()) };
    let mut least = loss(&model, samples, built_in);
    for round in 0..24 {
        let step = 1.0 + 0.5 * 0.85f64.powi(round);
        for (at, factor) in (0..2 * COSTS).flat_map(|at| [(at, step), (at, 1.0 / step)]) {
            let mut trial = model.clone();
            trial.rates.as_flattened_mut()[at] *= factor;
            let loss = loss(&trial, samples, built_in);
            if loss < least {
                (model, least) = (trial, loss);
            }
        }
    }
    model
}

impl TimeModel {
    /// Fits the model to this machine with these settings, in about `time`. 15 seconds is enough.
    ///
    /// It times random contractions of one and two operands, in all four float types, and needs about 200 MiB.
    pub fn calibrate(settings: &Settings, time: Duration) -> Result<TimeModel> {
        let (mut rng, mut samples) = (Rng::seed_from_u64(0), Vec::new());
        measure::<f64>(settings, time / 2, &mut rng, &mut samples)?;
        measure::<f32>(settings, time / 4, &mut rng, &mut samples)?;
        measure::<Complex<f64>>(settings, time / 8, &mut rng, &mut samples)?;
        measure::<Complex<f32>>(settings, time / 8, &mut rng, &mut samples)?;
        Ok(fit(&samples, settings.context(ElementType::of::<f64>())?.rates()))
    }
}

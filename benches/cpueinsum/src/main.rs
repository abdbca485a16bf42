//! Times cpueinsum for `benches/speed.py`. It reads a [`Job`] as JSON, and prints the median seconds of a prepared plan
//! that writes into the same output each time.

use std::error::Error;
use std::time::Instant;

use cpueinsum::strided_view::{StridedView, StridedViewMut};
use cpueinsum::{EinsumPlan, EinsumSpec, Exec, Layout, Pool, Scalar, Scratch};
use num_complex::Complex;

const FEWEST_SAMPLES: usize = 3;

#[derive(serde::Deserialize)]
struct Job {
    inputs: Vec<Vec<i64>>,
    output: Vec<i64>,
    sizes: Vec<usize>,
    /// Pairs of tensors. Each step's result takes the next number after the operands.
    steps: Vec<[usize; 2]>,
    dtype: String,
    threads: usize,
    seconds: f64,
}

/// A row-major array.
struct Tensor<T> {
    shape: Vec<usize>,
    strides: Vec<isize>,
    data: Vec<T>,
}

impl Job {
    fn tensor<T>(&self, labels: &[i64], element: fn(f64) -> T) -> Tensor<T> {
        let shape: Vec<usize> = labels.iter().map(|&label| self.sizes[label as usize]).collect();
        let strides = (1..=shape.len()).map(|next| shape[next..].iter().product::<usize>() as isize).collect();
        // Of this size, long chains of products stay normal.
        let len: usize = shape.iter().product();
        let data = (0..len).map(|at| element((1.0 + (at as f64).sin() / 2.0) / (len as f64).sqrt().sqrt())).collect();
        Tensor { shape, strides, data }
    }

    fn time<T: Scalar + Default>(&self, element: fn(f64) -> T) -> Result<f64, Box<dyn Error>> {
        let operands: Vec<_> = self.inputs.iter().map(|labels| self.tensor(labels, element)).collect();
        let (mut layouts, mut views, mut out) = (Vec::new(), Vec::new(), self.tensor(&self.output, element));
        for Tensor { shape, strides, data } in &operands {
            layouts.push(Layout::new(shape, strides)?);
            views.push(StridedView::new(data, shape, strides, 0)?);
        }
        let labels: Vec<&[i64]> = self.inputs.iter().map(Vec::as_slice).collect();
        let spec = EinsumSpec::new(&labels, &self.output, &self.steps)?;
        let plan = EinsumPlan::<T>::new(&spec, &layouts, Layout::new(&out.shape, &out.strides)?)?;
        let team = threadteam::Pool::builder().threads(self.threads).build()?;
        let pool = Pool::borrow(&team);
        let mut exec = if self.threads == 1 { Exec::serial() } else { Exec::new(&pool, self.threads)? };

        // The first sample warms the caches, and does not count.
        let (mut scratch, mut samples) = (Scratch::new(), Vec::new());
        let mut spent = 0.0;
        while samples.len() <= FEWEST_SAMPLES || spent - samples[0] < self.seconds {
            let start = Instant::now();
            let mut view = StridedViewMut::new(&mut out.data, &out.shape, &out.strides, 0)?;
            plan.execute_into(&mut exec, &views, &mut view, &mut scratch)?;
            let seconds = start.elapsed().as_secs_f64();
            samples.push(seconds);
            spent += seconds;
        }
        samples[1..].sort_by(f64::total_cmp);
        Ok(samples[samples.len().div_ceil(2)])
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let job: Job = serde_json::from_reader(std::io::stdin().lock())?;
    let seconds = match job.dtype.as_str() {
        "f32" => job.time(|x| x as f32),
        "f64" => job.time(|x| x),
        "c64" => job.time(|x| Complex::new(x as f32, -x as f32)),
        "c128" => job.time(|x| Complex::new(x, -x)),
        other => Err(format!("cpueinsum has no type {other}").into()),
    };
    println!("{:e}", seconds?);
    Ok(())
}

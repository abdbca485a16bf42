//! NumPy's paths, whose positions shift at every step, to and from fixed tensor numbers, in `n log n` time.

use crate::{Error, Result};

/// The one or two tensors that a step reads. Operands are numbered from 0, and each step's result takes the next number.
pub(crate) type StepInputs = (usize, Option<usize>);

/// The tensors not yet contracted, as a Fenwick tree of ones and zeros. Those still to be made count as present,
/// which is harmless because they come last.
struct Remaining(Vec<usize>);

impl Remaining {
    fn new(tensors: usize) -> Self {
        Remaining((0..=tensors).map(|at| at & at.wrapping_neg()).collect())
    }

    fn remove(&mut self, tensor: usize) {
        let mut at = tensor + 1;
        while at < self.0.len() {
            self.0[at] -= 1;
            at += at & at.wrapping_neg();
        }
    }

    fn position(&self, tensor: usize) -> usize {
        std::iter::successors(Some(tensor), |&at| (at > 0).then(|| at & (at - 1))).map(|at| self.0[at]).sum()
    }

    fn tensor(&self, mut position: usize) -> usize {
        let mut at = 0;
        for bit in (0..=self.0.len().ilog2()).rev() {
            if let Some(&count) = self.0.get(at + (1 << bit)).filter(|&&count| count <= position) {
                (at, position) = (at + (1 << bit), position - count);
            }
        }
        at
    }
}

/// Checks a path and numbers its tensors. A step on more than two tensors becomes pairwise steps, from left to right.
pub(super) fn read(operands: usize, path: &[&[usize]]) -> Result<Vec<StepInputs>> {
    let mut remaining = Remaining::new(operands + path.iter().map(|step| step.len()).sum::<usize>());
    let (mut steps, mut left) = (Vec::new(), operands);
    for (step, positions) in path.iter().enumerate() {
        let refuse = |reason: String| Err(Error::Path { step, reason });
        let mut sorted = positions.to_vec();
        sorted.sort_unstable();
        match sorted.last() {
            None => return refuse("it names no position".into()),
            Some(last) if *last >= left => return refuse(format!("position {last} is past the {left} tensor(s) left")),
            _ => {}
        }
        if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            return refuse(format!("position {} is named twice", pair[0]));
        }
        let tensors: Vec<usize> = positions.iter().map(|&position| remaining.tensor(position)).collect();
        tensors.iter().for_each(|&tensor| remaining.remove(tensor));
        steps.push((tensors[0], tensors.get(1).copied()));
        for &tensor in tensors.iter().skip(2) {
            let partial = operands + steps.len() - 1;
            remaining.remove(partial);
            steps.push((partial, Some(tensor)));
        }
        left -= tensors.len() - 1;
    }
    if left > 1 {
        return Err(Error::Path { step: path.len(), reason: format!("the path ends with {left} tensors left, not 1") });
    }
    Ok(steps)
}

/// The path of valid steps.
pub(super) fn write(operands: usize, steps: impl ExactSizeIterator<Item = StepInputs>) -> Vec<Vec<usize>> {
    let mut remaining = Remaining::new(operands + steps.len());
    let positions = |(left, right): StepInputs| {
        let tensors = || std::iter::once(left).chain(right);
        let positions = tensors().map(|tensor| remaining.position(tensor)).collect();
        tensors().for_each(|tensor| remaining.remove(tensor));
        positions
    };
    steps.map(positions).collect()
}

//! The ways to write a [`Network`]: equations, label lists, ncon lists and pairs of axes.
//! All of them end in [`Network::from_labels`], which checks the shapes.

mod equation;
pub(crate) mod outline;
mod writing;

use std::fmt::Display;
use std::hash::Hash;

use rustc_hash::{FxHashMap, FxHashSet};

pub use writing::{equation_from_labels, equation_from_ncon};

use crate::{Error, Network, Result};

fn check_count(expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::OperandCount { expected, found }) }
}

/// An axis on which a label was seen.
#[derive(Clone, Copy)]
struct Sighting {
    operand: usize,
    axis: usize,
    size: usize,
}

impl Sighting {
    fn mismatch(self, later: Sighting, label: impl Display) -> Error {
        let (sizes, operands, axes) = ([self.size, later.size], [self.operand, later.operand], [self.axis, later.axis]);
        Error::SizeMismatch { label: label.to_string(), sizes, operands, axes }
    }
}

/// Each label's size: that of its axes, apart from those of length 1 that stretch.
fn measure<'a, L: Display + Hash + Eq>(inputs: &[&'a [L]], shapes: &[&[usize]]) -> Result<FxHashMap<&'a L, usize>> {
    // For each label, the axis that decides its size, and the latest one.
    let mut seen: FxHashMap<&L, [Sighting; 2]> = FxHashMap::default();
    for (operand, (labels, shape)) in inputs.iter().zip(shapes).enumerate() {
        if labels.len() != shape.len() {
            return Err(Error::RankMismatch { operand, axes: shape.len(), labels: labels.len() });
        }
        for (axis, (label, &size)) in labels.iter().zip(*shape).enumerate() {
            let here = Sighting { operand, axis, size };
            let [deciding, latest] = seen.entry(label).or_insert([here; 2]);
            // As in NumPy, a diagonal does not stretch.
            let clash = match latest.operand == operand {
                true => (latest.size != size).then_some(*latest),
                false => (deciding.size != size && deciding.size != 1 && size != 1).then_some(*deciding),
            };
            if let Some(there) = clash {
                return Err(there.mismatch(here, label));
            }
            *latest = here;
            if deciding.size == 1 {
                *deciding = here;
            }
        }
    }
    Ok(seen.into_iter().map(|(label, [deciding, _])| (label, deciding.size)).collect())
}

impl Network {
    /// The network with these labels on its operands and output. Labels can be integers, strings or characters.
    ///
    /// ```
    /// let inputs = [["row", "inner"], ["inner", "column"]];
    /// let network = einloom::Network::from_labels(&inputs, &["row", "column"], &[[2, 3], [3, 4]])?;
    /// assert_eq!(network.output_shape(), [2, 4]);
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn from_labels<L: Display + Hash + Eq>(
        inputs: &[impl AsRef<[L]>],
        output: &[L],
        shapes: &[impl AsRef<[usize]>],
    ) -> Result<Network> {
        let inputs: Vec<&[L]> = inputs.iter().map(AsRef::as_ref).collect();
        let shapes: Vec<&[usize]> = shapes.iter().map(AsRef::as_ref).collect();
        check_count(inputs.len(), shapes.len())?;
        Network::check_size(inputs.len(), inputs.iter().map(|labels| labels.len()).sum())?;
        let size_of = measure(&inputs, &shapes)?;

        // A stretched axis is keyed by its operand too, which makes it a label of its own.
        let mut numbers: FxHashMap<(&L, Option<usize>), usize> = FxHashMap::default();
        let (mut numbered, mut sizes, mut names) = (Vec::new(), Vec::new(), Vec::new());
        let mut taken = FxHashSet::default();
        for (operand, (labels, shape)) in inputs.iter().zip(&shapes).enumerate() {
            let mut term = Vec::with_capacity(labels.len());
            for (label, &size) in labels.iter().zip(*shape) {
                let stretched = (size != size_of[label]).then_some(operand);
                term.push(*numbers.entry((label, stretched)).or_insert_with(|| {
                    let mut name = stretched.map_or_else(|| label.to_string(), |_| format!("{label}@{operand}"));
                    while !taken.insert(name.clone()) {
                        name.push('\'');
                    }
                    sizes.push(size);
                    names.push(name);
                    sizes.len() - 1
                }));
            }
            numbered.push(term);
        }
        let number = |label| match numbers.remove(&(label, None)) {
            Some(number) => Ok(number),
            None if size_of.contains_key(label) => Err(Error::label(label, "is in the output twice")),
            None => Err(Error::label(label, "is in the output but on no operand")),
        };
        let output = output.iter().map(number).collect::<Result<_>>()?;
        Ok(Network::new(numbered, output, sizes, names))
    }

    /// The network in ncon's convention: each positive label is on two axes and is summed, and the negative labels
    /// are the output, in the order -1, -2 and so on. The positive labels do not set the order of contraction.
    ///
    /// As in an equation, a bond's axis of length 1 stretches to match the other. That can hide a mistake, which
    /// [`Network::from_ncon_strict`] refuses.
    ///
    /// ```
    /// let network = einloom::Network::from_ncon(&[[-2, 1], [1, -1]], &[[2, 3], [3, 4]])?;
    /// assert_eq!(network.output_shape(), [4, 2]);
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn from_ncon(inputs: &[impl AsRef<[i32]>], shapes: &[impl AsRef<[usize]>]) -> Result<Network> {
        let output = writing::ncon_output(&mut inputs.iter().flat_map(AsRef::as_ref).copied())?;
        Network::from_labels(inputs, &output, shapes)
    }

    /// [`Network::from_ncon`], but the two axes of a bond must be equally long.
    ///
    /// ```
    /// let error = einloom::Network::from_ncon_strict(&[[-1, 1], [1, -2]], &[[2, 1], [5, 3]]).unwrap_err();
    /// assert_eq!(error.to_string(), "label '1' has size 1 in operand 0 (axis 1) but size 5 in operand 1 (axis 0)");
    /// ```
    pub fn from_ncon_strict(inputs: &[impl AsRef<[i32]>], shapes: &[impl AsRef<[usize]>]) -> Result<Network> {
        let network = Network::from_ncon(inputs, shapes)?;
        network.refuse_stretching().map(|()| network)
    }

    /// Refuses it if an axis of length 1 stretches.
    pub(crate) fn refuse_stretching(&self) -> Result<()> {
        let (stretched, mut seen) = (self.stretched(), FxHashMap::default());
        for (operand, labels) in self.inputs().iter().enumerate().filter(|_| !stretched.is_empty()) {
            for (axis, own) in labels.iter().enumerate() {
                let (label, here) =
                    (*stretched.get(own).unwrap_or(own), Sighting { operand, axis, size: self.sizes()[*own] });
                if let Some(there) = seen.insert(label, here).filter(|there| there.size != here.size) {
                    return Err(there.mismatch(here, &self.names()[label]));
                }
            }
        }
        Ok(())
    }

    /// The network of `tensordot`: `axes[0][i]` of the first operand is summed with `axes[1][i]` of the second.
    pub(crate) fn from_axes(shapes: [&[usize]; 2], axes: [&[usize]; 2]) -> Result<Network> {
        let refuse = |reason: String| Err(Error::parameter("axes", reason));
        if axes[0].len() != axes[1].len() {
            return refuse(format!("{} are given for operand 0 but {} for operand 1", axes[0].len(), axes[1].len()));
        }
        for (operand, (axes, shape)) in axes.iter().zip(shapes).enumerate() {
            for (at, axis) in axes.iter().enumerate() {
                if *axis >= shape.len() {
                    return refuse(format!("operand {operand} has {} axes, so no axis {axis}", shape.len()));
                } else if axes[..at].contains(axis) {
                    return refuse(format!("axis {axis} of operand {operand} is given twice"));
                }
            }
        }
        let rank = shapes[0].len();
        let mut inputs: [Vec<usize>; 2] = [(0..rank).collect(), (rank..rank + shapes[1].len()).collect()];
        for (&left, &right) in axes[0].iter().zip(axes[1]) {
            let sizes = [shapes[0][left], shapes[1][right]];
            if sizes[0] != sizes[1] {
                return Err(Error::SizeMismatch {
                    label: left.to_string(),
                    sizes,
                    operands: [0, 1],
                    axes: [left, right],
                });
            }
            inputs[1][right] = left;
        }
        let output: Vec<usize> = inputs.iter().flatten().copied().filter(|label| !axes[0].contains(label)).collect();
        Network::from_labels(&inputs, &output, &shapes)
    }
}

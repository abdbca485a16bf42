//! Label lists, ncon lists and networks as equations, which every call takes.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::hash::Hash;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Error, Network, Result};

/// A name as the parser reads it: a letter or a digit as it is, and any other in angle brackets. It is changed as far as
/// those cannot hold it, and primed until it is not among the `taken` ones.
fn spelling(name: String, taken: &mut FxHashSet<String>) -> String {
    let mut name = if name.contains(['<', '>']) { name.replace('<', "‹").replace('>', "›") } else { name };
    while name.is_empty() || name.ends_with('-') || !taken.insert(name.clone()) {
        name.push('\'');
    }
    if name.chars().count() == 1 && name.chars().all(char::is_alphanumeric) { name } else { format!("<{name}>") }
}

/// The terms with commas between them, an arrow, and the output.
fn write<L>(inputs: &[impl AsRef<[L]>], output: &[L], mut label: impl FnMut(&mut String, &L)) -> Result<String> {
    Network::check_size(inputs.len(), 0)?;
    let mut equation = String::new();
    for (at, term) in inputs.iter().map(AsRef::as_ref).chain([output]).enumerate() {
        equation += if at == inputs.len() {
            "->"
        } else if at > 0 {
            ","
        } else {
            ""
        };
        term.iter().for_each(|each| label(&mut equation, each));
    }
    Ok(equation)
}

/// The equation for lists of labels, which can be integers, strings or characters. Messages and plans show their names.
///
/// ```
/// let equation = einloom::equation_from_labels(&[["row", "k"], ["k", "column"]], &["row", "column"])?;
/// assert_eq!(equation, "<row>k,k<column>-><row><column>");
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn equation_from_labels<L: Display + Hash + Eq>(inputs: &[impl AsRef<[L]>], output: &[L]) -> Result<String> {
    let (mut spellings, mut taken) = (FxHashMap::default(), FxHashSet::default());
    for label in inputs.iter().flat_map(AsRef::as_ref).chain(output) {
        spellings.entry(label).or_insert_with(|| spelling(label.to_string(), &mut taken));
    }
    write(inputs, output, |equation, label| equation.push_str(&spellings[label]))
}

/// The output in ncon's convention, if the labels keep to that.
pub(super) fn ncon_output(labels: &mut dyn Iterator<Item = i32>) -> Result<Vec<i32>> {
    let mut counts = BTreeMap::new();
    labels.for_each(|label| *counts.entry(label).or_insert(0usize) += 1);
    for (&label, &count) in &counts {
        match (label.signum(), count) {
            (1, 2) | (-1, 1) => {}
            (1, _) => return Err(Error::label(label, "is positive, so ncon needs it on exactly two axes")),
            (-1, _) => return Err(Error::label(label, "is negative, so ncon needs it on exactly one axis")),
            _ => return Err(Error::label(label, "is neither summed (positive) nor output (negative) in ncon")),
        }
    }
    Ok(counts.into_keys().rev().filter(|&label| label < 0).collect())
}

/// The equation for lists in ncon's convention: each positive label is on two axes and is summed, and the negative labels
/// are the output, in the order -1, -2 and so on.
///
/// ```
/// let (a, mut out) = (ndarray::array![[1, 2], [3, 4]], ndarray::Array2::zeros((2, 2)));
/// let equation = einloom::equation_from_ncon(&[[-2, 1], [1, -1]])?;
/// einloom::Options::default().strict(true).contract_into(&equation, &[&a, &a], &mut out)?;
/// assert_eq!(out, a.dot(&a).t());
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn equation_from_ncon(inputs: &[impl AsRef<[i32]>]) -> Result<String> {
    let output = ncon_output(&mut inputs.iter().flat_map(AsRef::as_ref).copied())?;
    write(inputs, &output, |equation, label| _ = write!(equation, "<{label}>"))
}

impl Network {
    /// Its equation, which gives this network again for its own shapes, and the same contraction for others.
    ///
    /// ```
    /// let network = einloom::Network::from_labels(&[[10, 20], [20, 3]], &[10, 3], &[[5, 1], [6, 7]])?;
    /// assert_eq!(network.equation(), "<10><20>,<20>3-><10>3");
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn equation(&self) -> String {
        let mut taken = FxHashSet::default();
        let spellings: Vec<String> = self.names().iter().map(|name| spelling(name.clone(), &mut taken)).collect();
        let stretched = self.stretched();
        let label = |equation: &mut String, label: &usize| {
            equation.push_str(&spellings[*stretched.get(label).unwrap_or(label)])
        };
        write(self.inputs(), self.output(), label).expect("a network has operands")
    }
}

//! The einsum equation parser.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::outline::bracketed;
use crate::{Error, Network, Result};

/// A label of an equation. The order is that of an implicit output.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum AxisName<'a> {
    /// An axis under an ellipsis: -1 is the last one, since broadcasting aligns shapes at their ends.
    Broadcast(isize),
    Written(&'a str),
}

impl fmt::Display for AxisName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            AxisName::Broadcast(place) => write!(f, "...{}", -place),
            AxisName::Written(name) => f.write_str(name),
        }
    }
}

#[derive(Default)]
struct WrittenTerm<'a> {
    names: Vec<&'a str>,
    /// How many names come before the ellipsis.
    ellipsis: Option<usize>,
    /// The white space that was skipped, and that might have been meant as labels.
    spaces: Vec<char>,
}

/// opt_einsum makes labels by counting through Unicode from U+00C0, and so meets 17 white space characters.
const FIRST_GENERATED_LABEL: char = '\u{c0}';

/// The white space that the operands' ranks show to be labels: it is in a term that has too few labels without it,
/// and in none that has enough.
fn spaces_that_are_labels(terms: &[WrittenTerm], shapes: &[&[usize]]) -> BTreeSet<char> {
    let spaces = |is_short: bool| -> BTreeSet<char> {
        let telling = terms.iter().zip(shapes).filter(|(term, _)| term.ellipsis.is_none());
        let alike = telling.filter(|(term, shape)| (term.names.len() < shape.len()) == is_short);
        alike.flat_map(|(term, _)| term.spaces.iter().copied()).collect()
    };
    &spaces(true) - &spaces(false)
}

impl<'a> WrittenTerm<'a> {
    /// The term's labels, with `width` axes under its ellipsis if it has one.
    fn expand(&self, width: usize) -> Vec<AxisName<'a>> {
        let mut names: Vec<AxisName> = self.names.iter().map(|&name| AxisName::Written(name)).collect();
        if let Some(at) = self.ellipsis {
            names.splice(at..at, (-(width as isize)..0).map(AxisName::Broadcast));
        }
        names
    }
}

/// The input terms, and the output term if there is an arrow. White space is skipped unless it is among `labels`.
fn split<'a>(equation: &'a str, labels: &BTreeSet<char>) -> Result<(Vec<WrittenTerm<'a>>, Option<WrittenTerm<'a>>)> {
    let (mut inputs, mut term, mut after_arrow) = (Vec::new(), WrittenTerm::default(), false);
    let mut characters = equation.char_indices().enumerate();
    while let Some((position, (start, character))) = characters.next() {
        let refuse = |reason| Err(Error::Syntax { position, reason });
        let mut next_is = |wanted| characters.next().is_some_and(|(_, (_, found))| found == wanted);
        match character {
            ',' if after_arrow => return refuse("the output cannot have a ','"),
            ',' => inputs.push(std::mem::take(&mut term)),
            '-' if !next_is('>') => return refuse("'-' must be followed by '>'"),
            '-' if after_arrow => return refuse("there is a second '->'"),
            '-' => {
                inputs.push(std::mem::take(&mut term));
                after_arrow = true;
            }
            '>' => return refuse("'>' must follow '-'"),
            '.' if !(next_is('.') && next_is('.')) => return refuse("'.' must be part of an ellipsis '...'"),
            '.' if term.ellipsis.is_some() => return refuse("a term cannot have a second ellipsis '...'"),
            '.' => term.ellipsis = Some(term.names.len()),
            _ if character.is_whitespace() && !labels.contains(&character) => {
                term.spaces.extend((character >= FIRST_GENERATED_LABEL).then_some(character))
            }
            _ => match bracketed(equation.as_bytes().split_at(start).1) {
                Some(len) => {
                    term.names.push(&equation[start + 1..][..len]);
                    characters.find(|(_, (_, found))| *found == '>');
                }
                None => term.names.push(&equation[start..][..character.len_utf8()]),
            },
        }
        Network::check_size(inputs.len().max(1), term.names.len())?;
    }
    if after_arrow {
        return Ok((inputs, Some(term)));
    }
    inputs.push(term);
    Ok((inputs, None))
}

impl Network {
    /// The network of an einsum equation, for operands of these shapes.
    ///
    /// ```
    /// let network = einloom::Network::parse("...ij,...j", &[vec![5, 2, 3], vec![3]])?;
    /// assert_eq!(network.output_shape(), [5, 2]);
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn parse(equation: &str, shapes: &[impl AsRef<[usize]>]) -> Result<Network> {
        parse(equation, &shapes.iter().map(AsRef::as_ref).collect::<Vec<_>>())
    }
}

fn parse(equation: &str, shapes: &[&[usize]]) -> Result<Network> {
    let (mut terms, mut output) = split(equation, &BTreeSet::new())?;
    super::check_count(terms.len(), shapes.len())?;
    let labels = spaces_that_are_labels(&terms, shapes);
    if !labels.is_empty() {
        (terms, output) = split(equation, &labels)?;
    }
    let widths = terms.iter().zip(shapes).map(|(term, shape)| shape.len().saturating_sub(term.names.len()));
    let inputs: Vec<Vec<AxisName>> = terms.iter().zip(widths.clone()).map(|(term, width)| term.expand(width)).collect();
    let output = match output {
        Some(term) => term.expand(widths.max().unwrap_or(0)),
        None => {
            let mut counts = BTreeMap::new();
            inputs.iter().flatten().for_each(|&name| *counts.entry(name).or_insert(0) += 1);
            counts.retain(|name, count| *count == 1 || matches!(name, AxisName::Broadcast(_)));
            counts.into_keys().collect()
        }
    };
    Network::from_labels(&inputs, &output, shapes)
}

//! The tree that OMEinsum's `writejson` saves. A node is `{"isleaf": false, "args": [...]}`, and a leaf is
//! `{"isleaf": true, "tensorindex": 1}`, counted from 1. The labels of inner nodes follow from the tree, and are skipped.

use std::fmt;

use serde::de::{DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::forms::{PATH, WholeNumber};
use super::lenient::{Found, Lenient, Limit};
use crate::plan::path::{self, StepInputs};

/// Reading recurses, so the depth is bounded. A deserializer usually has a lower bound of its own.
const DEPTH: Limit = Limit { what: "levels in the tree", most: 10_000 };

#[derive(Clone, Copy)]
enum NestedTensor {
    Operand(usize),
    /// The result of the step with this number.
    Made(usize),
}

/// The steps, depth first.
#[derive(Default)]
pub(super) struct Nested {
    steps: Vec<(NestedTensor, Option<NestedTensor>)>,
    root: Option<NestedTensor>,
    complaint: Option<String>,
}

impl Nested {
    /// The path for a network of so many operands.
    pub fn path(self, operands: usize) -> Found<Vec<Vec<usize>>> {
        self.complaint.map_or(Ok(()), Err)?;
        let mut seen = vec![false; operands];
        let mut number = |tensor: NestedTensor| match tensor {
            NestedTensor::Made(step) => Ok(operands + step),
            NestedTensor::Operand(operand) => match seen.get_mut(operand).map(|seen| std::mem::replace(seen, true)) {
                Some(false) => Ok(operand),
                Some(true) => Err(format!("`tensorindex` {} is on two leaves", operand + 1)),
                None => Err(format!("`tensorindex` {} is past the {operands} operand(s)", operand + 1)),
            },
        };
        let inputs = |(left, right): (NestedTensor, Option<NestedTensor>)| {
            Ok((number(left)?, right.map(&mut number).transpose()?))
        };
        let steps = self.steps.into_iter().map(inputs).collect::<Found<Vec<StepInputs>>>()?;
        self.root.map(number).transpose()?;
        match seen.iter().position(|seen| !seen) {
            Some(operand) => Err(format!("`tensorindex` {} is on no leaf", operand + 1)),
            None => Ok(path::write(operands, steps.into_iter())),
        }
    }

    fn complain(&mut self, complaint: impl Into<String>) -> Option<NestedTensor> {
        self.complaint.get_or_insert_with(|| complaint.into());
        None
    }

    fn push(&mut self, left: NestedTensor, right: Option<NestedTensor>) -> NestedTensor {
        self.steps.push((left, right));
        NestedTensor::Made(self.steps.len() - 1)
    }
}

impl<'de> Deserialize<'de> for Nested {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut nested = Nested::default();
        nested.root = NodeReader { nested: &mut nested, depth: 0, is_args: false }.deserialize(deserializer)?;
        Ok(nested)
    }
}

/// Reads a node, or its list of arguments, and gives the tensor that it stands for. `None` follows a complaint.
struct NodeReader<'a> {
    nested: &'a mut Nested,
    depth: usize,
    is_args: bool,
}

impl NodeReader<'_> {
    fn mismatch<E>(self) -> Result<Option<NestedTensor>, E> {
        let expected = if self.is_args { "`args` to be a list" } else { "a node with `args` or a `tensorindex`" };
        Ok(self.nested.complain(format!("expected {expected}")))
    }
}

impl<'de> DeserializeSeed<'de> for NodeReader<'_> {
    type Value = Option<NestedTensor>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        DEPTH.check(self.depth)?;
        deserializer.deserialize_any(self)
    }
}

macro_rules! mismatches {
    ($($method:ident($($type:ty)?)),*) => {$(
        fn $method<E>(self $(, _: $type)?) -> Result<Self::Value, E> {
            self.mismatch()
        }
    )*};
}

impl<'de> Visitor<'de> for NodeReader<'_> {
    type Value = Option<NestedTensor>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a contraction tree")
    }

    mismatches!(visit_unit(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str));

    /// More than two arguments are contracted from left to right.
    fn visit_seq<A: SeqAccess<'de>>(self, mut args: A) -> Result<Self::Value, A::Error> {
        if !self.is_args {
            return IgnoredAny.visit_seq(args).and_then(|_| self.mismatch());
        }
        let (nested, depth, mut result, mut count) = (self.nested, self.depth + 1, None, 0);
        while let Some(arg) = args.next_element_seed(NodeReader { nested, depth, is_args: false })? {
            result = if count == 0 { arg } else { result.zip(arg).map(|(left, right)| nested.push(left, Some(right))) };
            count += 1;
            PATH.check(nested.steps.len())?;
        }
        Ok(match count {
            0 => nested.complain("a node has no `args`"),
            1 => result.map(|only| nested.push(only, None)),
            _ => result,
        })
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
        if self.is_args {
            return IgnoredAny.visit_map(entries).and_then(|_| self.mismatch());
        }
        let (mut tensor, mut keys) = (None, 0);
        while let Some(key) = entries.next_key::<String>()? {
            tensor = match key.as_str() {
                "args" => {
                    entries.next_value_seed(NodeReader { nested: self.nested, depth: self.depth, is_args: true })?
                }
                "tensorindex" => match entries.next_value()? {
                    Lenient(Ok(WholeNumber(0))) => self.nested.complain("`tensorindex` counts from 1, but is 0"),
                    Lenient(Ok(WholeNumber(index))) => Some(NestedTensor::Operand(index - 1)),
                    Lenient(Err(complaint)) => self.nested.complain(format!("`tensorindex`: {complaint}")),
                },
                _ => {
                    entries.next_value::<IgnoredAny>()?;
                    continue;
                }
            };
            keys += 1;
        }
        if keys == 1 { Ok(tensor) } else { self.mismatch() }
    }
}

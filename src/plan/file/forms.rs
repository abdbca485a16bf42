//! The values in a network file, and the ways that programs write them.

use rustc_hash::FxHashMap;
use serde::de::{self, IgnoredAny, MapAccess, SeqAccess, Unexpected};

use super::lenient::{Form, Found, Lenient, Limit, collect, item};
use crate::network::{MAX_AXES, MAX_OPERANDS};

const OPERANDS: Limit = Limit { what: "operands", most: MAX_OPERANDS };
const AXES: Limit = Limit { what: "axes over all operands", most: MAX_AXES };
const LABELS: Limit = Limit { what: "labels", most: MAX_AXES };
pub(super) const PATH: Limit = Limit { what: "steps and positions in the path", most: 8 * MAX_OPERANDS };
/// Floats below this hold every whole number exactly.
const EXACT_FLOATS: f64 = 9e15;

/// A label.
pub(super) struct Name(pub String);

impl Form for Name {
    const EXPECTED: &'static str = "a label: a string or an integer";

    fn from_integer(name: i128) -> Found<Name> {
        Ok(Name(name.to_string()))
    }

    fn from_text<E: de::Error>(name: &str) -> Result<Found<Name>, E> {
        Ok(Ok(Name(name.into())))
    }
}

/// The labels of one tensor.
#[derive(Clone, Debug, Default)]
pub(super) struct LabelList(pub Vec<String>);

impl Form for LabelList {
    const EXPECTED: &'static str = "a list of labels, or a string of one-character labels";

    fn from_text<E: de::Error>(term: &str) -> Result<Found<LabelList>, E> {
        AXES.check(term.chars().count())?;
        Ok(Ok(LabelList(term.chars().map(String::from).collect())))
    }

    fn from_list<'de, A: SeqAccess<'de>>(labels: &mut A) -> Result<Found<LabelList>, A::Error> {
        let next = || Ok(item(labels)?.map(|found| found.map(|Name(name)| name)));
        Ok(collect(next, [AXES; 2], |_| 1)?.map(LabelList))
    }
}

pub(super) struct Terms(pub Vec<LabelList>);

impl Form for Terms {
    const EXPECTED: &'static str = "a list with the labels of each operand";

    fn from_list<'de, A: SeqAccess<'de>>(terms: &mut A) -> Result<Found<Terms>, A::Error> {
        Ok(collect(|| item(terms), [OPERANDS, AXES], |LabelList(labels)| labels.len())?.map(Terms))
    }
}

/// A size or a position, which some programs write with a point or in quotes.
pub(super) struct WholeNumber(pub usize);

impl Form for WholeNumber {
    const EXPECTED: &'static str = "a whole number";

    fn from_integer(value: i128) -> Found<WholeNumber> {
        value.try_into().map(WholeNumber).or_else(|_| WholeNumber::mismatch(Unexpected::Other(&value.to_string())))
    }

    fn from_float(value: f64) -> Found<WholeNumber> {
        let is_exact = value.fract() == 0.0 && value.abs() < EXACT_FLOATS;
        if is_exact {
            WholeNumber::from_integer(value as i128)
        } else {
            WholeNumber::mismatch(Unexpected::Float(value))
        }
    }

    fn from_text<E: de::Error>(text: &str) -> Result<Found<WholeNumber>, E> {
        let number = text.trim();
        let found =
            number.parse().map(WholeNumber::from_integer).or_else(|_| number.parse().map(WholeNumber::from_float));
        Ok(found.unwrap_or_else(|_| WholeNumber::mismatch(Unexpected::Str(text))))
    }
}

/// A length for each of some labels.
#[derive(Clone, Debug, Default)]
pub(super) struct Sizes(pub Vec<(String, usize)>);

impl Form for Sizes {
    const EXPECTED: &'static str = "a map from labels to sizes";

    fn from_map<'de, A: MapAccess<'de>>(entries: &mut A) -> Result<Found<Sizes>, A::Error> {
        let entry = |(Lenient(name), Lenient(size)): (Lenient<Name>, Lenient<WholeNumber>)| {
            let Name(name) = name?;
            size.map_err(|complaint| format!("label '{name}': {complaint}")).map(|WholeNumber(size)| (name, size))
        };
        Ok(collect(|| Ok(entries.next_entry()?.map(entry)), [LABELS; 2], |_| 1)?.map(Sizes))
    }
}

impl Sizes {
    /// Unlike a plain map, it refuses a label with two sizes.
    pub fn by_label(&self) -> Found<FxHashMap<&String, usize>> {
        let mut sizes = FxHashMap::default();
        for (name, size) in &self.0 {
            if let Some(other) = sizes.insert(name, *size).filter(|other| other != size) {
                return Err(format!("label '{name}' is given size {other} and size {size}"));
            }
        }
        Ok(sizes)
    }
}

struct Positions(Vec<usize>);

impl Form for Positions {
    const EXPECTED: &'static str = "a step: a list of positions";

    fn from_list<'de, A: SeqAccess<'de>>(positions: &mut A) -> Result<Found<Positions>, A::Error> {
        let next = || Ok(item(positions)?.map(|found| found.map(|WholeNumber(position)| position)));
        Ok(collect(next, [PATH; 2], |_| 1)?.map(Positions))
    }
}

pub(super) struct Path(pub Vec<Vec<usize>>);

impl Form for Path {
    const EXPECTED: &'static str = "a path: a list of steps";

    fn from_list<'de, A: SeqAccess<'de>>(steps: &mut A) -> Result<Found<Path>, A::Error> {
        let next = || Ok(item(steps)?.map(|found| found.map(|Positions(positions)| positions)));
        Ok(collect(next, [PATH; 2], |positions| 1 + positions.len())?.map(Path))
    }
}

/// The labels of the operands and the output, under OMEinsum's names for them.
pub(super) struct Code {
    pub ixs: Option<Found<Terms>>,
    pub iy: Option<Found<LabelList>>,
}

impl Form for Code {
    const EXPECTED: &'static str = "an object with `ixs` and `iy`";

    fn from_map<'de, A: MapAccess<'de>>(entries: &mut A) -> Result<Found<Code>, A::Error> {
        let mut code = Code { ixs: None, iy: None };
        while let Some(key) = entries.next_key::<String>()? {
            match key.as_str() {
                "ixs" if code.ixs.is_some() => return Err(de::Error::duplicate_field("ixs")),
                "iy" if code.iy.is_some() => return Err(de::Error::duplicate_field("iy")),
                "ixs" => code.ixs = Some(entries.next_value::<Lenient<_>>()?.0),
                "iy" => code.iy = Some(entries.next_value::<Lenient<_>>()?.0),
                _ => drop(entries.next_value::<IgnoredAny>()?),
            }
        }
        Ok(Ok(code))
    }
}

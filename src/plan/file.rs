//! The saved form of networks and plans: cotengra's JSON, with `version`, `path` and `sliced` added.
//! OMEinsum's form is read too.

use std::collections::BTreeMap;
use std::fmt;

use rustc_hash::FxHashMap;
use serde::de::{self, MapAccess, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::network::{MAX_AXES, MAX_OPERANDS};
use crate::{Error, Network, Plan};

const VERSION: u64 = 1;

/// What a list in a file counts, and how many it may hold. Lists are refused as they are read, before they fill memory.
type Limit = (&'static str, usize);
const OPERANDS: Limit = ("operands", MAX_OPERANDS);
const AXES: Limit = ("axes over all operands", MAX_AXES);
const LABELS: Limit = ("labels", MAX_AXES);
const PATH: Limit = ("steps and positions in the path", 8 * MAX_OPERANDS);

#[derive(Serialize)]
struct Written<'a> {
    version: u64,
    inputs: Vec<Vec<&'a str>>,
    output: Vec<&'a str>,
    size_dict: BTreeMap<&'a str, usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    path: Option<Vec<Vec<usize>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sliced: Option<Vec<&'a str>>,
}

impl<'a> Written<'a> {
    fn new(network: &'a Network, plan: Option<&Plan>) -> Self {
        let names = |labels: &[usize]| labels.iter().map(|&label| network.names()[label].as_str()).collect();
        Written {
            version: VERSION,
            inputs: network.inputs().iter().map(|labels| names(labels)).collect(),
            output: names(network.output()),
            size_dict: network.names().iter().map(String::as_str).zip(network.sizes().iter().copied()).collect(),
            path: plan.map(Plan::path),
            sliced: plan.map(|plan| names(plan.sliced())),
        }
    }
}

impl Serialize for Network {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Written::new(self, None).serialize(serializer)
    }
}

impl Serialize for Plan {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Written::new(self.network(), Some(self)).serialize(serializer)
    }
}

/// A label, written as a string or an integer.
struct Name(String);
/// A list of labels, or a string with a character for each.
struct Term(Vec<String>);
struct Terms(Vec<Term>);
/// A whole number, which some programs write with a point.
struct Size(usize);
struct Sizes(Vec<(Name, Size)>);
struct Positions(Vec<usize>);
struct Path(Vec<Vec<usize>>);

fn check<E: de::Error>(count: usize, (what, limit): Limit) -> Result<(), E> {
    if count > limit { Err(E::custom(Error::TooMany { what, limit })) } else { Ok(()) }
}

/// Collects items while both their number and their total weight stay within limits.
fn collect<T, E: de::Error>(
    mut next: impl FnMut() -> Result<Option<T>, E>,
    [number, weight]: [Limit; 2],
    weigh: impl Fn(&T) -> usize,
) -> Result<Vec<T>, E> {
    let (mut items, mut total) = (Vec::new(), 0);
    while let Some(item) = next()? {
        total += weigh(&item);
        items.push(item);
        check(items.len(), number)?;
        check(total, weight)?;
    }
    Ok(items)
}

/// Implements `Deserialize` through a visitor with the given methods.
macro_rules! visit {
    ($type:ident, $expecting:literal, $($methods:tt)*) => {
        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                struct Reader;
                impl<'de> Visitor<'de> for Reader {
                    type Value = $type;
                    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                        f.write_str($expecting)
                    }
                    $($methods)*
                }
                deserializer.deserialize_any(Reader)
            }
        }
    };
}

visit! { Name, "a label: a string or an integer",
    fn visit_str<E>(self, name: &str) -> Result<Name, E> {
        Ok(Name(name.into()))
    }
    fn visit_i64<E>(self, name: i64) -> Result<Name, E> {
        Ok(Name(name.to_string()))
    }
    fn visit_u64<E>(self, name: u64) -> Result<Name, E> {
        Ok(Name(name.to_string()))
    }
}

visit! { Term, "a list of labels, or a string of one-character labels",
    fn visit_str<E: de::Error>(self, term: &str) -> Result<Term, E> {
        check(term.chars().count(), AXES)?;
        Ok(Term(term.chars().map(String::from).collect()))
    }
    fn visit_seq<A: SeqAccess<'de>>(self, mut labels: A) -> Result<Term, A::Error> {
        collect(|| Ok(labels.next_element()?.map(|Name(name)| name)), [AXES; 2], |_| 1).map(Term)
    }
}

visit! { Terms, "a list with the labels of each operand",
    fn visit_seq<A: SeqAccess<'de>>(self, mut terms: A) -> Result<Terms, A::Error> {
        collect(|| terms.next_element(), [OPERANDS, AXES], |Term(labels)| labels.len()).map(Terms)
    }
}

visit! { Size, "a size: a whole number",
    fn visit_u64<E: de::Error>(self, size: u64) -> Result<Size, E> {
        size.try_into().map(Size).map_err(|_| E::invalid_value(Unexpected::Unsigned(size), &self))
    }
    fn visit_i64<E: de::Error>(self, size: i64) -> Result<Size, E> {
        size.try_into().map(Size).map_err(|_| E::invalid_value(Unexpected::Signed(size), &self))
    }
    fn visit_f64<E: de::Error>(self, size: f64) -> Result<Size, E> {
        let is_exact = size.fract() == 0.0 && (0.0..9e15).contains(&size);
        if is_exact { self.visit_u64(size as u64) } else { Err(E::invalid_value(Unexpected::Float(size), &self)) }
    }
}

visit! { Sizes, "a map from labels to sizes",
    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Sizes, A::Error> {
        collect(|| entries.next_entry(), [LABELS; 2], |_| 1).map(Sizes)
    }
}

visit! { Positions, "a step: a list of positions",
    fn visit_seq<A: SeqAccess<'de>>(self, mut positions: A) -> Result<Positions, A::Error> {
        collect(|| positions.next_element(), [PATH; 2], |_| 1).map(Positions)
    }
}

visit! { Path, "a path: a list of steps",
    fn visit_seq<A: SeqAccess<'de>>(self, mut steps: A) -> Result<Path, A::Error> {
        let next = || Ok(steps.next_element()?.map(|Positions(positions)| positions));
        collect(next, [PATH; 2], |positions| 1 + positions.len()).map(Path)
    }
}

impl Sizes {
    /// Unlike a plain map, it refuses a label with two sizes.
    fn by_label<E: de::Error>(&self) -> Result<FxHashMap<&String, usize>, E> {
        let mut sizes = FxHashMap::default();
        for &(Name(ref name), Size(size)) in &self.0 {
            if let Some(other) = sizes.insert(name, size).filter(|&other| other != size) {
                return Err(E::custom(format!("label '{name}' is given size {other} and size {size}")));
            }
        }
        Ok(sizes)
    }
}

#[derive(Deserialize)]
struct OmEinsum {
    ixs: Terms,
    iy: Term,
}

#[derive(Deserialize)]
#[serde(expecting = "a network: an object with `inputs`, `output` and `size_dict`")]
struct Read {
    #[serde(default, rename = "version", deserialize_with = "check_version")]
    _version: (),
    inputs: Option<Terms>,
    output: Option<Term>,
    einsum: Option<OmEinsum>,
    size_dict: Option<Sizes>,
    size: Option<Sizes>,
    path: Option<Path>,
    sliced: Option<Term>,
}

fn check_version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<(), D::Error> {
    match u64::deserialize(deserializer)? {
        VERSION => Ok(()),
        other => {
            Err(de::Error::custom(format!("the file has version {other}, and this einloom reads version {VERSION}")))
        }
    }
}

impl Read {
    fn network<E: de::Error>(&mut self) -> Result<Network, E> {
        let (inputs, output, sizes) = match (self.inputs.take(), self.einsum.take()) {
            (Some(_), Some(_)) => return Err(E::custom("there are two networks: `inputs` and `einsum`")),
            (None, None) => return Err(E::missing_field("inputs")),
            (None, Some(einsum)) => (einsum.ixs, einsum.iy, self.size.take().ok_or(E::missing_field("size"))?),
            (Some(inputs), None) => {
                let output = self.output.take().ok_or(E::missing_field("output"))?;
                (inputs, output, self.size_dict.take().ok_or(E::missing_field("size_dict"))?)
            }
        };
        let inputs: Vec<Vec<String>> = inputs.0.into_iter().map(|term| term.0).collect();
        let sizes = sizes.by_label()?;
        let size =
            |name: &String| sizes.get(name).copied().ok_or_else(|| E::custom(format!("label '{name}' has no size")));
        let shapes = inputs.iter().map(|term| term.iter().map(size).collect()).collect::<Result<Vec<Vec<_>>, E>>()?;
        Network::from_labels(&inputs, &output.0, &shapes).map_err(E::custom)
    }
}

impl<'de> Deserialize<'de> for Network {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Read::deserialize(deserializer)?.network()
    }
}

impl<'de> Deserialize<'de> for Plan {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut read = Read::deserialize(deserializer)?;
        let network = read.network()?;
        let Path(path) = read.path.ok_or(de::Error::missing_field("path"))?;
        let sliced = network.labels(&read.sliced.map_or_else(Vec::new, |term| term.0));
        sliced.and_then(|sliced| Plan::from_path(&network, &path)?.with_sliced(&sliced)).map_err(de::Error::custom)
    }
}

//! The saved form of networks and plans: cotengra's JSON, with `version`, `path` and `sliced` added.
//! OMEinsum's form is read too.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Network, Plan};

const VERSION: u64 = 1;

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
/// Sizes by label. Unlike a plain map, it refuses a label with two sizes.
struct Sizes(BTreeMap<String, usize>);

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
    fn visit_str<E>(self, term: &str) -> Result<Term, E> {
        Ok(Term(term.chars().map(String::from).collect()))
    }
    fn visit_seq<A: SeqAccess<'de>>(self, mut labels: A) -> Result<Term, A::Error> {
        let names = std::iter::from_fn(|| labels.next_element().transpose());
        names.map(|name| name.map(|Name(name)| name)).collect::<Result<_, _>>().map(Term)
    }
}

visit! { Sizes, "a map from labels to sizes",
    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Sizes, A::Error> {
        let mut sizes = BTreeMap::new();
        while let Some((Name(name), size)) = entries.next_entry::<Name, usize>()? {
            if let Some(other) = sizes.insert(name.clone(), size).filter(|&other| other != size) {
                return Err(de::Error::custom(format!("label '{name}' is given size {other} and size {size}")));
            }
        }
        Ok(Sizes(sizes))
    }
}

#[derive(Deserialize)]
struct OmEinsum {
    ixs: Vec<Term>,
    iy: Term,
}

#[derive(Deserialize)]
#[serde(expecting = "a network: an object with `inputs`, `output` and `size_dict`")]
struct Read {
    #[serde(default, rename = "version", deserialize_with = "check_version")]
    _version: (),
    inputs: Option<Vec<Term>>,
    output: Option<Term>,
    einsum: Option<OmEinsum>,
    size_dict: Option<Sizes>,
    size: Option<Sizes>,
    path: Option<Vec<Vec<usize>>>,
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
        let inputs: Vec<Vec<String>> = inputs.into_iter().map(|term| term.0).collect();
        let size =
            |name: &String| sizes.0.get(name).copied().ok_or_else(|| E::custom(format!("label '{name}' has no size")));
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
        let path = read.path.ok_or(de::Error::missing_field("path"))?;
        let sliced = network.labels(&read.sliced.map_or_else(Vec::new, |term| term.0));
        sliced.and_then(|sliced| Plan::from_path(&network, &path)?.with_sliced(&sliced)).map_err(de::Error::custom)
    }
}

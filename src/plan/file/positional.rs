//! Reading from a binary format. Those such as postcard and bincode store neither keys nor types, so the values are
//! asked for one by one, just as they were written. Those that keep keys, such as CBOR, are read like JSON.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::forms::{LabelList, Path, Sizes, Terms};
use super::keys::{Keys, known_version};
use super::lenient::Lenient;

const FIELDS: [&str; 7] = ["version", "inputs", "output", "size_dict", "path", "sliced", "block_lengths"];

/// What is being read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Saved {
    Network,
    Plan,
}

impl Saved {
    /// Reads it from any format.
    pub fn keys<'de, D: Deserializer<'de>>(self, deserializer: D) -> Result<Keys, D::Error> {
        match deserializer.is_human_readable() {
            true => Keys::deserialize(deserializer),
            false => deserializer.deserialize_struct("Written", &FIELDS, self),
        }
    }
}

fn next<'de, T: Deserialize<'de>, A: SeqAccess<'de>>(values: &mut A, field: &'static str) -> Result<T, A::Error> {
    values.next_element()?.ok_or_else(|| A::Error::missing_field(field))
}

fn found<T>(value: T) -> Lenient<T> {
    Lenient(Ok(value))
}

impl<'de> Visitor<'de> for Saved {
    type Value = Keys;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Saved::Plan { "a plan" } else { "a network" })
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Keys, A::Error> {
        Keys::deserialize(MapAccessDeserializer::new(entries))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut values: A) -> Result<Keys, A::Error> {
        let (values, sizes) = (&mut values, |sizes: BTreeMap<String, usize>| found(Sizes(sizes.into_iter().collect())));
        let version = known_version(next(values, "version")?)?;
        let inputs: Vec<Vec<String>> = next(values, "inputs")?;
        let mut keys = Keys {
            version,
            inputs: Some(found(Terms(inputs.into_iter().map(LabelList).collect()))),
            ..Keys::default()
        };
        keys.output = Some(found(LabelList(next(values, "output")?)));
        keys.size_dict = Some(sizes(next(values, "size_dict")?));
        if self == Saved::Plan {
            keys.path = next::<Option<_>, A>(values, "path")?.map(|path| found(Path(path)));
            keys.sliced = next::<Option<_>, A>(values, "sliced")?.map(|sliced| found(LabelList(sliced)));
            if version >= 2 {
                keys.block_lengths = Some(sizes(next(values, "block_lengths")?));
            }
        }
        Ok(keys)
    }
}

//! The keys that a network file may have.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::VERSION;
use super::forms::{Code, LabelList, Path, Sizes, Terms, WholeNumber};
use super::lenient::Lenient;
use super::nested::Nested;

/// Every key of every form.
#[derive(Default, Deserialize)]
#[serde(expecting = "a network: an object with `inputs`, `output` and `size_dict`")]
pub(super) struct Keys {
    #[serde(default = "first_version", deserialize_with = "version")]
    pub version: u64,
    // cotengra's form, and einloom's additions.
    pub inputs: Option<Lenient<Terms>>,
    pub output: Option<Lenient<LabelList>>,
    pub size_dict: Option<Lenient<Sizes>>,
    pub path: Option<Lenient<Path>>,
    pub sliced: Option<Lenient<LabelList>>,
    pub block_lengths: Option<Lenient<Sizes>>,
    // OMEinsum's networks.
    pub einsum: Option<Lenient<Code>>,
    pub size: Option<Lenient<Sizes>>,
    // OMEinsum's orders, which have `inputs` and `output` too.
    pub tree: Option<Nested>,
    pub slices: Option<Lenient<LabelList>>,
    // omeco's networks.
    pub ixs: Option<Lenient<Terms>>,
    pub iy: Option<Lenient<LabelList>>,
    pub sizes: Option<Lenient<Sizes>>,
}

fn first_version() -> u64 {
    1
}

fn version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    let Lenient(found) = Lenient::<WholeNumber>::deserialize(deserializer)?;
    known_version(found.map_err(|complaint| D::Error::custom(format!("`version`: {complaint}")))?.0 as u64)
}

pub(super) fn known_version<E: Error>(version: u64) -> Result<u64, E> {
    let unknown =
        || E::custom(format!("the file has version {version}, and this einloom reads versions 1 to {VERSION}"));
    (1..=VERSION).contains(&version).then_some(version).ok_or_else(unknown)
}

//! The saved form of a time model. Rates are keyed by name; one that a file lacks keeps its built-in value.

use std::collections::BTreeMap;

use serde::de::{Error, IgnoredAny};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::TimeModel;
use crate::route::work::NAMES;

const VERSION: u64 = 1;

#[derive(Serialize)]
struct WrittenModel<'a> {
    version: u64,
    processor: &'a Option<String>,
    alone: BTreeMap<&'static str, f64>,
    shared: BTreeMap<&'static str, f64>,
}

/// A value of any other form is skipped, so that a newer file is refused by its version, wherever that stands.
#[derive(Deserialize)]
#[serde(untagged)]
enum Skippable<T> {
    Known(T),
    Other(IgnoredAny),
}

impl<T> Skippable<T> {
    fn known<E: Error>(self, key: &str) -> Result<T, E> {
        match self {
            Skippable::Known(value) => Ok(value),
            Skippable::Other(_) => Err(E::custom(format!("`{key}` has the wrong form"))),
        }
    }
}

#[derive(Deserialize)]
struct ReadModel {
    version: u64,
    processor: Option<Skippable<String>>,
    alone: Option<Skippable<BTreeMap<String, f64>>>,
    shared: Option<Skippable<BTreeMap<String, f64>>>,
}

/// The same for a binary format, which may not say what form a value has.
#[derive(Deserialize)]
struct Strict {
    version: u64,
    processor: Option<String>,
    alone: BTreeMap<String, f64>,
    shared: BTreeMap<String, f64>,
}

impl From<Strict> for ReadModel {
    fn from(Strict { version, processor, alone, shared }: Strict) -> ReadModel {
        let [alone, shared] = [alone, shared].map(Skippable::Known).map(Some);
        ReadModel { version, processor: processor.map(Skippable::Known), alone, shared }
    }
}

impl Serialize for TimeModel {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let [alone, shared] = self.rates.map(|rates| NAMES.into_iter().zip(rates).collect());
        WrittenModel { version: VERSION, processor: &self.processor, alone, shared }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for TimeModel {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let ReadModel { version, processor, alone, shared } = match deserializer.is_human_readable() {
            true => ReadModel::deserialize(deserializer)?,
            false => Strict::deserialize(deserializer)?.into(),
        };
        if version != VERSION {
            return Err(Error::custom(format!(
                "the file has version {version}, and this einloom reads version {VERSION}"
            )));
        }
        let processor = processor.map(|processor| processor.known("processor")).transpose()?;
        let mut model = TimeModel { processor, ..TimeModel::default() };
        for (rates, (field, saved)) in model.rates.iter_mut().zip([("alone", alone), ("shared", shared)]) {
            for (name, rate) in saved.ok_or(Error::missing_field(field))?.known(field)? {
                let at = NAMES.iter().position(|known| *known == name);
                let at = at.ok_or_else(|| Error::custom(format!("there is no rate '{name}'")))?;
                if !(rate > 0.0 && rate < 1.0) {
                    return Err(Error::custom(format!("the rate '{name}' is not between 0 and 1 second")));
                }
                rates[at] = rate;
            }
        }
        model.is_built_in = model == TimeModel::default();
        Ok(model)
    }
}

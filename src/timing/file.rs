//! The saved form of a time model. Rates are keyed by name; one that a file lacks keeps its built-in value.

use std::collections::BTreeMap;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::TimeModel;
use crate::kernel::work::NAMES;

const VERSION: u64 = 1;

#[derive(Serialize, Deserialize)]
struct Saved {
    version: u64,
    processor: Option<String>,
    alone: Option<BTreeMap<String, f64>>,
    shared: Option<BTreeMap<String, f64>>,
}

impl Serialize for TimeModel {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let [alone, shared] = self.rates.map(|rates| Some(NAMES.iter().map(ToString::to_string).zip(rates).collect()));
        Saved { version: VERSION, processor: self.processor.clone(), alone, shared }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for TimeModel {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Saved { version, processor, alone, shared } = Saved::deserialize(deserializer)?;
        if version != VERSION {
            return Err(Error::custom(format!(
                "the file has version {version}, and this einloom reads version {VERSION}"
            )));
        }
        let mut model = TimeModel { processor, ..TimeModel::default() };
        for (rates, (field, saved)) in model.rates.iter_mut().zip([("alone", alone), ("shared", shared)]) {
            for (name, rate) in saved.ok_or(Error::missing_field(field))? {
                let at = NAMES.iter().position(|known| *known == name);
                let at = at.ok_or_else(|| Error::custom(format!("there is no rate '{name}'")))?;
                if !(rate > 0.0 && rate < 1.0) {
                    return Err(Error::custom(format!("the rate '{name}' is not between 0 and 1 second")));
                }
                rates[at] = rate;
            }
        }
        Ok(model)
    }
}

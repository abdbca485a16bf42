//! Writing networks and plans.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};

use super::VERSION;
use crate::{Network, Plan};

/// A format without keys is read back in this order. The version says whether `block_lengths` is there.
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
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    block_lengths: BTreeMap<&'a str, usize>,
}

impl<'a> Written<'a> {
    fn new(network: &'a Network, plan: Option<&Plan>) -> Self {
        let name = |label: usize| network.names()[label].as_str();
        let names = |labels: &[usize]| labels.iter().copied().map(name).collect();
        let blocks = plan.into_iter().flat_map(Plan::cuts).filter(|cut| cut.length > 1);
        let block_lengths: BTreeMap<_, _> = blocks.map(|cut| (name(cut.label), cut.length)).collect();
        Written {
            version: if block_lengths.is_empty() { 1 } else { VERSION },
            inputs: network.inputs().iter().map(|labels| names(labels)).collect(),
            output: names(network.output()),
            size_dict: network.names().iter().map(String::as_str).zip(network.sizes().iter().copied()).collect(),
            path: plan.map(Plan::path),
            sliced: plan.map(|plan| names(plan.sliced())),
            block_lengths,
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

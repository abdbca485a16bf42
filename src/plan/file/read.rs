//! Reading networks and plans.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

use super::forms::{Code, LabelList, Sizes};
use super::keys::Keys;
use super::lenient::{Found, Lenient};
use super::positional::Saved;
use crate::{Error, Network, Plan, Result};

fn optional<T>(key: &str, value: Option<Lenient<T>>) -> Found<Option<T>> {
    value.map(|Lenient(found)| found.map_err(|complaint| format!("`{key}`: {complaint}"))).transpose()
}

fn required<T>(key: &str, value: Option<Lenient<T>>) -> Found<T> {
    optional(key, value)?.ok_or_else(|| format!("missing field `{key}`"))
}

/// What a network file says, in any of the forms that einloom reads.
///
/// [`Network`] and [`Plan`] deserialize through it. Use it directly for a file that may have no path, or no sizes, as
/// those of OMEinsum's `writejson` do not. That needs a format with keys, such as JSON.
///
/// ```
/// let text = r#"{"inputs": [[1, 2], [2]], "output": [1], "tree": {"isleaf": false, "args": [
///     {"isleaf": true, "tensorindex": 2}, {"isleaf": true, "tensorindex": 1}]}}"#;
/// let file: einloom::NetworkFile = serde_json::from_str(text).unwrap();
/// assert!(!file.has_sizes());
/// let network = file.network_for(&[vec![3, 4], vec![4]])?;
/// assert_eq!(file.plan(&network)?.map(|plan| plan.path()), Some(vec![vec![1, 0]]));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct NetworkFile {
    inputs: Vec<Vec<String>>,
    output: Vec<String>,
    sizes: Option<Sizes>,
    path: Option<Vec<Vec<usize>>>,
    sliced: LabelList,
    block_lengths: Sizes,
}

fn invalid(reason: String) -> Error {
    Error::parameter("network file", reason)
}

impl NetworkFile {
    fn new(keys: Keys) -> Found<NetworkFile> {
        let (inputs, output, sizes) = match (keys.inputs, optional("einsum", keys.einsum)?) {
            (Some(_), Some(_)) => return Err("there are two networks: `inputs` and `einsum`".into()),
            (None, Some(Code { ixs, iy })) => {
                let (inputs, output) = (required("ixs", ixs.map(Lenient))?, required("iy", iy.map(Lenient))?);
                (inputs, output, Some(required("size", keys.size)?))
            }
            (None, None) if keys.ixs.is_some() => {
                (required("ixs", keys.ixs)?, required("iy", keys.iy)?, Some(required("sizes", keys.sizes)?))
            }
            (inputs, None) => {
                let (inputs, output) = (required("inputs", inputs)?, required("output", keys.output)?);
                let needs_sizes = keys.tree.is_none() || keys.size_dict.is_some();
                (inputs, output, needs_sizes.then(|| required("size_dict", keys.size_dict)).transpose()?)
            }
        };
        let (mut path, mut sliced) =
            (optional("path", keys.path)?.map(|path| path.0), optional("sliced", keys.sliced)?);
        match keys.tree.filter(|_| path.is_none()).map(|tree| tree.path(inputs.0.len())) {
            Some(Ok(tree)) => (path, sliced) = (Some(tree), sliced.or(optional("slices", keys.slices)?)),
            Some(Err(complaint)) if sizes.is_none() => return Err(format!("`tree`: {complaint}")),
            // Beside sizes, a `tree` of another form is one of the unknown keys that files may have.
            _ => {}
        }
        let block_lengths = optional("block_lengths", keys.block_lengths.filter(|_| keys.version >= 2))?;
        Ok(NetworkFile {
            inputs: inputs.0.into_iter().map(|term| term.0).collect(),
            output: output.0,
            sizes,
            path,
            sliced: sliced.unwrap_or_default(),
            block_lengths: block_lengths.unwrap_or_default(),
        })
    }

    /// Whether the file gives the labels' sizes.
    pub fn has_sizes(&self) -> bool {
        self.sizes.is_some()
    }

    /// The network, with the file's sizes.
    pub fn network(&self) -> Result<Network> {
        let sizes = self.sizes.as_ref().ok_or_else(|| invalid("it has no sizes, so it needs shapes".into()))?;
        let sizes = sizes.by_label().map_err(invalid)?;
        let size = |name: &String| sizes.get(name).copied().ok_or_else(|| Error::label(name, "has no size"));
        let shapes = self.inputs.iter().map(|term| term.iter().map(size).collect());
        self.network_for(&shapes.collect::<Result<Vec<Vec<usize>>>>()?)
    }

    /// The network for operands of these shapes, whatever sizes the file has.
    pub fn network_for(&self, shapes: &[impl AsRef<[usize]>]) -> Result<Network> {
        Network::from_labels(&self.inputs, &self.output, shapes)
    }

    /// The file's order and slices, for a network that was made from it. `None` if it has no path or tree.
    pub fn plan(&self, network: &Network) -> Result<Option<Plan>> {
        let Some(path) = &self.path else {
            let is_sliced = !self.sliced.0.is_empty();
            return if is_sliced { Err(invalid("it has `sliced` labels but no `path`".into())) } else { Ok(None) };
        };
        let mut lengths = self.block_lengths.by_label().map_err(invalid)?;
        let cut = |(label, name)| crate::plan::Cut { label, length: lengths.remove(name).unwrap_or(1) };
        let cuts: Vec<_> = network.labels(&self.sliced.0)?.into_iter().zip(&self.sliced.0).map(cut).collect();
        if let Some(name) = lengths.keys().min() {
            return Err(Error::label(name, "has a block length but is not `sliced`"));
        }
        Plan::from_path(network, path)?.with_cuts(&cuts).map(Some)
    }
}

impl<'de> Deserialize<'de> for NetworkFile {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        NetworkFile::new(Keys::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Network {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let file = NetworkFile::new(Saved::Network.keys(deserializer)?).map_err(D::Error::custom)?;
        file.network().map_err(D::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Plan {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let file = NetworkFile::new(Saved::Plan.keys(deserializer)?).map_err(D::Error::custom)?;
        let plan = file.network().and_then(|network| file.plan(&network)).map_err(D::Error::custom)?;
        plan.ok_or(D::Error::missing_field("path"))
    }
}

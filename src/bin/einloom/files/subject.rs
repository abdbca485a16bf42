//! What is to be contracted: an equation, or a network file.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum};
use einloom::{Network, Plan};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::text;
use crate::terminal::Usage;
use crate::units::{self, Shapes};

/// The element type of a network file.
#[derive(Clone, Copy, Debug, Default, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Precision {
    F32,
    #[default]
    F64,
    C64,
    C128,
}

/// Evaluates `$body` with `$type` as the Rust type of a [`Precision`].
macro_rules! with_precision {
    ($precision:expr, $type:ident => $body:expr) => {
        with_precision!(@ $precision, $type, $body, F32 f32, F64 f64, C64 num_complex::Complex32, C128 num_complex::Complex64)
    };
    (@ $precision:expr, $type:ident, $body:expr, $($name:ident $rust:ty),*) => {
        match $precision {$(
            $crate::files::subject::Precision::$name => {
                type $type = $rust;
                $body
            }
        )*}
    };
}
pub(crate) use with_precision;

pub struct Subject {
    pub network: Network,
    /// The file's own path.
    pub plan: Option<Plan>,
    pub precision: Precision,
}

/// The keys of a file that are not the network's.
#[derive(Deserialize)]
#[serde(expecting = "a network: an object with `inputs`, `output` and `size_dict`")]
struct Extras {
    dtype: Option<Precision>,
    path: Option<IgnoredAny>,
    sliced: Option<serde_json::Value>,
}

impl Subject {
    /// Whether the text names a file rather than being an equation.
    pub fn is_file(text: &str) -> bool {
        let looks_like_file = text.replace("...", "").contains('.') && !text.contains("->") && !text.contains(',');
        Path::new(text).metadata().is_ok_and(|found| !found.is_dir())
            || (looks_like_file && Path::new(text).extension().is_some_and(|end| end.len() > 2))
    }

    pub fn read(path: &str) -> Result<Subject> {
        let read = || {
            let text = text::read(Path::new(path))?;
            // The network's reader comes first, so that a newer file is refused by its version.
            let (network, extras): (Network, Extras) = (serde_json::from_str(&text)?, serde_json::from_str(&text)?);
            let is_sliced = extras.sliced.is_some_and(|sliced| sliced != serde_json::json!([]));
            ensure!(extras.path.is_some() || !is_sliced, "it has `sliced` labels but no `path`");
            let plan = extras.path.map(|_| serde_json::from_str(&text)).transpose()?;
            Ok(Subject { network, plan, precision: extras.dtype.unwrap_or_default() })
        };
        read().with_context(|| format!("cannot read {path}"))
    }

    pub fn parse(equation: &str, shapes: &[Vec<usize>]) -> Result<Subject> {
        Ok(Subject { network: Network::parse(equation, shapes)?, plan: None, precision: Precision::default() })
    }
}

/// The file form of a network or a plan.
pub fn to_json(saved: &impl Serialize, dtype: Precision) -> Result<String> {
    #[derive(Serialize)]
    struct File<'a, S> {
        #[serde(flatten)]
        saved: &'a S,
        dtype: Precision,
    }
    Ok(serde_json::to_string(&File { saved, dtype })?)
}

/// A subject for a command that has no operands.
#[derive(Args)]
pub struct SubjectArgs {
    /// An equation such as "ij,jk->ik", or a network file
    subject: String,
    /// The shapes of an equation's operands, such as 2x3,3x4
    #[arg(long, value_parser = units::shapes)]
    shapes: Option<Shapes>,
    /// The element type [default: the file's, or f64]
    #[arg(long)]
    dtype: Option<Precision>,
}

impl SubjectArgs {
    pub fn load(&self) -> Result<Subject> {
        let subject = match (Subject::is_file(&self.subject), &self.shapes) {
            (true, None) => Subject::read(&self.subject)?,
            (false, Some(shapes)) => Subject::parse(&self.subject, &shapes.0)?,
            (true, Some(_)) => bail!(Usage("--shapes is for an equation: a network file has its own sizes")),
            (false, None) => {
                bail!(Usage("there is no such file, and an equation needs --shapes, such as --shapes 2x3,3x4"))
            }
        };
        Ok(Subject { precision: self.dtype.unwrap_or(subject.precision), ..subject })
    }
}

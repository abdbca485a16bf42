//! What is to be contracted: an equation, or a network file.

use std::path::Path;

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum};
use einloom::{Network, NetworkFile, Plan};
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

#[derive(Clone)]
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
}

/// The stack for reading a tree, which can nest as deep as it has operands. The library bounds that depth.
const TREE_STACK_BYTES: usize = 64 << 20;

fn parse_file(text: &str) -> Result<NetworkFile> {
    if !text.contains("\"tree\"") {
        return Ok(serde_json::from_str(text)?);
    }
    let parse = || {
        let mut reader = serde_json::Deserializer::from_str(text);
        reader.disable_recursion_limit();
        NetworkFile::deserialize(&mut reader).and_then(|file| reader.end().map(|()| file))
    };
    std::thread::scope(|scope| {
        let reading = std::thread::Builder::new().stack_size(TREE_STACK_BYTES).spawn_scoped(scope, parse)?;
        Ok(reading.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
    })
}

/// A network file, which may leave its sizes to the operands.
pub struct SubjectFile {
    path: String,
    file: NetworkFile,
    precision: Precision,
}

impl SubjectFile {
    pub fn read(path: &str) -> Result<SubjectFile> {
        let read = || {
            let text = text::read(Path::new(path))?;
            // The network's reader comes first, so that a newer file is refused by its version.
            let (file, extras): (_, Extras) = (parse_file(&text)?, serde_json::from_str(&text)?);
            anyhow::Ok(SubjectFile { path: path.into(), file, precision: extras.dtype.unwrap_or_default() })
        };
        read().with_context(|| format!("cannot read {path}"))
    }

    /// `shapes` count only if the file has no sizes.
    pub fn subject(&self, shapes: &[Vec<usize>]) -> Result<Subject> {
        let subject = || {
            let network = if self.file.has_sizes() { self.file.network() } else { self.file.network_for(shapes) }?;
            anyhow::Ok(Subject { plan: self.file.plan(&network)?, network, precision: self.precision })
        };
        subject().with_context(|| format!("cannot use {}", self.path))
    }
}

impl Subject {
    /// Whether the text names a file rather than being an equation.
    pub fn is_file(text: &str) -> bool {
        let looks_like_file = text.replace("...", "").contains('.') && !text.contains("->") && !text.contains(',');
        Path::new(text).metadata().is_ok_and(|found| !found.is_dir())
            || (looks_like_file && Path::new(text).extension().is_some_and(|end| end.len() > 2))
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
    /// The operands' shapes, such as 2x3,3x4, for an equation or a file without sizes
    #[arg(long, value_parser = units::shapes)]
    shapes: Option<Shapes>,
    /// The element type [default: the file's, or f64]
    #[arg(long)]
    dtype: Option<Precision>,
}

impl SubjectArgs {
    pub fn load(&self) -> Result<Subject> {
        let file = Subject::is_file(&self.subject).then(|| SubjectFile::read(&self.subject)).transpose()?;
        let subject = match (file, &self.shapes) {
            (Some(file), Some(_)) if file.file.has_sizes() => {
                bail!(Usage("--shapes is for an equation: a network file has its own sizes"))
            }
            (Some(file), None) if !file.file.has_sizes() => {
                bail!(Usage("this file has no sizes, so it needs --shapes, such as --shapes 2x3,3x4"))
            }
            (Some(file), shapes) => file.subject(shapes.as_ref().map_or(&[], |shapes| &shapes.0))?,
            (None, Some(shapes)) => Subject::parse(&self.subject, &shapes.0)?,
            (None, None) => {
                bail!(Usage("there is no such file, and an equation needs --shapes, such as --shapes 2x3,3x4"))
            }
        };
        Ok(Subject { precision: self.dtype.unwrap_or(subject.precision), ..subject })
    }
}

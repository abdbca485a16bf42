//! A whole small call as [`direct`](crate::route::direct) steps. It stands in for a program where making a network, a plan and
//! a program would take longer than the run. Drawing one over an old one allocates nothing.

mod builder;
mod run;

pub(crate) use builder::{FindPairs, Label, Labelling, ResultLayout, SketchBuilder};
pub(crate) use run::{MOST_OPERANDS, Sketch};

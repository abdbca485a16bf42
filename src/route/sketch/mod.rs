//! A whole small call as [`direct`](super::direct) steps. It stands in for a program where making a network, a plan and
//! a program would take longer than the run. Drawing one over an old one allocates nothing.

mod draw;
mod run;

pub(crate) use draw::{Easel, Label, Output, Terms};
pub(crate) use run::{MOST_OPERANDS, Sketch};

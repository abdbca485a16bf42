//! What the command reads and writes.

pub mod arrays;
pub mod calibration;
pub mod dtype;
pub mod number;
pub mod output;
pub mod subject;
mod text;

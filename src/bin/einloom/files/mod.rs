//! What the command reads and writes.

pub mod arrays;
pub mod calibration;
pub mod dtype;
#[allow(unsafe_code)]
mod mapping;
pub mod number;
pub mod operand;
pub mod output;
pub mod subject;
mod text;

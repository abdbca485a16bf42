//! One module for each command.

pub mod bench;
pub mod calibrate;
pub mod generate;
pub mod plan;
pub mod run;
pub mod study;
pub mod validate;

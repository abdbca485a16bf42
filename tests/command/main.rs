//! The command, run as a user runs it.

mod arithmetics;
mod arrays;
mod commands;
mod hard_input;
mod long_runs;
mod mapped_files;
mod networks;
mod workspace;

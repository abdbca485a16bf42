//! The `einloom` command, written on the library's public API alone.

#![deny(unsafe_code)]

mod commands;
mod files;
mod pictures;
mod planning;
mod terminal;
mod units;

use std::process::ExitCode;

use clap::Parser;

/// Fast tensor contraction: finds an order, runs it, and checks its cost against the clock.
#[derive(Parser)]
#[command(name = "einloom", version)]
enum Command {
    /// Contracts .npy files, or the arrays of one .npz in the order saved
    Run(commands::run::Run),
    /// Finds or evaluates an order, and prints its steps
    Plan(commands::plan::Plan),
    /// Runs on seeded random operands, and prints predicted beside measured time
    Bench(commands::bench::Bench),
    /// Runs orders from good to bad, and reports how the count and the time model track the clock
    Validate(commands::validate::Validate),
    /// Fits the time model to this machine, and saves it in the user's cache folder
    Calibrate(commands::calibrate::Calibrate),
    /// Writes a standard network
    Generate(commands::generate::Generate),
    /// Repeats the experiments of Schindler and Jermyn, as CSV and SVG files
    Study(commands::study::Study),
}

fn main() -> ExitCode {
    terminal::show_warnings();
    let outcome = match Command::parse() {
        Command::Run(command) => command.run(),
        Command::Plan(command) => command.run(),
        Command::Bench(command) => command.run(),
        Command::Validate(command) => command.run(),
        Command::Calibrate(command) => command.run(),
        Command::Generate(command) => command.run(),
        Command::Study(command) => command.run(),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::note(format_args!("error: {error:#}"));
            ExitCode::from(if error.is::<terminal::Usage>() { 2 } else { 1 })
        }
    }
}

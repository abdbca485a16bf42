//! Standard output, standard error and signals.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::sync::{Mutex, Once};
use std::time::Duration;

use anyhow::{Context, Result};
use einloom::Cancel;
use indicatif::{ProgressBar, ProgressStyle};

/// Options that do not go together. The command exits with 2.
#[derive(Debug)]
pub struct Usage(pub &'static str);

impl Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for Usage {}

/// Text without the control characters that a label could use to drive the terminal.
fn printable(text: impl Display) -> String {
    text.to_string().replace(|letter: char| letter.is_control() && letter != '\n', "\u{fffd}")
}

/// Writes a line as it is to standard output. A reader that has gone away is no error.
pub fn print_raw(text: impl Display) -> Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

/// Writes a line for people to standard output.
pub fn print(text: impl Display) -> Result<()> {
    print_raw(printable(text))
}

/// Writes a line to standard error, if it can.
pub fn note(text: impl Display) {
    writeln!(io::stderr(), "{}", printable(text)).ok();
}

/// Shows the library's first warning. A plan may be compiled several times, and would give the same one each time.
pub fn show_warnings() {
    struct Warnings(Once);

    impl log::Log for Warnings {
        fn enabled(&self, metadata: &log::Metadata) -> bool {
            metadata.target().starts_with("einloom") && !self.0.is_completed()
        }

        fn log(&self, record: &log::Record) {
            if self.enabled(record.metadata()) {
                self.0.call_once(|| note(format_args!("warning: {}", record.args())));
            }
        }

        fn flush(&self) {}
    }
    static WARNINGS: Warnings = Warnings(Once::new());
    if log::set_logger(&WARNINGS).is_ok() {
        log::set_max_level(log::LevelFilter::Warn);
    }
}

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    bar.with_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()))
}

/// A bar with the time left. Like the spinner, it is drawn only in a terminal.
pub fn bar(total: u64, unit: &str) -> ProgressBar {
    styled(ProgressBar::new(total), &format!("{{wide_bar}} {{human_pos}}/{{human_len}} {unit}, {{eta}} left"))
}

pub fn spinner(message: &'static str) -> ProgressBar {
    let spinner = styled(ProgressBar::new_spinner(), "{spinner} {elapsed} {msg}").with_message(message);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(200));
    }
    spinner
}

static INTERRUPT: Mutex<Option<Cancel>> = Mutex::new(None);

fn interrupt() -> Option<Cancel> {
    INTERRUPT.lock().ok().and_then(|slot| slot.clone())
}

/// Without these handlers a signal ends the process, which loses only the work since the last save.
fn handle_signals() {
    let on_ctrl_c = || match interrupt().filter(|cancel| !cancel.is_cancelled()) {
        Some(cancel) => cancel.cancel(),
        None => std::process::exit(130),
    };
    ctrlc::set_handler(on_ctrl_c).ok();
    #[cfg(unix)]
    if let Ok(mut signals) = signal_hook::iterator::Signals::new([signal_hook::consts::SIGTERM]) {
        // A rank can get it twice, from the batch system and from mpirun, so a second one is no more urgent.
        let on_term = |signal| match interrupt() {
            Some(cancel) => cancel.cancel(),
            None => drop(signal_hook::low_level::emulate_default_handler(signal)),
        };
        std::thread::Builder::new().spawn(move || signals.forever().for_each(on_term)).ok();
    }
}

/// During `work`, SIGTERM and the first Ctrl-C set the flag that it is given. Otherwise they end the process.
pub fn interruptible<R>(work: impl FnOnce(Cancel) -> R) -> R {
    static INSTALL: Once = Once::new();
    let set = |cancel: Option<Cancel>| INTERRUPT.lock().map(|mut slot| *slot = cancel).ok();
    let cancel = Cancel::default();
    set(Some(cancel.clone()));
    INSTALL.call_once(handle_signals);
    let result = work(cancel);
    set(None);
    result
}

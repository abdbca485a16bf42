//! The saved time model.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use einloom::timing::TimeModel;

use super::{output, text};
use crate::terminal;

fn path() -> Result<PathBuf> {
    let chosen = std::env::var_os("EINLOOM_CALIBRATION").map(PathBuf::from);
    let usual = || Some(dirs::cache_dir()?.join("einloom").join("calibration.json"));
    chosen.or_else(usual).context("there is no cache folder: name a file in EINLOOM_CALIBRATION")
}

/// The calibration if there is a good one, and otherwise the built-in rates.
pub fn load() -> TimeModel {
    static MODEL: std::sync::OnceLock<TimeModel> = std::sync::OnceLock::new();
    let Some(path) = path().ok().filter(|path| path.exists()) else { return TimeModel::default() };
    let read = || {
        let model: TimeModel = serde_json::from_str(&text::read(&path)?).context("it is damaged or too new")?;
        ensure!(model.is_for_this_processor(), "it is from another processor");
        Ok(model)
    };
    let fall_back = |error: anyhow::Error| {
        terminal::note(format_args!(
            "note: using the built-in rates, not {}: {error:#}; `einloom calibrate` replaces it",
            path.display()
        ));
        TimeModel::default()
    };
    MODEL.get_or_init(|| read().unwrap_or_else(fall_back)).clone()
}

/// Where the calibration will be saved. Its folder is made, and checked.
pub fn prepare() -> Result<PathBuf> {
    let path = path()?;
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    }
    output::check([&path]).map(|()| path)
}

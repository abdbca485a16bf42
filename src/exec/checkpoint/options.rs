//! The checkpoint that a user asks for.

use std::fmt;
use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytemuck::Pod;

use super::format::{Header, Reader, check, plan_from_words};
use super::identity::{first_release_plan, hash_job};
use crate::exec::unbounded::with_unbounded;
use crate::kernel::Float;
use crate::{Error, Plan, Result};

pub(super) const ANOTHER_PLAN: &str = "it is from another plan or element type";

/// A file in which a run saves its progress, for [`Monitor::checkpoint`](crate::Monitor::checkpoint).
///
/// The file is replaced atomically. One that is damaged, in use by another run, or from another plan or other operands,
/// is refused and left as it is. Under a memory limit, a run takes the slices of its checkpoint. The file stays after
/// the run ends, and then gives the result at once.
///
/// ```
/// use einloom::{Checkpoint, Monitor, Network};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let file = folder.path().join("run.checkpoint");
/// let mut contraction = Network::parse("i,i->", &[[3], [3]])?.plan()?.with_sliced(&[0])?.compile::<f64>()?;
/// let x = ndarray::array![1.0, 2.0, 3.0];
/// let result = contraction.run_monitored(&[&x, &x], Monitor::default().checkpoint(Checkpoint::new(&file)))?;
/// assert_eq!((result.sum(), file.exists()), (14.0, true));
/// # Ok::<(), einloom::Error>(())
/// ```
pub struct Checkpoint<T> {
    pub(super) path: PathBuf,
    pub(super) interval: Duration,
    /// Whether a file that is there is this job's own from an attempt that was given up, and is not to be resumed.
    pub(super) replaces: bool,
    pub(super) bytes: fn(&[T]) -> &[u8],
    pub(super) bytes_mut: fn(&mut [T]) -> &mut [u8],
}

/// A file that has been read up to its sum.
pub(super) struct Opened {
    pub header: Header,
    pub plan: Plan,
    pub reader: Reader<BufReader<File>>,
}

/// `None` if there is no file.
pub(super) fn open<T: 'static>(path: &Path, like: &Plan, conjugated: &[bool]) -> io::Result<Option<Opened>> {
    match std::fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        found => check(found?.is_file(), "it is not a regular file")?,
    }
    let mut reader = Reader::new(BufReader::new(File::open(path)?));
    let header = reader.header()?;
    let plan = match &header.plan {
        Some(words) => {
            plan_from_words(like.network(), words).filter(|_| header.job_hash == hash_job::<T>(like.network()))
        }
        None => first_release_plan::<T>(header.job_hash, like, conjugated),
    };
    Ok(Some(Opened { header, plan: plan.ok_or(io::Error::other(ANOTHER_PLAN))?, reader }))
}

impl<T: Pod> Checkpoint<T> {
    /// A checkpoint at this path, saved every 10 seconds. The elements must be plain numbers, as all floats, complex
    /// floats and primitive integers are.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        let interval = Duration::from_secs(10);
        Checkpoint {
            path: path.into(),
            interval,
            replaces: false,
            bytes: bytemuck::cast_slice,
            bytes_mut: bytemuck::cast_slice_mut,
        }
    }

    /// The least time between two saves.
    pub fn interval(self, interval: Duration) -> Self {
        Checkpoint { interval, ..self }
    }

    /// The plan that the file was written for, so that a run can resume without searching again. `None` if there is no
    /// file yet.
    ///
    /// `like` is any plan of the same network. A file of version 1 holds no plan, so for that it must have the same
    /// order too.
    pub fn plan(&self, like: &Plan) -> Result<Option<Plan>> {
        let opened = open::<T>(&self.path, like, &vec![false; like.operands()]);
        let opened = opened.or_else(|error| self.open_unbounded(like).map(Some).ok_or_else(|| self.error(error)))?;
        Ok(opened.map(|opened| opened.plan))
    }
}

impl<T: 'static> Checkpoint<T> {
    /// The file, if it is from a stripped run that has gone over to unbounded floats.
    fn open_unbounded(&self, like: &Plan) -> Option<Opened> {
        let conjugated = vec![false; like.operands()];
        with_unbounded!(Float::of::<T>()?.is_complex(), W => open::<W>(&self.path, like, &conjugated)).ok()?
    }

    /// Whether it is such a file. `like` is any plan of the same network.
    pub(in crate::exec) fn is_unbounded(&self, like: &Plan) -> bool {
        self.open_unbounded(like).is_some()
    }
}

impl<T> Checkpoint<T> {
    pub(in crate::exec) fn copy(&self) -> Self {
        Checkpoint { path: self.path.clone(), ..*self }
    }

    pub(in crate::exec) fn for_element<W: Pod>(self, replaces: bool) -> Checkpoint<W> {
        Checkpoint { replaces, ..Checkpoint::new(self.path).interval(self.interval) }
    }

    pub(super) fn error(&self, reason: impl ToString) -> Error {
        Error::Checkpoint { path: self.path.display().to_string(), reason: reason.to_string() }
    }
}

impl<T> fmt::Debug for Checkpoint<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checkpoint").field("path", &self.path).field("interval", &self.interval).finish()
    }
}

//! The checkpoint that a user asks for.

use std::fmt;
use std::marker::PhantomData;
use std::path::PathBuf;
use std::time::Duration;

use bytemuck::Pod;

use super::file::CheckpointFile;
use crate::array::Plain;
use crate::{Plan, Result};

/// A file in which a run saves its progress, for [`Monitor::checkpoint`](crate::Monitor::checkpoint).
///
/// The file is replaced atomically. One that is damaged, in use by another run, or from another plan or other operands,
/// is refused and left as it is. Under a memory limit, a run of one plan takes the slices of its checkpoint, while
/// gradients and expressions of several terms need the same limit and threads again.
///
/// The file stays after
/// the run ends, and then gives the result at once.
///
/// ```
/// use einloom::{Checkpoint, Monitor, Network};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let file = folder.path().join("run.checkpoint");
/// let mut contraction = Network::parse("i,i->", &[[3], [3]])?.plan()?.with_sliced(&[0])?.compile::<f64>()?;
/// let x = ndarray::array![1.0, 2.0, 3.0];
/// let result = Monitor::default().checkpoint(Checkpoint::<f64>::new(&file)).watch(|| contraction.run(&[&x, &x]))?;
/// assert_eq!((result.sum(), file.exists()), (14.0, true));
/// # Ok::<(), einloom::Error>(())
/// ```
pub struct Checkpoint<T> {
    pub(in crate::exec::long) file: CheckpointFile,
    pub(in crate::exec::long) plain: Plain,
    element: PhantomData<fn(T) -> T>,
}

impl<T: Pod> Checkpoint<T> {
    /// A checkpoint at this path, saved every 10 seconds. The elements must be plain numbers, as all floats, complex
    /// floats and primitive integers are.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        let file = CheckpointFile { path: path.into(), interval: Duration::from_secs(10) };
        Checkpoint { file, plain: Plain::of::<T>(), element: PhantomData }
    }

    /// The least time between two saves.
    pub fn interval(self, interval: Duration) -> Self {
        Checkpoint { file: CheckpointFile { interval, ..self.file }, ..self }
    }

    /// The plan that the file was written for, so that a run can resume without searching again. `None` if there is no
    /// file yet.
    ///
    /// `like` is any plan of the same network. A file of version 1 holds no plan, so for that it must have the same
    /// order too.
    pub fn plan(&self, like: &Plan) -> Result<Option<Plan>> {
        self.file.plan(like, self.plain)
    }
}

impl<T> fmt::Debug for Checkpoint<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checkpoint").field("path", &self.file.path).field("interval", &self.file.interval).finish()
    }
}

//! What MPI allows the calling thread.

use mpi::Threading;

/// Whether this thread may call MPI.
pub(crate) fn may_call_mpi() -> bool {
    let mut is_main = 0;
    // SAFETY: it writes only the flag, and any thread may ask.
    unsafe { mpi::ffi::MPI_Is_thread_main(&mut is_main) };
    is_main != 0 || mpi::environment::threading_support() > Threading::Funneled
}

/// Whether the process may have other threads, which do not call MPI.
pub(crate) fn may_have_helpers() -> bool {
    mpi::environment::threading_support() > Threading::Single
}

//! What each operating system says of caches, memory and cores.
//!
//! This is the crate's own because no small crate gives sizes and sharing on all three systems and on Arm: those that
//! read CPUID serve only x86, and hwloc is a system library.

#[cfg(target_os = "linux")]
mod cgroup;
mod level;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
#[cfg(target_os = "linux")]
mod openmp;
#[cfg(not(any(target_os = "linux", target_os = "macos", windows)))]
mod unknown;
#[cfg(windows)]
mod windows;

pub(crate) use level::Level;
#[cfg(target_os = "linux")]
pub(super) use linux::{cache_levels, usable_memory};
#[cfg(target_os = "macos")]
pub(super) use macos::{cache_levels, usable_memory};
#[cfg(not(any(target_os = "linux", target_os = "macos", windows)))]
pub(super) use unknown::{cache_levels, usable_memory};
#[cfg(windows)]
pub(super) use windows::{cache_levels, usable_memory};

/// Does `work` on all the process's cores, even if OpenMP has bound this thread to some. Threads that it starts keep them.
pub(super) fn unbound<R>(work: impl FnOnce() -> R) -> R {
    // Elsewhere a thread does not inherit its parent's binding.
    #[cfg(target_os = "linux")]
    let _released = openmp::release();
    work()
}

//! Looking past OpenMP's binding of threads.
//!
//! Under `OMP_PLACES` or `OMP_PROC_BIND`, GNU's OpenMP library binds the thread that loads it to the first place, and new
//! threads inherit that. Only the library still knows which cores the process had.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString, c_int, c_void};
use std::mem::{transmute, zeroed};

use libc::cpu_set_t;

type Cores = BTreeSet<usize>;

/// Without one of these, no OpenMP library binds a thread.
const BINDING_VARIABLES: [&str; 4] = ["OMP_PLACES", "OMP_PROC_BIND", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"];
/// How the files of GNU's, LLVM's and Intel's libraries start. Python's wheels add a hash.
const LIBRARIES: [&str; 3] = ["libgomp", "libomp", "libiomp"];
const MOST_CORES: usize = 8 * size_of::<cpu_set_t>();

/// Binds the calling thread to these cores again when it is dropped.
pub(super) struct Released(Cores);

impl Drop for Released {
    fn drop(&mut self) {
        bind(&self.0);
    }
}

fn own_cores() -> Option<Cores> {
    // SAFETY: all zeros is an empty set, which has the size that is given and a bit for each core that is asked.
    unsafe {
        let mut set: cpu_set_t = zeroed();
        (libc::sched_getaffinity(0, size_of_val(&set), &mut set) == 0)
            .then(|| (0..MOST_CORES).filter(|&core| libc::CPU_ISSET(core, &set)).collect())
    }
}

/// A refusal leaves the thread where it was.
fn bind(cores: &Cores) {
    // SAFETY: as in `own_cores`.
    unsafe {
        let mut set: cpu_set_t = zeroed();
        cores.range(..MOST_CORES).for_each(|&core| libc::CPU_SET(core, &mut set));
        libc::sched_setaffinity(0, size_of_val(&set), &set);
    }
}

/// The files of the OpenMP libraries that are loaded.
fn loaded_libraries() -> Vec<CString> {
    unsafe extern "C" fn visit(object: *mut libc::dl_phdr_info, _size: usize, found: *mut c_void) -> c_int {
        // SAFETY: the loader describes one object, and `found` is the vector below.
        let (path, found) = unsafe { ((*object).dlpi_name, &mut *found.cast::<Vec<CString>>()) };
        if !path.is_null() {
            // SAFETY: the loader's names end in a zero.
            let path = unsafe { CStr::from_ptr(path) };
            let name = path.to_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default();
            if LIBRARIES.iter().any(|start| name.starts_with(start.as_bytes())) {
                found.push(path.to_owned());
            }
        }
        0
    }
    let mut found = Vec::<CString>::new();
    // SAFETY: `visit` is given the vector, and only during this call.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut found).cast()) };
    found
}

/// # Safety
/// `library` must be an open handle.
unsafe fn places_in(library: *mut c_void) -> Option<Vec<Cores>> {
    // SAFETY: the signatures are those of the OpenMP 4.5 specification, and each list has room for its place.
    unsafe {
        let function = |name: &CStr| Some(libc::dlsym(library, name.as_ptr())).filter(|address| !address.is_null());
        let count: extern "C" fn() -> c_int = transmute(function(c"omp_get_num_places")?);
        let size: extern "C" fn(c_int) -> c_int = transmute(function(c"omp_get_place_num_procs")?);
        let list: unsafe extern "C" fn(c_int, *mut c_int) = transmute(function(c"omp_get_place_proc_ids")?);
        let place = |place: c_int| {
            let mut cores = vec![-1; usize::try_from(size(place)).unwrap_or(0)];
            list(place, cores.as_mut_ptr());
            cores.into_iter().filter_map(|core| usize::try_from(core).ok()).collect()
        };
        Some((0..count()).map(place).collect())
    }
}

fn places(path: &CString) -> Option<Vec<Cores>> {
    // SAFETY: this loads nothing, and the handle is used only while it is open.
    unsafe {
        let library = libc::dlopen(path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        (!library.is_null()).then(|| (places_in(library), libc::dlclose(library)).0)?
    }
}

/// If the calling thread is bound to one of OpenMP's places, lets it run on all of them until the result is dropped.
pub(super) fn release() -> Option<Released> {
    BINDING_VARIABLES.iter().find_map(std::env::var_os)?;
    // A question can make LLVM's library bind the thread, so its cores are noted first.
    let released = Released(own_cores()?);
    let places: Vec<Cores> = loaded_libraries().iter().filter_map(places).flatten().collect();
    places.contains(&released.0).then(|| {
        bind(&places.into_iter().flatten().collect());
        released
    })
}

//! Files that are mapped into memory, so that the system reads their pages as they are needed, and can drop them again.

use std::fs::File;
use std::io;

use memmap2::Mmap;

/// Where a page of a mapped file cannot be read, the system sends SIGBUS. The command then ends as after any other error.
/// It writes its files only by replacing them, so none is left half written.
#[cfg(unix)]
fn report_failed_reads() {
    use std::io::Write;
    use std::os::fd::AsFd;

    const MESSAGE: &[u8] = b"error: cannot read an operand: its file has been shortened, or its device has failed\n";
    let Ok(errors) = io::stderr().as_fd().try_clone_to_owned().map(File::from) else { return };
    let report = move || {
        (&errors).write_all(MESSAGE).ok();
        signal_hook::low_level::exit(1)
    };
    // SAFETY: the handler only writes to a file and exits, both of which a signal handler may do.
    unsafe { signal_hook::low_level::register(signal_hook::consts::SIGBUS, report) }.ok();
}

/// The bytes of a file. If another program changes them meanwhile, the result is unspecified.
pub fn map(file: &File) -> io::Result<Mmap> {
    #[cfg(unix)]
    {
        static REPORTING: std::sync::Once = std::sync::Once::new();
        REPORTING.call_once(report_failed_reads);
    }
    // SAFETY: the bytes are only ever read as numbers, of which any bits are valid, and no offset depends on them.
    unsafe { Mmap::map(file) }
}

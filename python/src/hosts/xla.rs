//! The handler that XLA calls from a compiled program. It never touches the interpreter.

use std::ffi::{CString, c_void};
use std::mem::offset_of;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use einloom::Error;
use pyo3::exceptions::PyImportError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use super::buffer::{Buffer, lengths};
use super::call::{Arrays, Call};
use super::subnormals::Subnormals;
use super::xla_api::{self as api, CallFrame, ErrorCode};
use crate::guest::message;

/// The attribute that holds the call's text.
const CALL: &[u8] = b"call";

/// The minor version that the handler claims. XLA refuses one that is later than its own.
static MINOR_VERSION: AtomicI32 = AtomicI32::new(api::MINOR_VERSION);

struct Failure {
    code: ErrorCode,
    message: String,
}

fn unknown_version(major: i32, minor: i32) -> String {
    format!(
        "XLA's foreign function interface has version {major}.{minor}, and einloom knows only {}.x",
        api::MAJOR_VERSION
    )
}

fn invalid(message: impl Into<String>) -> Failure {
    Failure { code: ErrorCode::InvalidArgument, message: message.into() }
}

/// # Safety
/// They must be as XLA passes them.
unsafe fn buffers(values: &api::Values) -> Result<Vec<Buffer>, Failure> {
    // SAFETY: there is a type and a value for each, and that type says what the value is.
    let buffer = |at: usize| unsafe {
        let buffer =
            (*values.types.add(at) == api::BUFFER).then(|| &*(*values.values.add(at)).cast::<api::Buffer>())?;
        let shape = lengths(buffer.shape, buffer.rank.try_into().ok()?)?;
        Some(Buffer { kind: buffer.kind()?, start: buffer.data.cast(), shape, strides: None })
    };
    let all: Option<Vec<Buffer>> = (0..values.count as usize).map(buffer).collect();
    all.ok_or_else(|| invalid("an operand or a result is not an array of a type with kernels"))
}

/// # Safety
/// They must be as XLA passes them.
unsafe fn text(attributes: &api::Attributes) -> Option<&str> {
    // SAFETY: there is a type, a name and a value for each, and that type says what the value is.
    unsafe {
        let bytes = |span: &api::ByteSpan| (span.len > 0).then(|| std::slice::from_raw_parts(span.start, span.len));
        let is_call =
            |&at: &usize| *attributes.types.add(at) == api::STRING && bytes(&**attributes.names.add(at)) == Some(CALL);
        let at = (0..attributes.count as usize).find(is_call)?;
        str::from_utf8(bytes(&*(*attributes.values.add(at)).cast())?).ok()
    }
}

/// # Safety
/// The frame must be XLA's.
unsafe fn answer(frame: *const CallFrame) -> Result<(), Failure> {
    // SAFETY: every version starts with these fields. XLA leaves `api` null when it asks for the metadata.
    let (header, runtime) = unsafe { (&(*frame).header, (*frame).api.as_ref()) };
    if let Some(api::Version { major, minor, .. }) = runtime.map(|runtime| &runtime.version)
        && (*major != api::MAJOR_VERSION || header.struct_size < size_of::<CallFrame>())
    {
        return Err(Failure { code: ErrorCode::FailedPrecondition, message: unknown_version(*major, *minor) });
    }
    // SAFETY: an extension's kind says what it is.
    if unsafe { header.extension.as_ref() }.is_some_and(|extension| extension.kind == api::METADATA) {
        // SAFETY: XLA has made it for the handler to fill.
        let metadata = unsafe { &mut *(*header.extension.cast::<api::MetadataExtension>()).metadata };
        let header = api::Header { struct_size: size_of::<api::Version>(), extension: null_mut() };
        metadata.version = api::Version { header, major: api::MAJOR_VERSION, minor: MINOR_VERSION.load(Relaxed) };
        metadata.traits = 0;
        return Ok(());
    }
    // SAFETY: the version is known.
    let frame = unsafe { &*frame };
    if frame.stage != api::EXECUTE {
        return Err(invalid("the handler is only for running a program"));
    }
    let _kept = Subnormals::keep();
    // SAFETY: the frame is XLA's, which holds the buffers until the handler returns, and gives it results of its own.
    unsafe {
        let text = text(&frame.attributes).ok_or_else(|| invalid("there is no text in the attribute `call`"))?;
        let (call, inputs) = (Call::of(text).map_err(invalid)?, buffers(&frame.arguments)?);
        let mut results = buffers(&frame.results)?;
        let mut arrays = Arrays::new(&inputs, &[], &mut results).map_err(invalid)?;
        // XLA calls from whichever of its threads is free.
        einloom::with_shared_cache(|| call.run(&mut arrays, usize::MAX)).map_err(|error| {
            let lacks_memory = matches!(error, Error::OutOfMemory { .. } | Error::MemoryLimit { .. });
            let code = if lacks_memory { ErrorCode::ResourceExhausted } else { ErrorCode::InvalidArgument };
            Failure { code, message: message(&error) }
        })
    }
}

/// Returns null, or one of XLA's errors.
///
/// # Safety
/// The frame must be XLA's.
unsafe extern "C" fn handle(frame: *const CallFrame) -> *mut c_void {
    // SAFETY: the caller's promise.
    let outcome = catch_unwind(AssertUnwindSafe(|| unsafe { answer(frame) })).unwrap_or_else(|panic| {
        let said = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Failure { code: ErrorCode::Internal, message: format!("internal error: {}", said.unwrap_or("a panic")) })
    });
    // SAFETY: as in `answer`. Without the interface, nothing can fail.
    let (Err(Failure { code, message }), Some(runtime)) = (outcome, unsafe { (*frame).api.as_ref() }) else {
        return null_mut();
    };
    let message = CString::new(format!("einloom: {message}").replace('\0', "")).unwrap_or_default();
    let struct_size = offset_of!(api::ErrorArguments, code) + size_of::<ErrorCode>();
    let header = api::Header { struct_size, extension: null_mut() };
    // SAFETY: XLA copies the message.
    unsafe { (runtime.create_error)(&mut api::ErrorArguments { header, message: message.as_ptr(), code }) }
}

/// The handler, for `jax.ffi.register_ffi_target` of an XLA whose interface has this version.
#[pyfunction]
pub fn xla_handler(py: Python<'_>, major: i32, minor: i32) -> PyResult<Bound<'_, PyCapsule>> {
    if major != api::MAJOR_VERSION {
        return Err(PyImportError::new_err(unknown_version(major, minor)));
    }
    MINOR_VERSION.store(minor.min(api::MINOR_VERSION), Relaxed);
    let address = NonNull::new(handle as *mut c_void).expect("a function has an address");
    // SAFETY: the function lives as long as the process.
    unsafe { PyCapsule::new_with_pointer(py, address, c"xla._CUSTOM_CALL_TARGET") }
}

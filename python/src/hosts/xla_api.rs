//! The part of XLA's foreign function interface that a handler needs, as `xla/ffi/api/c_api.h` lays it out.
//!
//! Within a major version, XLA only adds fields to the end of a struct. So each here stops at the last that is used.

use std::ffi::{c_char, c_int, c_void};

use crate::element::Kind;

pub const MAJOR_VERSION: c_int = 0;
pub const MINOR_VERSION: c_int = 3;

/// The type of an [`Extension`] by which XLA asks for a handler's [`Metadata`].
pub const METADATA: c_int = 1;
/// The stage in which a program runs.
pub const EXECUTE: c_int = 3;
/// The type of an argument or a result that is a [`Buffer`].
pub const BUFFER: c_int = 1;
/// The type of an attribute that is a [`ByteSpan`].
pub const STRING: c_int = 4;

#[derive(Clone, Copy)]
#[repr(C)]
pub enum ErrorCode {
    InvalidArgument = 3,
    ResourceExhausted = 8,
    FailedPrecondition = 9,
    Internal = 13,
}

/// What most structs start with.
#[repr(C)]
pub struct Header {
    pub struct_size: usize,
    pub extension: *mut Extension,
}

#[repr(C)]
pub struct Extension {
    pub struct_size: usize,
    pub kind: c_int,
    pub next: *mut Extension,
}

#[repr(C)]
pub struct MetadataExtension {
    pub extension: Extension,
    pub metadata: *mut Metadata,
}

#[repr(C)]
pub struct Metadata {
    pub struct_size: usize,
    pub version: Version,
    pub traits: u32,
}

#[repr(C)]
pub struct Version {
    pub header: Header,
    pub major: c_int,
    pub minor: c_int,
}

#[repr(C)]
pub struct ErrorArguments {
    pub header: Header,
    pub message: *const c_char,
    pub code: ErrorCode,
}

#[repr(C)]
pub struct Api {
    pub header: Header,
    pub version: Version,
    pub internal: *const c_void,
    pub create_error: unsafe extern "C" fn(*mut ErrorArguments) -> *mut c_void,
}

#[repr(C)]
pub struct Buffer {
    pub header: Header,
    pub data_type: c_int,
    pub data: *mut c_void,
    pub rank: i64,
    pub shape: *const i64,
}

impl Buffer {
    pub fn kind(&self) -> Option<Kind> {
        // The signed integers are 2 to 5, and the unsigned 6 to 9.
        Some(match self.data_type {
            1 => Kind::Truth,
            2 => Kind::I8,
            3 => Kind::I16,
            4 => Kind::I32,
            5 => Kind::I64,
            6 => Kind::U8,
            7 => Kind::U16,
            8 => Kind::U32,
            9 => Kind::U64,
            11 => Kind::F32,
            12 => Kind::F64,
            15 => Kind::C64,
            18 => Kind::C128,
            _ => return None,
        })
    }
}

#[repr(C)]
pub struct ByteSpan {
    pub start: *const u8,
    pub len: usize,
}

/// A call's arguments, or its results.
#[repr(C)]
pub struct Values {
    pub header: Header,
    pub count: i64,
    pub types: *const c_int,
    pub values: *const *const c_void,
}

#[repr(C)]
pub struct Attributes {
    pub header: Header,
    pub count: i64,
    pub types: *const c_int,
    pub names: *const *const ByteSpan,
    pub values: *const *const c_void,
}

#[repr(C)]
pub struct CallFrame {
    pub header: Header,
    pub api: *const Api,
    pub context: *mut c_void,
    pub stage: c_int,
    pub arguments: Values,
    pub results: Values,
    pub attributes: Attributes,
}

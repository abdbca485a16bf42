//! Tests the recipes for other arrays. It is a crate of its own, so that einloom's tests need not build their libraries.
#![doc = include_str!("../arrays.md")]
// It cannot be forbidden, since the `s!` of ndarray allows its own.
#![doc(test(attr(deny(unsafe_code))))]

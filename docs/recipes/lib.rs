//! Tests the recipes for other arrays. It is a crate of its own, so that einloom's tests need not build their libraries.
#![doc = include_str!("../arrays.md")]
#![doc(test(attr(forbid(unsafe_code))))]

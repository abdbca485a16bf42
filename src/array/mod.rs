//! The user's arrays, and einloom's own, with their element types as data.
//!
//! A typed array becomes a [`View`] at the edge of the crate, and a new [`Array`] becomes a typed one there. Each knows
//! its element type, so the code between the two is safe without being generic.

#[cfg(feature = "blocks")]
pub(crate) mod blocks;
mod elements;
mod factors;
mod halt;
mod layout;
mod lists;
mod operand;
mod owned;
mod rows;
mod typed;
mod view;

pub(crate) use elements::{Elements, ElementsMut, Plain};
pub(crate) use factors::Factors;
pub(crate) use halt::{Halt, unless_halted};
pub(crate) use layout::{Layout, Reading};
pub(crate) use lists::{Both, Operands, Results, Typed, TypedMut, views};
pub(crate) use operand::RawParts;
pub use operand::{ArrayLike, Conj, Real, conj, real};
pub(crate) use owned::{Array, Packed};
pub(crate) use rows::{RowPair, Visit, each_row};
#[cfg(feature = "exact")]
pub(crate) use typed::stored_view;
pub(crate) use typed::{in_semiring, mapped, to_ndarray};
pub(crate) use view::{View, ViewMut};

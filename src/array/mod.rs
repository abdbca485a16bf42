//! The user's arrays, and einloom's own, with their element types as data.
//!
//! A typed array becomes a [`View`] at the edge of the crate, and a new [`Array`] becomes a typed one there. Each knows
//! its element type, so the code between the two is safe without being generic.

#[cfg(feature = "blocks")]
pub(crate) mod blocks;
mod cast;
mod derived;
mod elements;
mod factors;
mod halt;
mod layout;
mod lists;
mod operand;
mod owned;
mod pieces;
mod rows;
mod source;
#[cfg(feature = "sparse")]
pub(crate) mod sparse;
mod stream;
mod survey;
mod typed;
mod view;
mod view_mut;

pub use cast::Cast;
pub(crate) use derived::Derived;
pub(crate) use elements::{Elements, ElementsMut, Plain};
pub(crate) use factors::Factors;
pub use halt::IoError;
pub(crate) use halt::{Halt, unless_halted};
pub(crate) use layout::{Layout, Reading};
pub(crate) use lists::{Both, Constant, Operands, Results, Shared, Typed, TypedMut, views};
pub(crate) use operand::RawParts;
pub use operand::{ArrayLike, Conj, Real, conj, real};
pub(crate) use owned::{Array, Packed};
pub(crate) use pieces::piece_shape;
pub(crate) use rows::{RowPair, Visit, each_row};
pub(crate) use source::stream_to;
pub use source::{Sink, Source, Streamed, streamed};
pub(crate) use stream::scanned_shape;
pub(crate) use survey::{all_magnitudes, first_places, survey};
#[cfg(feature = "exact")]
pub(crate) use typed::each_element_in;
pub(crate) use typed::{in_semiring, mapped, to_ndarray};
pub(crate) use view::View;
pub(crate) use view_mut::ViewMut;

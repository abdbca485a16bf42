//! The library, through its public API.

mod errors;
mod front;
mod numerics;
mod plans;
mod reference;
mod routes;
mod search;
mod slicing;
mod timing;

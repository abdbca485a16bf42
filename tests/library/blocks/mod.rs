//! Block-sparse tensors. Elements are small whole numbers, so results are compared for equality.

mod agreement;
mod plans;
mod refusals;
mod stored;

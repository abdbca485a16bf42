//! Block-sparse tensors, and the plans that contract them.
//!
//! Structures change from call to call, so planning is linear in the blocks and their products, at some nanoseconds
//! each. In turn:
//!
//! - `network` checks the sections, and lists the operands' blocks that can matter;
//! - `order` finds a first tree of steps, and `rotations` later improves it by the multiplications that the blocks need;
//! - `layout` picks each step's rows, and the order of the axes in each intermediate;
//! - `join` lists each step's products, of which `draft` keeps those that reach the result;
//! - `counting` finds the blocks' sizes and the steps' cost;
//! - `bands` lets chains of steps run a few sections at a time, and `compile` makes the program.

mod bands;
mod compile;
mod counting;
mod draft;
mod join;
mod layout;
mod network;
mod order;
mod plan;
mod rotations;
mod tensor;
mod tree;

pub(crate) use network::BlockNetwork;
pub use plan::BlockPlan;
pub use tensor::BlockTensor;

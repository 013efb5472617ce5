//! Values, inputs and outputs as JSON: what traces, pipes, HTTP and the audit log carry.
//!
//! The reader and the writers are our own, to be strict and fast. `serde_impls` offers the same JSON to a host that keeps
//! these types inside its own. `csv` cuts tables into cells, for traces and for files of facts.

pub(crate) mod csv;
mod input;
pub(crate) mod json;
mod output;
mod serde_impls;

pub(crate) use input::write_input;

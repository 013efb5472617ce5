//! Values, inputs and outputs as JSON.

mod input;
pub(crate) mod json;

pub(crate) use input::write_input;

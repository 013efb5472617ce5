//! An [`Input`](crate::Input) as one line of JSON.

mod read;
mod write;

pub(super) use read::{read_args, read_time};
pub(crate) use write::write_input;

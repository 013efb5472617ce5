//! An [`Input`](crate::Input) as one line of JSON.

mod read;
mod write;

pub(crate) use write::write_input;

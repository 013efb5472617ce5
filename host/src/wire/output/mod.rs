//! An [`Output`](crate::Output) as one line of JSON.

mod read;
mod write;

pub(super) use read::read_output;

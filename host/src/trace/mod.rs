//! Turns the records of a trace into [`Input`](crate::Input)s, one module for each format.

mod jsonl;
mod write;

pub(crate) use write::write_input;

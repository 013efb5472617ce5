//! Turns the records of a trace into [`Input`](crate::Input)s, one module for each format.

mod jsonl;

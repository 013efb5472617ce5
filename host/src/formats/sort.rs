//! Puts a trace in order of time. This is the one way of reading that holds all of a file, so it has limits of its own.

use std::collections::HashMap;
use std::vec;

use super::error::LineError;
use super::format::Parser;
use super::source::Source;
use crate::input::{DEFAULT_AGENT, Input};
use crate::value::Time;

const MAX_INPUTS: usize = 4_000_000;
const MAX_MIB: u64 = 512;

struct Held {
    /// Its own, or else the last that its agent had.
    time: Option<Time>,
    input: Input,
    message: Option<u64>,
}

/// Gathers the inputs in the order of the file.
#[derive(Default)]
pub(super) struct Sorter {
    inputs: Vec<Held>,
    last_times: HashMap<String, Option<Time>>,
}

impl Sorter {
    /// `bytes_read` is how much of the trace has arrived so far.
    pub fn add(&mut self, input: Input, message: Option<u64>, bytes_read: u64) -> Result<(), String> {
        if self.inputs.len() == MAX_INPUTS || bytes_read > MAX_MIB << 20 {
            return Err(format!(
                "`--sort` takes up to {MAX_INPUTS} inputs and {MAX_MIB} MiB; sort the file beforehand"
            ));
        }
        let time = self.last_times.entry(input.given_agent().unwrap_or(&DEFAULT_AGENT).into()).or_default();
        *time = input.given_time().or(*time);
        self.inputs.push(Held { time: *time, input, message });
        Ok(())
    }

    pub fn finish(mut self) -> Sorted {
        self.inputs.sort_by_key(|held| held.time);
        Sorted { inputs: self.inputs.into_iter(), message: None }
    }
}

/// Takes the place of the format's parser, once that has read the whole file.
pub(super) struct Sorted {
    inputs: vec::IntoIter<Held>,
    message: Option<u64>,
}

impl Parser for Sorted {
    fn next(&mut self, _: &mut Source) -> Result<Option<Input>, LineError> {
        let Some(held) = self.inputs.next() else { return Ok(None) };
        self.message = held.message;
        Ok(Some(held.input))
    }

    fn message(&self) -> Option<u64> {
        self.message
    }
}

//! JSON to and from [`Value`](crate::Value).
//!
//! General-purpose parsers round an integer that is too large, keep one of two equal keys and read times through a
//! float. Each of those lets the gate judge something other than what the tool receives, so this one refuses them.

mod mend;
mod read;
mod write;

pub(crate) use mend::{mend, parse_data, parse_output};
#[cfg(feature = "formats")]
pub(crate) use mend::{parse_mended, replace_tokens};
pub(crate) use read::{JsonError, Parsed, Reader, parse};
pub(crate) use write::{write_args, write_list, write_value};

pub(crate) use crate::value::{write_seconds, write_text};

//! What is done for a call once, when the policy loads, so that no input pays for it and a mistake shows in `check`.

use jiff::tz::TimeZone;

use super::hosts::{Domain, Range};
use super::paths::Glob;
use super::pattern::Regex;
use crate::lang::ir::Expr;
use crate::value::Value;

/// What a row asks to have prepared for each of its calls. An argument is prepared only if it is constant.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Prepare {
    Nothing,
    /// The manifest's time zone, for [`Arguments::zone`](super::Arguments::zone).
    Zone,
    /// The regular expression at this position, for [`Arguments::regex`](super::Arguments::regex).
    Regex(usize),
    /// The glob at this position, for [`Arguments::glob`](super::Arguments::glob).
    Glob(usize),
    /// The domain at this position.
    Domain(usize),
    /// The range of IP addresses at this position.
    Range(usize),
}

/// What was prepared for one call. A reload compares it, to tell whether the call still computes the same.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Prepared {
    Nothing,
    Zone(TimeZone),
    Regex(Box<Regex>),
    Glob(Box<Glob>),
    Domain(Box<Domain>),
    Range(Box<Range>),
}

/// A constant argument that could never work.
pub(crate) struct BadArgument {
    pub position: usize,
    pub message: String,
    pub hint: &'static str,
}

impl Prepare {
    pub fn for_call(self, args: &[Expr], zone: &TimeZone) -> Result<Prepared, BadArgument> {
        type Read = fn(&str) -> Result<Prepared, String>;
        let (position, hint, read): (_, _, Read) = match self {
            Prepare::Nothing => return Ok(Prepared::Nothing),
            Prepare::Zone => return Ok(Prepared::Zone(zone.clone())),
            Prepare::Regex(at) => (at, Regex::HINT, |text| Ok(Prepared::Regex(Regex::new(text)?.into()))),
            Prepare::Glob(at) => (at, Glob::HINT, |text| Ok(Prepared::Glob(Glob::new(text)?.into()))),
            Prepare::Domain(at) => (at, Domain::HINT, |text| Ok(Prepared::Domain(Domain::new(text)?.into()))),
            Prepare::Range(at) => (at, Range::HINT, |text| Ok(Prepared::Range(Range::new(text)?.into()))),
        };
        let Some(Value::Text(source)) = args[position].constant() else { return Ok(Prepared::Nothing) };
        read(source).map_err(|message| BadArgument { position, message, hint })
    }
}

//! What is done for a call once, when the policy loads, so that no input pays for it and a mistake shows in `check`.

use jiff::tz::TimeZone;
use regex_syntax::hir::{Hir, HirKind};

use crate::lang::ir::Expr;
use crate::value::{Short, Value};

/// What a row asks to have prepared for each of its calls.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Prepare {
    Nothing,
    /// The manifest's time zone, for [`Arguments::zone`](super::Arguments::zone).
    Zone,
    /// The argument at this position, compiled if it is constant, for [`Arguments::with_regex`](super::Arguments::with_regex).
    Regex(usize),
}

/// What was prepared for one call. A reload compares it, to tell whether the call still computes the same.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Prepared {
    Nothing,
    Zone(TimeZone),
    Regex(Box<Regex>),
}

/// A constant argument that could never work.
pub(crate) struct BadArgument {
    pub position: usize,
    pub message: String,
    pub hint: &'static str,
}

impl Prepare {
    pub fn for_call(self, args: &[Expr], zone: &TimeZone) -> Result<Prepared, BadArgument> {
        match self {
            Prepare::Nothing => Ok(Prepared::Nothing),
            Prepare::Zone => Ok(Prepared::Zone(zone.clone())),
            Prepare::Regex(position) => {
                let Some(Value::Text(source)) = args[position].constant() else { return Ok(Prepared::Nothing) };
                match Regex::new(source) {
                    Ok(regex) => Ok(Prepared::Regex(regex.into())),
                    Err(message) => Err(BadArgument { position, message, hint: Regex::HINT }),
                }
            }
        }
    }
}

/// A compiled regular expression of bounded size. Two are equal if their sources are.
#[derive(Clone, Debug)]
pub(crate) struct Regex(pub regex::Regex);

impl PartialEq for Regex {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_str() == other.0.as_str()
    }
}

impl Regex {
    /// What compiling one at run time is charged, at the least.
    pub const COMPILE_WORK: usize = 20_000;
    /// At its worst, a search takes a step for each [position](Self::positions) at each byte.
    pub const MAX_SEARCH_STEPS: usize = 1_000_000_000;
    pub const STEPS_PER_WORK: usize = 64;
    const MAX_COMPILED_BYTES: usize = 2 << 20;
    const HINT: &str = "the syntax is that of Rust's `regex` crate, which has no look-around and no back-references";

    /// How many characters and classes it has, with each counted repetition written out.
    pub fn positions(&self) -> usize {
        fn count(hir: &Hir) -> usize {
            match hir.kind() {
                HirKind::Literal(literal) => literal.0.len(),
                HirKind::Repetition(repeated) => {
                    count(&repeated.sub).saturating_mul(repeated.max.unwrap_or(repeated.min).max(1) as usize)
                }
                other => other.subs().iter().map(count).fold(0, usize::saturating_add).max(1),
            }
        }
        regex_syntax::parse(self.0.as_str()).map_or(usize::MAX, |hir| count(&hir))
    }

    pub fn new(source: &str) -> Result<Regex, String> {
        regex::RegexBuilder::new(source).size_limit(Self::MAX_COMPILED_BYTES).build().map(Regex).map_err(|error| {
            let cause = error.to_string();
            let cause = cause.lines().last().unwrap_or_default().trim_start_matches("error: ").to_lowercase();
            format!("{} is not a usable regular expression: {cause}", Short(&source.into()))
        })
    }
}

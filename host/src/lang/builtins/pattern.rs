//! Regular expressions of bounded size, and what searching with one may cost.

use regex_automata::Input;
use regex_automata::hybrid::dfa::DFA;
use regex_syntax::hir::{Hir, HirKind};

use crate::value::Short;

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
    pub const HINT: &str =
        "the syntax is that of Rust's `regex` crate, which has no look-around and no back-references";
    const MAX_COMPILED_BYTES: usize = 2 << 20;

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

    /// How many bytes are read in finding every match, or `None` if it is more than `limit`.
    ///
    /// One search is linear, but it may read far past the match that it settles for, as `a(.*z)?` does, and the next
    /// then reads the same again. The `regex` crate does not tell, so this runs the same automaton a byte at a time.
    pub fn bytes_read(&self, text: &str, limit: usize) -> Option<usize> {
        let config = DFA::config().unicode_word_boundary(true).skip_cache_capacity_check(true);
        let automaton = DFA::builder().configure(config).build(self.0.as_str()).ok()?;
        let cache = &mut automaton.create_cache();
        let mut bytes = text.as_bytes().to_vec();
        if automaton.get_nfa().look_set_any().contains_word_unicode() {
            // It can find the edges of words only in ASCII.
            let stand_in = |c: char| if c.is_alphanumeric() { b'a' } else { b' ' };
            bytes = text.chars().map(|c| if c.is_ascii() { c as u8 } else { stand_in(c) }).collect();
        }
        let mut read = 0;
        let mut start = 0;
        while start < bytes.len() {
            let mut state = automaton.start_state_forward(cache, &Input::new(&bytes).range(start..)).ok()?;
            let mut end = bytes.len();
            for (at, byte) in bytes.iter().enumerate().skip(start) {
                state = automaton.next_state(cache, state, *byte).ok()?;
                read += 1;
                if state.is_match() {
                    end = at;
                } else if state.is_dead() {
                    break;
                }
            }
            if read > limit {
                return None;
            }
            if automaton.next_eoi_state(cache, state).ok()?.is_match() {
                break;
            }
            start = end.max(start + 1);
        }
        Some(read)
    }
}

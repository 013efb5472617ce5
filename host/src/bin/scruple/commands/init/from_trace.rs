//! Declares the events, actions and facts that a trace contains.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use scruple::Value;

use super::{Declaration, Parameters};
use crate::Failure;
use crate::terminal::{clipped, counted, print_to_stderr};
use crate::trace::{Flags, Trace};

/// Names and their fields together.
const MAX_NAMES: usize = 50_000;

/// How one name was used.
#[derive(Default)]
struct Uses {
    count: u64,
    is_action: bool,
    is_fact: bool,
    /// How often the arguments were an object, and how often that had each field.
    records: u64,
    fields: BTreeMap<String, u64>,
    /// The lengths of the lists of arguments.
    lengths: BTreeSet<usize>,
}

pub fn declarations(path: &Path, flags: &Flags) -> Result<Vec<Declaration>, Failure> {
    let (mut trace, mut all, mut names) = (Trace::open(path, flags, None)?, BTreeMap::<String, Uses>::new(), 0);
    while trace.read_more()? {
        while let Some(input) = trace.next_input()? {
            let input = Value::from_json(&input.to_string()).map_err(|error| trace.fault(error))?;
            let parts = if let Some(Value::List(parts)) = input.field("all") { parts } else { &[input.clone()][..] };
            for part in parts {
                let verbs = ["attempt", "event", "assert", "retract"].into_iter();
                for (verb, name) in verbs.filter_map(|verb| Some((verb, part.field(verb)?.as_str()?))) {
                    names += all.entry(name.into()).or_default().add(verb, part.field("args"));
                }
            }
            if names > MAX_NAMES {
                return Err(trace.fault(format_args!("the trace has over {MAX_NAMES} names and fields")).into());
            }
        }
    }
    if all.is_empty() {
        return Err(Failure::Unusable(format!("{} has nothing to declare", path.display())));
    }
    Ok(all.into_iter().filter_map(|(name, uses)| uses.declaration(name)).collect())
}

impl Uses {
    /// Gives the number of names and fields that were new.
    fn add(&mut self, verb: &str, args: Option<&Value>) -> usize {
        let known = self.fields.len();
        self.count += 1;
        self.is_action |= verb == "attempt";
        self.is_fact |= verb == "assert" || verb == "retract";
        match args {
            Some(Value::Record(record)) if !self.is_fact => {
                self.records += 1;
                record.iter().for_each(|(field, _)| *self.fields.entry(field.as_str().into()).or_default() += 1);
            }
            Some(Value::List(values)) => _ = self.lengths.insert(values.len()),
            _ => _ = self.lengths.insert(1),
        }
        usize::from(self.count == 1) + self.fields.len() - known
    }

    fn declaration(self, name: String) -> Option<Declaration> {
        let numbered = |count| (1..=count).map(|position| format!("arg{position}")).collect();
        let named = |names: &[&str]| Parameters::Positional(names.iter().map(|&name| name.into()).collect());
        let parameters = match (name.as_str(), &Vec::from_iter(self.lengths)[..]) {
            (_, &[count]) if self.is_fact => Parameters::Columns(numbered(count), 0),
            // A keyed fact may be retracted by its key alone.
            (_, &[key, count]) if self.is_fact => Parameters::Columns(numbered(count), count - key),
            // Among an action's objects, a list is a garbled call, which is to be denied.
            (_, lengths) if self.records > 0 && (lengths.is_empty() || self.is_action) => Parameters::Fields(
                self.fields.into_iter().map(|(field, count)| (field, count == self.records)).collect(),
            ),
            ("user_message" | "agent_message", [1]) => named(&["text"]),
            ("result", [3]) => named(&["tool", "args", "output"]),
            ("failure", [3]) => named(&["tool", "args", "text"]),
            (_, &[count]) if self.records == 0 => Parameters::Positional(numbered(count)),
            _ => {
                print_to_stderr(format_args!("warning: \"{}\" is left out, as its arguments vary", clipped(&name, 60)));
                return None;
            }
        };
        let about = format!("Seen {}.", counted(self.count, "time"));
        Some(Declaration { is_action: self.is_action && !self.is_fact, name, about, parameters })
    }
}

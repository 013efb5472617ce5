//! Declares the events, actions and facts that a trace contains.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use scruple::{Args, InputKind, Value};

use super::{Declaration, Parameters};
use crate::Failure;
use crate::terminal::{clipped, counted, print_to_stderr};
use crate::trace::{self, Flags};

/// How many names and fields, together, a trace may have.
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
    let (mut reader, _) = trace::open(path, flags, None)?;
    let mut all = BTreeMap::<String, Uses>::new();
    let mut names = 0;
    while let Some(input) = reader.next().transpose()? {
        for (kind, name, args) in input.parts() {
            names += all.entry(name.into()).or_default().add(kind, args);
        }
        if names > MAX_NAMES {
            return Err(reader.error(format_args!("the trace has over {MAX_NAMES} names and fields")).into());
        }
    }
    if all.is_empty() {
        return Err(Failure::Unusable(format!("{} has nothing to declare", path.display())));
    }
    Ok(all.into_iter().filter_map(|(name, uses)| uses.declaration(name)).collect())
}

impl Uses {
    /// Gives the number of names and fields that were new.
    fn add(&mut self, kind: InputKind, args: &Args) -> usize {
        let known = self.fields.len();
        self.count += 1;
        self.is_action |= kind == InputKind::Attempt;
        self.is_fact |= matches!(kind, InputKind::Assert | InputKind::Retract);
        match args.to_value() {
            Value::Record(record) if !self.is_fact => {
                self.records += 1;
                for (field, _) in record.iter() {
                    *self.fields.entry(field.as_str().into()).or_default() += 1;
                }
            }
            _ => _ = self.lengths.insert(args.values().len()),
        }
        usize::from(self.count == 1) + self.fields.len() - known
    }

    /// `None`, with a warning, if no one declaration fits all the uses.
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

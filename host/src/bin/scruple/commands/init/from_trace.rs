//! Declares the events, actions and facts that a trace contains, with the types of its values.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use scruple::{Args, InputKind, Value};

use super::seen::{Fields, MAX_NESTED_FIELDS, Seen};
use super::types::Field;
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
    /// It comes from a chat log, whose reader can give a result in either form.
    is_from_chat: bool,
    /// Of the arguments that were an object.
    fields: Fields,
    /// Of the arguments that were a list, at each position.
    columns: Vec<Seen>,
    /// The lengths of the lists of arguments.
    lengths: BTreeSet<usize>,
}

pub fn declarations(path: &Path, flags: &Flags) -> Result<Vec<Declaration>, Failure> {
    let (mut reader, _) = trace::open(path, flags, None)?;
    let mut all = BTreeMap::<String, Uses>::new();
    let mut names = 0;
    let mut room = MAX_NESTED_FIELDS;
    while let Some(input) = reader.next().transpose()? {
        for (kind, name, args) in input.parts() {
            let uses = all.entry(name.into()).or_default();
            uses.is_from_chat = reader.message().is_some();
            names += uses.add(kind, args, &mut room);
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
    /// Gives the number of names, fields and positions that were new.
    fn add(&mut self, kind: InputKind, args: &Args, room: &mut usize) -> usize {
        let known = self.fields.by_name.len() + self.columns.len();
        self.count += 1;
        self.is_action |= kind == InputKind::Attempt;
        self.is_fact |= matches!(kind, InputKind::Assert | InputKind::Retract);
        match args.to_value() {
            Value::Record(record) if !self.is_fact => self.fields.add(&record, 1, room),
            _ => {
                let values = args.values();
                self.lengths.insert(values.len());
                self.columns.resize_with(values.len().max(self.columns.len()), Seen::default);
                for (column, value) in self.columns.iter_mut().zip(values) {
                    column.add(value, 1, room);
                }
            }
        }
        usize::from(self.count == 1) + self.fields.by_name.len() + self.columns.len() - known
    }

    /// `None`, with a warning, if no one declaration fits all the uses.
    fn declaration(self, name: String) -> Option<Declaration> {
        let Uses { count, is_action, is_fact, is_from_chat, fields, columns, lengths } = self;
        let mut columns: Vec<Field> =
            columns.into_iter().zip(1..).map(|(seen, at)| seen.argument(&format!("arg{at}"))).collect();
        // What tools are given and return differs from one to the next, so a trace says little of it.
        let outcome = |last| Parameters::Positional(["tool", "args", last].map(Field::untyped).into());
        let is_result = fields.by_name.keys().eq(["args", "data", "text", "tool"]) && fields.is_always_complete();
        let parameters = match (name.as_str(), &Vec::from_iter(lengths)[..]) {
            (_, [_]) if is_fact => Parameters::Columns(columns, 0),
            // A keyed fact may be retracted by its key alone.
            (_, &[key, count]) if is_fact => Parameters::Columns(columns, count - key),
            ("result", lengths) if !is_action && (is_from_chat || is_result && lengths.is_empty()) => {
                Parameters::of_result()
            }
            // Among an action's objects, a list is a garbled call, which is to be denied.
            (_, lengths) if fields.records > 0 && (lengths.is_empty() || is_action) => {
                Parameters::Fields(fields.declared())
            }
            ("user_message" | "agent_message", [1]) if fields.records == 0 => {
                columns[0].name = "text".into();
                Parameters::Positional(columns)
            }
            ("result", [3]) => outcome("output"),
            ("failure", [3]) => outcome("text"),
            (_, [_]) if fields.records == 0 => Parameters::Positional(columns),
            _ => {
                print_to_stderr(format_args!("warning: \"{}\" is left out, as its arguments vary", clipped(&name, 60)));
                return None;
            }
        };
        let about = format!("Seen {}.", counted(count, "time"));
        Some(Declaration { is_action: is_action && !is_fact, name, about, parameters })
    }
}

//! Changes the values in an agent's facts and history where they lie, for a policy that stores them differently.

use std::collections::BTreeMap;

use super::Agent;
use crate::input::{Args, Atom};
use crate::lang::ir::{ANY, DENIED, FactId, StreamId};
use crate::monitor::program::{Outcome, Program};
use crate::monitor::solve::as_record;
use crate::monitor::state::{Log, Relation};
use crate::value::{Tuple, Value};

impl Agent {
    /// Has `in_fact` revise each tuple but the initial ones, and `in_event` each event that is kept. Both return whether
    /// they changed it. Between steps only.
    pub fn revise_rows(
        &mut self,
        program: &Program,
        in_fact: impl Fn(FactId, &mut [Value]) -> bool,
        in_event: impl Fn(&mut Atom, Outcome) -> bool,
    ) {
        self.recent.revise(&program.settings, |event| {
            in_event(&mut event.atom, if event.was_denied { Outcome::Denied } else { Outcome::Happened });
        });
        for (fact, layout) in program.facts.iter().enumerate() {
            let Some(Relation { table, .. }) = self.world.facts.get(fact) else { continue };
            let mut tuples: Vec<Tuple> = table.all().map(|row| table[row].tuple.clone()).collect();
            let initial = &layout.initial.table;
            let mut has_changed = false;
            for tuple in &mut tuples {
                // An initial fact is in the policy's text anyway, and a reload must know it again.
                let is_initial = initial.find(&tuple[..layout.key]).is_some_and(|row| initial[row].tuple == *tuple);
                has_changed |= !is_initial && in_fact(fact, tuple);
            }
            if has_changed {
                self.world.facts.put(fact, Relation::of(layout, tuples.into_iter()).into());
            }
        }
        for (stream, layout) in program.logs.iter().enumerate() {
            let Some(log) = self.world.logs.get(stream) else { continue };
            let mut kept: BTreeMap<_, _> = log.kept().map(|found| (found.number, found.clone())).collect();
            let mut has_changed = false;
            for found in kept.values_mut() {
                has_changed |= revise_occurrence(program, stream, &mut found.args, &in_event);
            }
            if has_changed {
                self.world.logs.put(stream, Log::of(layout, kept.into_values(), log.lost).into());
            }
        }
        self.world.recount(program);
    }
}

/// Returns whether that changed it.
fn revise_occurrence(
    program: &Program,
    stream: StreamId,
    args: &mut Tuple,
    revise: impl Fn(&mut Atom, Outcome) -> bool,
) -> bool {
    if !matches!(stream, ANY | DENIED) {
        let name = program.rules.streams[stream].name.clone();
        let mut atom = Atom { name, args: Args { values: std::mem::take(args), named: false } };
        let has_changed = revise(&mut atom, Outcome::Happened);
        *args = atom.args.values;
        return has_changed;
    }
    let Some(mut atom) = args.first().and_then(from_record) else { return false };
    let has_changed = revise(&mut atom, if stream == ANY { Outcome::Happened } else { Outcome::Denied });
    if has_changed {
        *args = Tuple::One([as_record(&atom)]);
    }
    has_changed
}

/// The reverse of [`as_record`].
fn from_record(value: &Value) -> Option<Atom> {
    let Value::Record(record) = value else { return None };
    let args = match record.get("args").filter(|_| record.iter().len() == 2)? {
        Value::List(items) => Args::from(items.to_vec()),
        Value::Record(fields) => Args::from(fields.clone()),
        _ => return None,
    };
    Some(Atom { name: record.get("name")?.as_str()?.into(), args })
}

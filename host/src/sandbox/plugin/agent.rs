//! An agent made of inputs alone, for a plugin to read when there is no policy to declare anything.

use std::collections::BTreeSet;

use crate::{
    input::{Atom, Body, Input, Verb},
    lang::ir::Pat,
    monitor::{
        pattern_terms,
        plugins::{AgentView, PluginPattern, RowVisitor},
    },
    value::{Text, Time, Value},
};

pub(super) struct MadeUpAgent<'a> {
    now: Time,
    facts: BTreeSet<(&'a str, &'a [Value])>,
    /// Oldest first.
    past: Vec<(&'a str, &'a [Value], Time)>,
}

impl<'a> MadeUpAgent<'a> {
    /// An attempt counts as done.
    pub fn new(inputs: &'a [Input]) -> Result<Self, String> {
        let mut agent = MadeUpAgent { now: Time::from_nanos(0), facts: BTreeSet::new(), past: Vec::new() };
        for input in inputs {
            agent.now = input.time.unwrap_or(agent.now);
            match &input.body {
                Body::Attempt(atom) => agent.apply(Verb::Event, atom)?,
                Body::One(verb, atom) => agent.apply(*verb, atom)?,
                Body::All(parts) => parts.iter().try_for_each(|(verb, atom)| agent.apply(*verb, atom))?,
                Body::End => {
                    agent.facts.clear();
                    agent.past.clear();
                }
                _ => {}
            }
        }
        Ok(agent)
    }

    fn apply(&mut self, verb: Verb, atom: &'a Atom) -> Result<(), String> {
        let name = atom.name.as_str();
        let args = atom.args.values();
        args.iter().try_for_each(|arg| arg.measure().map(drop))?;
        match verb {
            Verb::Event => self.past.push((name, args, self.now)),
            Verb::Assert => _ = self.facts.insert((name, args)),
            Verb::Retract => _ = self.facts.remove(&(name, args)),
        }
        Ok(())
    }
}

impl AgentView for MadeUpAgent<'_> {
    fn facts(&self, matching: &PluginPattern, visit: RowVisitor<'_>) -> Result<u64, String> {
        scan(self.facts.iter().map(|&(name, args)| (name, args, self.now)), matching, visit)
    }

    fn past(&self, matching: &PluginPattern, visit: RowVisitor<'_>) -> Result<u64, String> {
        scan(self.past.iter().rev().copied(), matching, visit)
    }
}

fn scan<'a>(
    rows: impl Iterator<Item = (&'a str, &'a [Value], Time)>,
    matching: &PluginPattern,
    visit: RowVisitor<'_>,
) -> Result<u64, String> {
    let mut looked_at = 0;
    for (_, args, at) in rows.filter(|(name, ..)| *name == Text::as_str(&matching.name)) {
        looked_at += 1;
        if Pat::all_match(&pattern_terms(matching, args.len())?, args, &mut []) && visit(args, at).is_break() {
            break;
        }
    }
    Ok(looked_at)
}

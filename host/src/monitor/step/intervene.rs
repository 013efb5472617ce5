//! The start of a step under a policy that asks or rewrites: from the input to what is recorded of it.
//!
//! Like the gate's decision, none of this is worked out again in recovery. A journal has the input in its last form,
//! and the [`Ruling`] on asks.

use std::sync::Arc;

use super::rewrites::{Change, Halt, Rewrites};
use super::{Run, gate};
use crate::input::{Atom, Body, Reply, Verb};
use crate::lang::ir::{AskEvent, StreamId};
use crate::monitor::admit::Happening;
use crate::monitor::agent::Ruling;
use crate::output::{Kind, Note, Reason, Subject};
use crate::value::{Record, Text, Tuple, Value};

/// What a withheld event has in place of text.
const WITHHELD: &str = "[withheld]";

/// Whether the input may be rewritten.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Rewriting {
    #[default]
    Unpromised,
    Promised,
    /// It comes from a journal, and has been.
    Done,
}

/// What asks and rewrites need to know of one input, and what they leave for the engine.
#[derive(Default)]
pub(crate) struct Intervention<'t> {
    pub rewriting: Rewriting,
    /// The input's time is that of the engine's clock.
    pub is_live: bool,
    /// Gives how many asks earlier agents of this name have raised.
    pub earlier_asks: Option<&'t dyn Fn() -> Result<u64, String>>,
    /// In recovery, it starts with the ruling of the first time.
    pub aftermath: Option<Box<Aftermath>>,
}

/// What a store must know of a step besides its input and outputs.
#[derive(Default)]
pub(crate) struct Aftermath {
    /// The input as it was recorded, if that is not as it came.
    pub rewritten: Option<Body>,
    /// How many outputs came from rewrites.
    pub outputs: usize,
    pub ruling: Option<Ruling>,
    /// An ask was raised or answered.
    pub changes_index: bool,
}

impl Intervention<'_> {
    fn aftermath(&mut self) -> &mut Aftermath {
        self.aftermath.get_or_insert_default()
    }
}

impl Run<'_> {
    #[inline(never)]
    pub(super) fn intervene_in_attempt(
        &mut self,
        stream: StreamId,
        atom: &mut Atom,
        intervention: &mut Intervention<'_>,
    ) {
        let program = self.context.program;
        let misfit = gate::misfit(program, stream, atom);
        let is_observed = self.context.observe && misfit.is_none();
        let (denial, ruling) = match self.context.decided {
            Some(is_allowed) => ((!is_allowed).then(Box::default), intervention.aftermath().ruling.take()),
            None if misfit.is_some() => (misfit, None),
            None => self.unrecorded(|run| match run.rewrite_attempt(stream, atom, intervention) {
                Some(denial) => (Some(denial), None),
                None => run.gate().ruling(stream, atom, intervention),
            }),
        };
        let is_allowed = denial.is_none();
        self.reporter.decision(&self.agent.world, atom, denial);
        let waits = ruling.is_some_and(|ruling| self.follow_ruling(ruling, intervention));
        // An attempt that waits is not yet done or denied. It counts as one of those when it is made again.
        if !is_allowed && !waits {
            self.recorder().denial(&mut atom.clone());
        }
        if is_allowed || is_observed {
            self.recorder().event(stream, atom);
        }
        self.scratch.workspace.refill_after_decision(&program.settings.limits);
    }

    /// Returns whether the attempt waits for a person.
    fn follow_ruling(&mut self, ruling: Ruling, intervention: &mut Intervention<'_>) -> bool {
        let now = self.agent.clock();
        self.agent.asks.get_or_insert_default().apply(&ruling, now, self.context.program.settings.approval_lasts);
        let waits_on = match &ruling {
            Ruling::Raised(_, ask) => Some(Text::from(ask.id.as_str())),
            Ruling::Waits(id) => Some(id.as_str().into()),
            Ruling::Used(_) | Ruling::Told(_) => None,
        };
        let waits = waits_on.is_some();
        self.reporter.note(Note { ask: waits_on, ..Note::default() });
        if let Ruling::Raised(_, ask) = &ruling
            && let Some(waiting) = ask.waiting()
        {
            self.record_ask_event(AskEvent::Asked, &ask.id, waiting.action(), None);
            intervention.aftermath().changes_index = true;
        }
        intervention.aftermath().ruling = Some(ruling);
        waits
    }

    /// A person's answer.
    #[cold]
    pub(super) fn reply(&mut self, reply: &Reply, intervention: &mut Intervention<'_>) {
        let now = self.agent.clock();
        let lasts = self.context.program.settings.approval_lasts;
        let Some(action) = self.agent.asks.as_mut().and_then(|asks| asks.answer(reply, now, lasts)) else { return };
        let (kind, event) =
            if reply.approves { (Kind::Approved, AskEvent::Approved) } else { (Kind::Refused, AskEvent::Refused) };
        self.reporter.emit(&self.agent.world, kind, None, Subject::Action(action.clone()), None);
        self.reporter.note(Note { ask: Some(reply.ask.clone()), by: reply.by.clone(), ..Note::default() });
        self.record_ask_event(event, &reply.ask, action, Some(reply.by.clone().map_or(Value::Null, Value::from)));
        intervention.aftermath().changes_index = true;
    }

    fn record_ask_event(&mut self, event: AskEvent, id: &str, action: Atom, by: Option<Value>) {
        let rules = &self.context.program.rules;
        let Some(stream) = rules.ask_events[event as usize] else { return };
        let fields = [("id", id.into()), ("name", action.name.into()), ("args", action.args.to_value())];
        let fields: Record = fields.into_iter().chain(by.map(|by| ("by", by))).collect();
        self.recorder().ask_event(stream, &mut Atom { name: rules.streams[stream].name.clone(), args: fields.into() });
    }

    /// Why the attempt is denied, if a rewrite fails or may not be made.
    fn rewrite_attempt(
        &mut self,
        stream: StreamId,
        atom: &mut Atom,
        intervention: &mut Intervention<'_>,
    ) -> Option<Box<Reason>> {
        if intervention.rewriting != Rewriting::Promised {
            return self.gate().denial_for_rewrite(stream, atom, UNPROMISED);
        }
        let Rewrites { changes, halt } = self.gate().rewrite(stream, atom, true);
        if !changes.is_empty() {
            intervention.aftermath().rewritten = Some(Body::Attempt(atom.clone()));
            intervention.aftermath().outputs += changes.len();
        }
        for change in changes {
            self.report_change(change, None);
        }
        halt.map(|halt| halt.into_denial(self.context.program))
    }

    #[inline(never)]
    pub(super) fn intervene_in_event(
        &mut self,
        stream: StreamId,
        atom: &mut Atom,
        intervention: &mut Intervention<'_>,
    ) {
        if self.rewrite_event(stream, atom, None, intervention) {
            intervention.aftermath().rewritten = Some(Body::One(Verb::Event, atom.clone()));
        }
        self.scratch.workspace.refill_after_decision(&self.context.program.settings.limits);
        self.recorder().event(stream, atom);
    }

    /// Every part is rewritten before any is recorded.
    #[inline(never)]
    pub(super) fn intervene_in_parts(
        &mut self,
        mut parts: Vec<(Happening, &mut Atom)>,
        intervention: &mut Intervention<'_>,
    ) {
        let mut has_changed = false;
        for (part, (happening, atom)) in parts.iter_mut().enumerate() {
            if let Happening::Event(stream) = *happening {
                has_changed |= self.rewrite_event(stream, atom, Some(part), intervention);
            }
        }
        if has_changed {
            let parts = parts.iter().map(|(happening, atom)| (happening.verb(), (**atom).clone()));
            intervention.aftermath().rewritten = Some(Body::All(parts.collect()));
        }
        self.scratch.workspace.refill_after_decision(&self.context.program.settings.limits);
        for (happening, atom) in parts {
            self.recorder().happening(happening, atom);
        }
    }

    /// Returns whether that changed it.
    fn rewrite_event(
        &mut self,
        stream: StreamId,
        atom: &mut Atom,
        part: Option<usize>,
        intervention: &mut Intervention<'_>,
    ) -> bool {
        match intervention.rewriting {
            Rewriting::Done => return false,
            Rewriting::Unpromised => {
                for Halt { rule, reason } in
                    self.unrecorded(|run| run.gate().unmade_rewrites(stream, atom, UNPROMISED, false))
                {
                    let subject = Subject::Instance { names: Arc::default(), values: Tuple::new(), opened: None };
                    self.reporter.emit(&self.agent.world, Kind::Violated, Some(rule), subject, Some(reason));
                    self.reporter.note(Note { part, ..Note::default() });
                    intervention.aftermath().outputs += 1;
                }
                return false;
            }
            Rewriting::Promised => {}
        }
        let Rewrites { changes, halt } = self.unrecorded(|run| run.gate().rewrite(stream, atom, false));
        if let Some(halt) = halt {
            self.withhold(stream, atom, halt, part);
            intervention.aftermath().outputs += 2;
            return true;
        }
        let Some(changed) = changes.last().map(|last| last.changed.clone()) else { return false };
        intervention.aftermath().outputs += changes.len();
        // A form on the way might show what a later rule masks, so each output has the last.
        for change in changes {
            self.report_change(Change { form: atom.clone(), changed: changed.clone(), ..change }, part);
        }
        true
    }

    fn report_change(&mut self, Change { rule, reason, form, changed }: Change, part: Option<usize>) {
        self.reporter.emit(&self.agent.world, Kind::Rewritten, Some(rule), Subject::Action(form), Some(reason));
        self.reporter.note(Note { part, changed, ..Note::default() });
    }

    /// The host gets none of the event. The history still gets it, for the rules that must know that it came, but
    /// without the arguments that rewrites are there to change.
    #[cold]
    fn withhold(&mut self, stream: StreamId, atom: &mut Atom, Halt { rule, reason }: Halt, part: Option<usize>) {
        let world = &self.agent.world;
        let mut shown = atom.clone();
        shown.args.replace_each(blank);
        self.reporter.emit(world, Kind::Error, Some(rule), Subject::None, Some(reason.clone()));
        self.reporter.emit(world, Kind::Rewritten, Some(rule), Subject::Action(shown), Some(reason));
        self.reporter.note(Note { part, is_withheld: true, ..Note::default() });

        let rules = &self.context.program.rules;
        for place in rules.rewritten_places(stream) {
            let Some(value) = atom.args.get(place).cloned() else { continue };
            atom.args.set(place, blank(&value));
            if rules.streams[stream].misfit(atom.args.values()).is_some() {
                atom.args.set(place, value);
            }
        }
    }

    /// Runs `judge` with the plugins whose calls a journal does not keep.
    fn unrecorded<T>(&mut self, judge: impl FnOnce(&mut Self) -> T) -> T {
        let plugins = std::mem::replace(&mut self.context.plugins, self.context.unrecorded_plugins);
        let judgement = judge(self);
        self.context.plugins = plugins;
        judgement
    }
}

const UNPROMISED: &str = "the input is not `rewritable`";

fn blank(value: &Value) -> Value {
    if value.as_str().is_some() { WITHHELD.into() } else { Value::Null }
}

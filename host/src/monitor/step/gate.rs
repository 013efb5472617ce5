//! Decides whether an action may be taken. Whatever cannot be decided is denied.

use smallvec::SmallVec;

use super::{Admitted, Run, act};
use crate::input::Atom;
use crate::lang::ir::{ANY, DENIED, Pat, RuleBody, RuleId, StreamId, Trigger};
use crate::monitor::solve::Solved;
use crate::output::{Kind, Reason, Subject};
use crate::value::{Call, Time, Value};

/// An action at the gate.
pub(super) struct Request<'r> {
    pub atom: &'r Atom,
    act: std::cell::OnceCell<Value>,
}

impl Request<'_> {
    /// The arguments that a pattern on `stream` sees.
    #[inline]
    pub fn args_for(&self, stream: StreamId) -> &[Value] {
        if stream == ANY {
            std::slice::from_ref(self.act.get_or_init(|| act(self.atom)))
        } else {
            self.atom.args.values()
        }
    }

    pub fn call(&self) -> Call<'_> {
        Call(&self.atom.name, self.atom.args.values())
    }
}

/// The rules that deny an action, each with its reason.
pub(super) type Objections = SmallVec<[(RuleId, Reason); 1]>;

impl Run<'_> {
    /// An attempt by the agent.
    #[inline]
    pub(super) fn attempt(&mut self, stream: StreamId, atom: &mut Atom) {
        let misfit = self.misfit(stream, atom);
        let is_recordable = misfit.is_none();
        let denial = match self.host.decided {
            Some(is_allowed) => (!is_allowed).then(Box::default),
            None => misfit.or_else(|| self.objections(stream, atom)),
        };
        let is_allowed = denial.is_none();
        self.decide(atom, denial);
        if is_allowed {
            self.record(stream, atom);
        } else if self.host.observe && is_recordable {
            self.record_denial(&mut atom.clone());
            self.record(stream, atom);
        } else {
            self.record_denial(atom);
        }
    }

    #[cold]
    pub(super) fn deny_garbled(&mut self, atom: &mut Atom) {
        let why = "the arguments are not a valid JSON object".into();
        self.decide(atom, Some(Reason { why, ..Reason::default() }.into()));
        self.record_denial(atom);
    }

    /// Judges again an attempt that was recorded at `time`. It leaves the history, so this is for a copy of the agent.
    pub fn reconsider(&mut self, input: Admitted<'_>, time: Time) {
        let Admitted::Attempt(stream, atom) = input else { return };
        if stream != ANY {
            self.agent.world.forget(self.program, stream, atom.args.values(), time);
        }
        self.agent.world.forget(self.program, ANY, &[act(atom)], time);
        self.refill_work();
        let denial = self.misfit(stream, atom).or_else(|| self.objections(stream, atom));
        self.decide(atom, denial);
    }

    #[inline(always)]
    fn decide(&mut self, atom: &Atom, denial: Option<Box<Reason>>) {
        let kind = if denial.is_none() { Kind::Allowed } else { Kind::Denied };
        self.emit(kind, None, Subject::Action(atom.clone()), denial);
        self.outputs.last_mut().into_iter().for_each(|output| output.is_decision = true);
    }

    /// A `do`. Returns whether it was allowed.
    pub(super) fn act(&mut self, stream: StreamId, atom: &mut Atom, rule: Option<RuleId>) -> bool {
        self.again = true;
        self.scratch.bench.machine.work -= super::ACTION_WORK;
        if let Some(reason) = self.misfit(stream, atom).or_else(|| self.objections(stream, atom)) {
            self.emit(Kind::Denied, None, Subject::Action(atom.clone()), Some(reason));
            self.record_denial(atom);
            return false;
        }
        self.emit(Kind::Do, rule, Subject::Action(atom.clone()), None);
        self.record(stream, atom);
        true
    }

    #[inline]
    fn misfit(&self, stream: StreamId, atom: &Atom) -> Option<Box<Reason>> {
        let why = match stream {
            ANY => return None,
            DENIED => "`denied` is a built-in event, not an action".into(),
            _ => self.program.rules.streams[stream].misfit(atom.args.values())?,
        };
        Some(Reason { why, ..Reason::default() }.into())
    }

    fn objections(&mut self, stream: StreamId, atom: &Atom) -> Option<Box<Reason>> {
        if let Some(why) = self.limit_passed() {
            return Some(Reason { why, ..Reason::default() }.into());
        }
        let program = self.program;
        let request = Request { atom, act: Default::default() };
        let mut objections = Objections::new();
        let mut unmet = SmallVec::<[_; 4]>::new();
        let mut is_allowed = false;
        for &rule in program.routes[stream].gates.select(atom.args.values()) {
            let RuleBody::Gate { allows, trigger } = &program.rules.rules[rule].body else { continue };
            if *allows && is_allowed {
                continue;
            }
            self.scratch.bench.reason = None;
            let outcome = self.test(trigger, &request).inspect(|_| self.note_applied(rule));
            match (outcome, allows) {
                (None, _) | (Some(Ok(false)), false) => {}
                (Some(Ok(true)), true) => is_allowed = true,
                (Some(outcome), true) => unmet.push((rule, &**trigger, outcome, self.scratch.bench.reason.take())),
                (Some(outcome), false) => objections.push((rule, self.explain_gate(rule, trigger, &request, outcome))),
            }
        }
        self.blocks_against(stream, &request, &mut objections);
        let is_unlisted = !is_allowed && unmet.is_empty() && program.settings.deny_by_default;
        for (rule, trigger, outcome, plugin_reason) in unmet.into_iter().filter(|_| !is_allowed) {
            self.scratch.bench.reason = plugin_reason;
            objections.push((rule, self.explain_gate(rule, trigger, &request, outcome)));
        }
        (is_unlisted || !objections.is_empty()).then(|| self.combine(objections, is_unlisted.then_some(&request)))
    }

    /// The truth of a trigger's condition, if its pattern matches. Its inputs are loaded.
    #[inline]
    pub(super) fn test(&mut self, trigger: &Trigger, request: &Request<'_>) -> Option<Solved<bool>> {
        if !Pat::all_match(&trigger.args, request.args_for(trigger.stream), &mut self.scratch.slots) {
            return None;
        }
        self.scratch.bench.matched = !trigger.guarded;
        let outcome = self.holds(self.program.start(&trigger.query));
        (self.scratch.bench.matched || outcome.is_err()).then_some(outcome)
    }

    fn combine(&self, mut objections: Objections, unlisted: Option<&Request<'_>>) -> Box<Reason> {
        objections.sort_by_key(|(rule, _)| *rule);
        objections.dedup_by_key(|(rule, _)| *rule);
        let mut whole = Box::<Reason>::default();
        let by_default = unlisted.map(|request| {
            (
                None,
                Reason {
                    why: format!("no rule allows {}, and the default is to deny", request.call()),
                    ..Reason::default()
                },
            )
        });
        for (rule, mut reason) in objections.into_iter().map(|(rule, reason)| (Some(rule), reason)).chain(by_default) {
            whole.rules.extend(rule.map(|rule| self.program.rules.rules[rule].name.clone()));
            whole.proof.append(&mut reason.proof);
            if whole.why.is_empty() {
                whole.why = reason.why;
            } else {
                whole.why.extend(["; ", &reason.why]);
            }
        }
        whole
    }
}

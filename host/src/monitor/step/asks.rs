//! Decides whether an attempt that nothing denies must wait for a person, or has had their answer.

use super::Intervention;
use super::gate::{Gate, Objections, combine, object};
use super::request::Request;
use crate::input::Atom;
use crate::lang::ir::{ANY, RuleBody, StreamId};
use crate::monitor::agent::{Asks, HeldAsk, Ruling, Standing, WaitingAction, ask_id, digest_of};
use crate::output::Reason;

/// What the `ask` rules say of an action.
enum Asking {
    No,
    Yes(Box<Reason>),
    /// The condition of one is an error.
    Undecided(Box<Reason>),
}

impl<'r> Gate<'r> {
    /// Why the attempt is denied, if it is, and what that means for the agent's asks. It must be no misfit.
    pub fn ruling(
        &mut self,
        stream: StreamId,
        atom: &Atom,
        intervention: &Intervention<'_>,
    ) -> (Option<Box<Reason>>, Option<Ruling>) {
        if let Some(denial) = self.objections(stream, atom) {
            return (Some(denial), None);
        }
        let reason = match self.asking(stream, atom) {
            Asking::No => None,
            Asking::Yes(reason) => Some(reason),
            Asking::Undecided(denial) => return (Some(denial), None),
        };
        let earlier = self.open_ask(atom).map(|ask| (ask, &ask.standing));
        match (earlier, reason) {
            (Some((ask, Standing::Approved { .. })), _) => (None, Some(Ruling::Used(ask.id.clone()))),
            (Some((ask, Standing::Refused { by, .. })), _) => {
                let why = format!("this was refused by {}", by.as_deref().unwrap_or("a person"));
                let rules = ask.rules.iter().map(|rule| rule.as_str().into()).collect();
                (Some(Reason { why, rules, ..Reason::default() }.into()), Some(Ruling::Told(ask.id.clone())))
            }
            (_, None) => (None, None),
            (Some((ask, _)), Some(reason)) => (Some(reason), Some(Ruling::Waits(ask.id.clone()))),
            (None, Some(mut reason)) => match self.raise(stream, atom, &reason, intervention) {
                Ok(raised) => (Some(reason), Some(raised)),
                Err(obstacle) => {
                    reason.why.extend(["; nobody can be asked: ", &obstacle]);
                    (Some(reason), None)
                }
            },
        }
    }

    /// As [`denial`](Gate::denial), under a policy that asks or rewrites.
    #[inline(never)]
    pub(super) fn denial_as_it_is(&mut self, stream: StreamId, atom: &Atom) -> Option<Box<Reason>> {
        let denial = self.denial_for_rewrite(stream, atom, "this action cannot be rewritten");
        denial.or_else(|| self.objections(stream, atom)).or_else(|| match self.asking(stream, atom) {
            Asking::No => None,
            Asking::Undecided(denial) => Some(denial),
            Asking::Yes(mut reason) => {
                reason.why.push_str("; this action cannot wait for a person");
                Some(reason)
            }
        })
    }

    fn asking(&mut self, stream: StreamId, atom: &Atom) -> Asking {
        let evaluator = &mut self.evaluator;
        let program = evaluator.program;
        let request = Request::new(atom);
        let mut asks = Objections::new();
        let mut errors = Objections::new();
        for &rule in program.routes[stream].asks.select(atom.args.values()) {
            evaluator.workspace.charge(1);
            let RuleBody::Gate { trigger, .. } = &program.rules.rules[rule].body else { continue };
            evaluator.workspace.set_plugin_reason(None);
            let Some(outcome) = evaluator.test(trigger, request.args_for(trigger.stream)) else { continue };
            evaluator.context.note_applied(rule);
            let list = match outcome {
                Ok(false) => continue,
                Ok(true) => &mut asks,
                Err(_) => &mut errors,
            };
            object(list, evaluator, rule, |explainer| explainer.gate(trigger, &request, outcome));
        }
        match (errors.is_empty(), asks.is_empty()) {
            (false, _) => Asking::Undecided(combine(program, errors)),
            (true, false) => Asking::Yes(combine(program, asks)),
            (true, true) => Asking::No,
        }
    }

    /// The ask for this very action that waits, or whose answer still stands.
    fn open_ask(&self, atom: &Atom) -> Option<&'r HeldAsk> {
        let mut open = self.agent.asks.as_ref()?.open(self.agent.clock()).peekable();
        open.peek()?;
        let digest = digest_of(atom);
        open.find(|ask| ask.digest == digest)
    }

    fn raise(
        &self,
        stream: StreamId,
        atom: &Atom,
        reason: &Reason,
        intervention: &Intervention<'_>,
    ) -> Result<Ruling, String> {
        let agent = self.agent;
        let waiting = WaitingAction::new(
            self.evaluator.program,
            atom.clone(),
            reason.why.clone(),
            agent.clock(),
            intervention.is_live,
        );
        // Nobody need answer an observer, so there the oldest asks make way.
        let none = Asks::default();
        let others = agent.asks.as_deref().filter(|_| !self.evaluator.context.observe).unwrap_or(&none);
        if let Some(obstacle) = others.lack_of_room(&waiting) {
            return Err(obstacle);
        }
        let earlier = match &agent.asks {
            Some(asks) => asks.raised(),
            None => intervention.earlier_asks.map_or(Ok(0), |count| count())?,
        };
        let number = earlier.saturating_add(1);
        let digest = digest_of(atom);
        let ask = HeldAsk {
            id: ask_id(&agent.name, number, &digest),
            digest,
            declared: (stream != ANY).then(|| atom.name.to_string()),
            rules: reason.rules.iter().map(ToString::to_string).collect(),
            standing: Standing::Waiting(waiting),
        };
        Ok(Ruling::Raised(number, ask.into()))
    }
}

//! Decides whether an action may be taken. Whatever cannot be decided is denied.

use smallvec::SmallVec;

use super::blocks;
use super::evaluate::{Evaluator, Workspace};
use super::explain::Explainer;
use super::report::plain_reason;
use super::request::Request;
use crate::input::Atom;
use crate::lang::ir::{ANY, DENIED, RuleBody, RuleId, StreamId};
use crate::monitor::solve::Event;
use crate::monitor::{Agent, Program, StepContext};
use crate::output::Reason;

/// How many objections to one action are put into words.
const MAX_EXPLAINED: usize = 100;
/// What an objection is charged, since it goes into an output.
const OBJECTION_WORK: i64 = 8;

/// The rules that deny an action, each with its reason. That is empty for those that are not put into words.
pub(super) type Objections = SmallVec<[(RuleId, Reason); 1]>;

/// Judges an agent's attempt or a rule's `do`. It only reads the agent: recording the outcome is up to its caller.
pub(super) struct Gate<'r> {
    pub evaluator: Evaluator<'r>,
    pub agent: &'r Agent,
}

impl<'r> Gate<'r> {
    #[inline(always)]
    pub fn new(
        context: &'r StepContext<'r>,
        agent: &'r Agent,
        present: &'r [Event],
        workspace: &'r mut Workspace,
    ) -> Self {
        Gate { evaluator: Evaluator::new(context, &agent.world, present, workspace), agent }
    }

    /// Why an action that can neither be rewritten nor wait for a person is denied, if it is.
    #[inline]
    pub fn denial(&mut self, stream: StreamId, atom: &Atom) -> Option<Box<Reason>> {
        if let Some(misfit) = misfit(self.evaluator.program, stream, atom) {
            return Some(misfit);
        }
        if self.evaluator.program.intervenes {
            return self.denial_as_it_is(stream, atom);
        }
        self.objections(stream, atom)
    }

    /// Why the `allow` and `deny` rules, the blocks or the limits stop an action that is no [`misfit`], if they do.
    pub fn objections(&mut self, stream: StreamId, atom: &Atom) -> Option<Box<Reason>> {
        if let Some(why) = self.limit_passed() {
            return Some(plain_reason(why));
        }
        let evaluator = &mut self.evaluator;
        let program = evaluator.program;
        let route = &program.routes[stream];
        let request = Request::new(atom);
        let mut objections = Objections::new();
        // The `allow` rules whose pattern matched but whose condition did not hold. They object only if none holds.
        let mut unmet = SmallVec::<[_; 4]>::new();
        let mut is_allowed = false;

        for &rule in route.gates.select(atom.args.values()) {
            evaluator.workspace.charge(1);
            let RuleBody::Gate { allows, trigger, .. } = &program.rules.rules[rule].body else { continue };
            if *allows && is_allowed {
                continue;
            }
            evaluator.workspace.set_plugin_reason(None);
            let Some(outcome) = evaluator.test(trigger, request.args_for(trigger.stream)) else { continue };
            evaluator.context.note_applied(rule);
            match (allows, outcome) {
                (true, Ok(true)) => is_allowed = true,
                (true, outcome) => unmet.push((rule, &**trigger, outcome, evaluator.workspace.take_plugin_reason())),
                (false, Ok(false)) => {}
                (false, outcome) => {
                    object(&mut objections, evaluator, rule, |explainer| explainer.gate(trigger, &request, outcome));
                }
            }
        }

        // A plugin may block any action, so the plans for plugins' blocks are on no route.
        let of_plugins = program.rules.blocks.len()..program.blocks.len();
        for plan in route.blocks.select(atom.args.values()).iter().copied().chain(of_plugins) {
            if let Some(table) = self.agent.obligations.blocks.get(plan)
                && let Some(reason) = blocks::objection(evaluator, plan, table, &request)
            {
                object(&mut objections, evaluator, program.blocks[plan].rule, |_| reason);
            }
        }

        let is_unlisted = !is_allowed && unmet.is_empty() && program.settings.deny_by_default;
        if !is_allowed {
            for (rule, trigger, outcome, plugin_reason) in unmet {
                evaluator.workspace.set_plugin_reason(plugin_reason);
                object(&mut objections, evaluator, rule, |explainer| explainer.gate(trigger, &request, outcome));
            }
        }
        if objections.is_empty() && !is_unlisted {
            return None;
        }
        let mut denial = combine(program, objections);
        if is_unlisted {
            append(&mut denial.why, format!("no rule allows {}, and the default is to deny", request.call()));
        }
        Some(denial)
    }

    /// Why the gate must deny whatever the rules say, if it must.
    #[inline]
    fn limit_passed(&self) -> Option<String> {
        let limits = &self.evaluator.program.settings.limits;
        if self.evaluator.workspace.is_out_of_work() {
            return Some(self.evaluator.workspace.why_stopped(limits));
        }
        self.agent.strain.refusal(self.agent.usage(), limits)
    }
}

/// Why an action does not fit its declaration, if it does not.
#[inline]
pub(super) fn misfit(program: &Program, stream: StreamId, atom: &Atom) -> Option<Box<Reason>> {
    let why = match stream {
        ANY => return None,
        DENIED => "`denied` is a built-in event, not an action".into(),
        _ if program.intervenes && program.rules.is_ask_event(stream) => {
            format!("`{}` is a built-in event, not an action", atom.name)
        }
        _ => program.rules.streams[stream].misfit(atom.args.values())?,
    };
    Some(plain_reason(why))
}

/// Adds a rule's objection, in the words of `explain` unless there are many already.
pub(super) fn object<'r>(
    objections: &mut Objections,
    evaluator: &mut Evaluator<'r>,
    rule: RuleId,
    explain: impl FnOnce(&mut Explainer<'_, 'r>) -> Reason,
) {
    evaluator.workspace.charge(OBJECTION_WORK);
    let is_explained = objections.len() < MAX_EXPLAINED;
    let reason = if is_explained { explain(&mut Explainer::new(evaluator, rule)) } else { Reason::default() };
    objections.push((rule, reason));
}

/// One reason from the first objection of each rule, in source order.
pub(super) fn combine(program: &Program, mut objections: Objections) -> Box<Reason> {
    objections.sort_by_key(|(rule, _)| *rule);
    objections.dedup_by_key(|(rule, _)| *rule);
    let mut whole = Box::<Reason>::default();
    let mut unexplained = 0;
    for (rule, mut reason) in objections {
        whole.rules.push(program.rules.rules[rule].name.clone());
        whole.proof.append(&mut reason.proof);
        if reason.why.is_empty() {
            unexplained += 1;
        } else {
            append(&mut whole.why, reason.why);
        }
    }
    if unexplained > 0 {
        append(&mut whole.why, format!("and {unexplained} more, which `rules` lists"));
    }
    whole
}

fn append(why: &mut String, more: String) {
    if why.is_empty() {
        *why = more;
    } else {
        why.extend(["; ", &more]);
    }
}

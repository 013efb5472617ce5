//! Takes one agent through one input: first the timers that are due before it, and then its step.
//!
//! A *step* records what the input says, or asks the gate about an attempt and records the outcome. Rules then
//! respond in *rounds*. In each round the events that have just been recorded are *present*, and:
//!
//! 1. reactions run;
//! 2. each change is followed to the instances that it can affect, which become *stale*;
//! 3. sequences and `for` contexts open and end instances;
//! 4. the instances that are stale or due are checked, and get their verdicts;
//! 5. their countermeasures run.
//!
//! A `do`, or a countermeasure that changes a fact, calls for another round.
//!
//! A policy that asks or rewrites takes a longer way to the first round, which is in [`intervene`].
//!
//! [`Run`] is that order and little else. The work is done by parts, each of which borrows only what it needs for as
//! long as it needs it, so the compiler says who can change what:
//!
//! | Part | Job | Changes in the agent |
//! |---|---|---|
//! | [`Evaluator`] | Answers queries | Nothing |
//! | [`Gate`] | Judges an action | Nothing |
//! | [`Explainer`](explain::Explainer) | Words a reason and its proof | Nothing |
//! | [`Reporter`] | Makes outputs | Nothing |
//! | [`Recorder`] | Records events and facts | The world |
//! | [`Performer`] | Performs effects | The world, and blocks |
//! | [`Scheduler`] | Arranges when an instance is checked | Timers, and the agenda |
//! | [`ChangeTracker`] | Follows changes to instances | Suspects, and as the scheduler |
//! | [`Lifecycle`] | Opens, judges and ends instances, for [`sequences`], [`contexts`] and [`checks`] | Obligations |
//!
//! What changes the world never gives a verdict, and what gives verdicts cannot change the world. They meet in two
//! queues: [`Pending`] carries changes to the rules, and [`Tasks`] carries countermeasures back.
//!
//! Every input takes this path. A part is a few references, made in line, and all buffers are in a [`Scratch`] that is
//! used again, so a usual step allocates only for what it stores or outputs.

mod asks;
mod blocks;
mod checks;
mod clock;
mod contexts;
mod countermeasures;
mod edits;
mod effects;
mod evaluate;
mod explain;
mod gate;
mod grants;
mod intervene;
mod lifecycle;
mod record;
mod reload;
mod report;
mod request;
mod resume;
mod rewrites;
mod schedule;
mod sequences;
mod tasks;
mod timing;
mod watches;

use self::checks::{Cause, Checks};
pub(crate) use self::clock::Pace;
use self::effects::Performer;
use self::evaluate::{Evaluator, Workspace};
use self::gate::Gate;
pub(crate) use self::intervene::{Aftermath, Intervention, Rewriting};
use self::lifecycle::Lifecycle;
use self::record::{Pending, Recorder};
use self::report::{Reporter, plain_reason};
pub(super) use self::resume::resume;
use self::schedule::{Scheduler, Skips};
use self::tasks::Tasks;
use self::watches::ChangeTracker;
use super::admit::{Admitted, Happening};
use super::program::{Outcome, TemporalRule};
use super::solve::{Event, as_record};
use super::state::{Clock, RowId};
use super::{Agent, StepContext};
use crate::input::Atom;
use crate::lang::ir::{ANY, Operator, RuleId, StreamId};
use crate::output::{Kind, Output, Reason};
use crate::value::Time;

const MAX_ROUNDS: usize = 16;

/// Where a round is, which decides the next chance that an instance has to be checked.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// The checks of a step's first round are still to come. The samples that count steps are among them.
    StartOfStep,
    /// Those of a later round, or of a reload, are still to come.
    BeforeChecks,
    /// The checks have begun or are over, or there is no round. An instance must wait for a timer or another round.
    AfterChecks,
}

/// Buffers that any run may use, and that hold nothing of value between runs.
#[derive(Default)]
pub(crate) struct Scratch {
    workspace: Workspace,
    /// The events of the current round.
    present: Vec<Event>,
    pending: Pending,
    checks: Checks,
    tasks: Tasks,
}

#[cfg(test)]
impl Scratch {
    pub fn work_left(&self) -> i64 {
        self.workspace.work_left()
    }
}

/// One agent in use under one version of a policy, for an input, a tick or one side of a reload.
///
/// Between calls of its public methods the agent is whole, and nothing is left in the scratch.
pub(crate) struct Run<'a> {
    context: StepContext<'a>,
    agent: &'a mut Agent,
    scratch: &'a mut Scratch,
    reporter: Reporter<'a>,
    skips: Skips,
}

impl<'a> Run<'a> {
    /// Outputs are appended to `outputs`.
    #[inline]
    pub fn new(
        context: StepContext<'a>,
        agent: &'a mut Agent,
        scratch: &'a mut Scratch,
        outputs: &'a mut Vec<Output>,
    ) -> Self {
        scratch.workspace.prepare(&context);
        // What a reload or a restart did to the world is no work of this run.
        agent.world.take_upkeep();
        Run { context, agent, scratch, reporter: Reporter::new(&context, outputs), skips: Skips::NONE }
    }

    /// Takes the agent through an input at `time`, which must not be before its clock.
    #[inline(always)]
    pub fn take(
        &mut self,
        input: Admitted<'_>,
        time: Time,
        pace: Pace,
        line: Option<u64>,
        intervention: &mut Intervention<'_>,
    ) {
        self.advance(time, pace);
        self.step(input, line, intervention);
    }

    /// Whether a limit of time or work has cut this run short. If so, taking its input again may leave another agent.
    #[inline]
    pub fn was_cut_short(&self) -> bool {
        self.ran_out_of_time() || self.scratch.workspace.has_run_out()
    }

    #[inline]
    fn ran_out_of_time(&self) -> bool {
        self.scratch.workspace.stopwatch().has_cut_short()
    }

    /// Takes a step at the agent's clock. A tick is no step.
    fn step(&mut self, input: Admitted<'_>, line: Option<u64>, intervention: &mut Intervention<'_>) {
        if matches!(input, Admitted::Tick) {
            return;
        }
        let ends = matches!(input, Admitted::End);
        self.begin_step(line);
        let intervenes = self.context.program.intervenes;
        match input {
            Admitted::Attempt(stream, atom) if intervenes || self.agent.has_asked() => {
                self.intervene_in_attempt(stream, atom, intervention);
            }
            Admitted::One(Happening::Event(stream), atom) if intervenes => {
                self.intervene_in_event(stream, atom, intervention)
            }
            Admitted::All(parts) if intervenes => self.intervene_in_parts(parts, intervention),
            Admitted::Reply(reply) => self.reply(reply, intervention),
            Admitted::Attempt(stream, atom) => self.attempt(stream, atom),
            Admitted::Garbled(atom) => self.deny_garbled(atom),
            Admitted::One(happening, atom) => self.recorder().happening(happening, atom),
            Admitted::All(parts) => {
                for (happening, atom) in parts {
                    self.recorder().happening(happening, atom);
                }
            }
            Admitted::Tick | Admitted::End => {}
        }
        self.restart_contexts();
        if self.concerns_rules() {
            self.rounds(0);
        } else {
            shortcut!("no round");
        }
        self.note_strain();
        if ends {
            self.close();
        }
        self.reporter.line = None;
    }

    #[inline(always)]
    fn begin_step(&mut self, line: Option<u64>) {
        self.reporter.line = line;
        let world = &mut self.agent.world;
        world.now.step += 1;
        world.revision += 1;
        world.expire(self.context.program, Clock::Steps, &mut self.scratch.pending.changes);
        self.refill_work();
    }

    #[inline]
    fn attempt(&mut self, stream: StreamId, atom: &mut Atom) {
        let misfit = gate::misfit(self.context.program, stream, atom);
        let fits = misfit.is_none();
        let denial = match self.context.decided {
            Some(is_allowed) => (!is_allowed).then(Box::default),
            None => misfit.or_else(|| self.decide(stream, atom)),
        };
        let is_allowed = denial.is_none();
        self.reporter.decision(&self.agent.world, atom, denial);
        if is_allowed {
            self.recorder().event(stream, atom);
        } else if self.context.observe && fits {
            self.record_observed(stream, atom);
        } else {
            self.recorder().denial(atom);
        }
        // One costly decision must not starve the rules that watch the agent.
        self.scratch.workspace.refill_after_decision(&self.context.program.settings.limits);
    }

    /// Why the rules deny an attempt, if they do. A journal keeps the answer, and not the calls that led to it.
    #[inline(always)]
    fn decide(&mut self, stream: StreamId, atom: &Atom) -> Option<Box<Reason>> {
        let plugins = std::mem::replace(&mut self.context.plugins, self.context.unrecorded_plugins);
        let denial = self.gate().objections(stream, atom);
        self.context.plugins = plugins;
        denial
    }

    /// An observer cannot stop an action, so one that is denied has been taken all the same.
    #[inline(never)]
    fn record_observed(&mut self, stream: StreamId, atom: &mut Atom) {
        self.recorder().denial(&mut atom.clone());
        self.recorder().event(stream, atom);
    }

    #[cold]
    fn deny_garbled(&mut self, atom: &mut Atom) {
        let reason = plain_reason("the arguments are not a valid JSON object".into());
        self.reporter.decision(&self.agent.world, atom, Some(reason));
        self.recorder().denial(atom);
    }

    /// Rules with no `after` get their instances at the agent's first step. After that, watches tell when a `for` has
    /// changed, but for the few that can change at any step.
    #[inline(always)]
    fn restart_contexts(&mut self) {
        let program = self.context.program;
        let rules = if self.agent.world.now.step == 1 { &program.starters } else { &program.volatile_contexts };
        for &rule in rules {
            self.agent.obligations.restart_context(rule);
        }
    }

    /// Whether a round would have anything to do.
    #[inline(always)]
    fn concerns_rules(&self) -> bool {
        let Pending { events, changes, .. } = &self.scratch.pending;
        let obligations = &self.agent.obligations;
        !events.is_empty()
            || !changes.is_empty()
            || !obligations.agenda().is_empty()
            || obligations.schedule.next_due(Clock::Steps) <= self.agent.world.now.step
    }

    /// Runs rounds until nothing is left to do, given that `done` have been run.
    fn rounds(&mut self, done: usize) {
        for number in done..MAX_ROUNDS {
            self.round(if number == 0 { Phase::StartOfStep } else { Phase::BeforeChecks });
            if !self.scratch.pending.needs_round {
                return self.follow_late_changes();
            }
        }
        self.abandon_rounds();
    }

    fn round(&mut self, phase: Phase) {
        self.scratch.pending.needs_round = false;
        self.scratch.workspace.charge(self.agent.world.take_upkeep());
        self.make_present();
        self.react();
        self.follow_changes(phase);
        self.check_agenda(phase, Cause::Round);
        countermeasures::run_queued(self);
        self.end_presence();
    }

    #[inline(always)]
    fn make_present(&mut self) {
        std::mem::swap(&mut self.scratch.present, &mut self.scratch.pending.events);
        self.agent.world.revision += 1;
    }

    #[inline(always)]
    fn react(&mut self) {
        let Scratch { workspace, present, pending, .. } = &mut *self.scratch;
        for event in present.iter() {
            let reactions = self.context.program.routes[event.stream].reactions.select(&event.args);
            if !reactions.is_empty() {
                Performer::new(&self.context, self.agent, present, workspace, pending, &mut self.reporter)
                    .react(reactions, event);
            }
        }
    }

    /// Tells the rules of all that this round's checks will find changed.
    #[inline(always)]
    fn follow_changes(&mut self, phase: Phase) {
        let (mut tracker, present, pending) = self.tracker(phase);
        tracker.follow_changes(&mut pending.changes);
        // What the reactions did is not present until the next round, but it is in the history already.
        tracker.follow_arrivals(&pending.events);
        tracker.follow_arrivals(present);
        tracker.wake_listeners(present);
    }

    /// Brings the instances of the rules on the agenda up to date, and then checks all that are due.
    #[inline(always)]
    fn check_agenda(&mut self, phase: Phase, cause: Cause) {
        self.agent.obligations.sort_agenda();
        let (mut lifecycle, checks) = self.lifecycle_and_checks(phase);
        for position in 0..lifecycle.scheduler.obligations.agenda().len() {
            let rule = lifecycle.evaluator.program.temporal(lifecycle.scheduler.obligations.agenda()[position]);
            if !lifecycle.evaluator.present.is_empty() {
                sequences::follow(&mut lifecycle, rule);
            }
            if lifecycle.scheduler.obligations.rule(rule.id).context.has_changed() {
                contexts::follow(&mut lifecycle, rule);
            }
        }
        checks.gather_timed(&mut lifecycle.scheduler, Clock::Steps);
        checks.gather_listed(lifecycle.scheduler.obligations);
        lifecycle.scheduler.phase = Phase::AfterChecks;
        checks.run(&mut lifecycle, cause);
    }

    #[inline(always)]
    fn end_presence(&mut self) {
        let (mut tracker, present, _) = self.tracker(Phase::AfterChecks);
        tracker.follow_departures(present);
        self.scratch.present.clear();
        self.agent.world.revision += 1;
    }

    /// Tells the rules of changes that no round will follow.
    #[inline]
    fn follow_late_changes(&mut self) {
        if !self.scratch.pending.changes.is_empty() {
            let (mut tracker, _, pending) = self.tracker(Phase::AfterChecks);
            tracker.follow_changes(&mut pending.changes);
        }
    }

    #[cold]
    fn abandon_rounds(&mut self) {
        let why = format!(
            "the step is still going after {MAX_ROUNDS} rounds: reactions or countermeasures keep causing each other"
        );
        self.reporter.error(&self.agent.world, None, why);
        // The last round's events are in the history, though no round will see them present.
        self.make_present();
        let (mut tracker, present, _) = self.tracker(Phase::AfterChecks);
        tracker.follow_arrivals(present);
        tracker.wake_listeners(present);
        self.scratch.present.clear();
        self.follow_late_changes();
    }

    /// Goes on from checks that a timer or a reload has made, as from those of a first round.
    fn finish_timer_round(&mut self) {
        self.scratch.pending.needs_round = false;
        countermeasures::run_queued(self);
        if self.scratch.pending.needs_round {
            self.rounds(1);
        } else {
            self.follow_late_changes();
        }
    }

    /// Notes which limits the step has left the agent past, so that the gate denies while it is.
    #[inline(always)]
    fn note_strain(&mut self) {
        let usage = self.agent.usage();
        self.agent.strain.is_starved = self.scratch.workspace.is_out_of_work();
        if let Some(why) = self.agent.strain.note_size(usage, &self.context.program.settings.limits) {
            self.reporter.error(&self.agent.world, None, why);
        }
    }

    /// Ends the agent: what is due at its clock fires, and every open instance gets its verdict.
    pub fn close(&mut self) {
        self.advance(self.agent.clock(), Pace::Tick);
        self.refill_work();
        let open = self.open_instances(|_| true);
        let mut lifecycle = self.lifecycle();
        for (rule, row) in open {
            lifecycle.conclude(rule, row, "the agent ended");
            lifecycle.remove(rule, row);
        }
        countermeasures::run_queued(self);
        self.scratch.pending.events.clear();
        self.scratch.pending.changes.clear();
    }

    /// Reports the `eventually` instances that are still open.
    pub fn report_pending(&mut self) {
        let open = self.open_instances(|_| true);
        let mut lifecycle = self.lifecycle();
        for (rule, row) in open {
            if rule.operator == Operator::Eventually {
                lifecycle.report(Kind::Pending, rule, row);
            }
        }
    }

    /// Judges again an attempt that was recorded at `time`. It leaves the history, so this is for a copy of the agent.
    pub fn reconsider(&mut self, input: Admitted<'_>, time: Time) {
        let Admitted::Attempt(stream, atom) = input else { return };
        let program = self.context.program;
        let mut recorded = atom.clone();
        program.strip_event(&mut recorded, Outcome::Happened);
        if stream != ANY {
            self.agent.world.forget(program, stream, recorded.args.values(), time);
        }
        self.agent.world.forget(program, ANY, &[as_record(&recorded)], time);
        self.refill_work();
        let denial = self.gate().denial(stream, atom);
        self.reporter.decision(&self.agent.world, atom, denial);
    }

    fn open_instances(&self, is_wanted: impl Fn(RuleId) -> bool) -> Vec<(TemporalRule<'a>, RowId)> {
        self.agent.obligations.open_instances(self.context.program, self.agent.clock(), is_wanted)
    }

    #[inline]
    fn refill_work(&mut self) {
        self.scratch.workspace.refill_work(&self.context.program.settings.limits);
    }

    // What each part is lent.

    #[inline(always)]
    fn gate(&mut self) -> Gate<'_> {
        Gate::new(&self.context, self.agent, &self.scratch.present, &mut self.scratch.workspace)
    }

    #[inline(always)]
    fn recorder(&mut self) -> Recorder<'_, 'a> {
        Recorder::new(self.context.program, self.agent, &mut self.scratch.pending, &mut self.reporter)
    }

    #[inline(always)]
    fn performer(&mut self) -> Performer<'_, 'a> {
        let Scratch { workspace, present, pending, .. } = &mut *self.scratch;
        Performer::new(&self.context, self.agent, present, workspace, pending, &mut self.reporter)
    }

    /// Also gives what there is to follow: the present events, and what is pending.
    #[inline(always)]
    fn tracker(&mut self, phase: Phase) -> (ChangeTracker<'_>, &[Event], &mut Pending) {
        let Scratch { workspace, present, pending, .. } = &mut *self.scratch;
        let scheduler = Scheduler::new(self.context.program, self.agent, &self.skips, phase);
        (ChangeTracker::new(scheduler, &self.context, workspace), present, pending)
    }

    /// For verdicts that are given outside a round's checks.
    #[inline(always)]
    fn lifecycle(&mut self) -> Lifecycle<'_, 'a> {
        self.lifecycle_and_checks(Phase::AfterChecks).0
    }

    #[inline(always)]
    fn lifecycle_and_checks(&mut self, phase: Phase) -> (Lifecycle<'_, 'a>, &mut Checks) {
        let Scratch { workspace, present, checks, tasks, .. } = &mut *self.scratch;
        let Agent { world, obligations, strain, .. } = &mut *self.agent;
        let evaluator = Evaluator::new(&self.context, world, present, workspace);
        let scheduler = Scheduler { program: self.context.program, world, obligations, skips: &self.skips, phase };
        (Lifecycle { evaluator, scheduler, strain, reporter: &mut self.reporter, tasks }, checks)
    }
}

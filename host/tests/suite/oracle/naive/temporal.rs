//! Stages 3 and 4 of a round: the life of instances, and their countermeasures.

use std::collections::BTreeSet;

use scruple::Kind;

use super::agent::Agent;
use super::effects::{Countermeasure, Lasts, Origin};
use super::schedule::{Round, Schedule};
use super::sequence::{Matcher, Progress};
use super::terms::Env;
use crate::oracle::ast::{Interval, Operator, Repeat, Temporal};
use crate::oracle::compare::Outcome;
use crate::oracle::reads::Reads;

#[derive(Clone)]
pub struct Instance {
    age: u64,
    bindings: Env,
    pub schedule: Schedule,
    pub failing: bool,
    has_failed: bool,
    in_error: bool,
    unless: Vec<Progress>,
    expecting: Progress,
    /// Where the rest of an `after prefix` stands.
    prefix: Progress,
    /// Its `unless` completed in this round, and `prevent` has yet to run.
    awaits_prevent: bool,
    /// It kept an equal instance from opening in this round.
    kept_one_out: bool,
}

impl Instance {
    fn new(age: u64, bindings: Env, schedule: Schedule) -> Instance {
        Instance {
            age,
            schedule,
            failing: false,
            has_failed: false,
            in_error: false,
            unless: Vec::new(),
            expecting: Progress::new(bindings.clone()),
            prefix: Progress::new(bindings.clone()),
            awaits_prevent: false,
            kept_one_out: false,
            bindings,
        }
    }
}

/// One agent's state of one temporal rule.
pub struct Monitor<'a> {
    pub rule: &'a Temporal,
    reads: Reads,
    /// Oldest first.
    pub instances: Vec<Instance>,
    after: Vec<Progress>,
    /// The solutions that `for` had when it was last solved.
    context: BTreeSet<Env>,
    context_in_error: bool,
}

impl<'a> Monitor<'a> {
    pub fn new(rule: &'a Temporal, reads: Reads) -> Monitor<'a> {
        Monitor {
            rule,
            reads,
            instances: Vec::new(),
            after: Vec::new(),
            context: BTreeSet::new(),
            context_in_error: false,
        }
    }
}

#[derive(Clone, Copy)]
enum Cause {
    Violated,
    StillFailing,
    Broken,
    AboutToBreak,
}

/// Countermeasures that wait for stage 4.
pub struct Task {
    rule: usize,
    age: u64,
    bindings: Env,
    cause: Cause,
}

impl<'a> Agent<'a> {
    fn monitor(&mut self, rule: usize) -> &mut Monitor<'a> {
        self.monitors.get_mut(&rule).expect("a temporal rule")
    }

    pub fn instance(&mut self, rule: usize, age: u64) -> Option<&mut Instance> {
        self.monitor(rule).instances.iter_mut().find(|instance| instance.age == age)
    }

    /// Copies of the rule's instances that are not dormant.
    fn awake(&self, rule: usize) -> Vec<Instance> {
        let instances = self.monitors[&rule].instances.iter();
        instances.filter(|instance| !instance.schedule.is_dormant(self.world.now)).cloned().collect()
    }

    fn store(&mut self, rule: usize, instance: &Instance) {
        *self.instance(rule, instance.age).expect("an open instance") = instance.clone();
    }

    /// Reports a verdict, and queues the countermeasures that go with it.
    fn verdict(&mut self, kind: Kind, rule: usize, instance: &Instance) {
        let bindings = instance.bindings.0.iter().map(|(var, value)| (var.to_string(), value.clone())).collect();
        self.outputs.push(Outcome { bindings, ..self.outcome(kind, Some(rule)) });
        match kind {
            Kind::Violated => self.queue(Cause::Violated, rule, instance),
            Kind::Restored => self.lift_blocks(instance),
            _ => {}
        }
    }

    fn queue(&mut self, cause: Cause, rule: usize, instance: &Instance) {
        self.tasks.push(Task { rule, age: instance.age, bindings: instance.bindings.clone(), cause });
    }

    fn lift_blocks(&mut self, instance: &Instance) {
        self.blocks.retain(|block| block.lasts != Lasts::WhileFailing(instance.age));
    }

    fn remove(&mut self, rule: usize, instance: &Instance) {
        self.lift_blocks(instance);
        self.monitor(rule).instances.retain(|other| other.age != instance.age);
    }

    /// Ends an instance, or for a `daily` rule its window.
    fn end(&mut self, rule: usize, instance: &Instance, verdict: Option<Kind>) {
        if let Some(kind) = verdict {
            self.verdict(kind, rule, instance);
        }
        self.lift_blocks(instance);
        match instance.schedule.next_window(self.policy, self.monitors[&rule].rule, self.world.now) {
            Some(next) => self.store(rule, &Instance::new(instance.age, instance.bindings.clone(), next)),
            None => self.remove(rule, instance),
        }
    }

    /// Ends an instance whose interval or agent is over.
    fn expire(&mut self, rule: usize, instance: &Instance) {
        let verdict = match self.monitors[&rule].rule.operator {
            Operator::Eventually => Some(Kind::Violated),
            _ => (!instance.has_failed).then_some(Kind::Satisfied),
        };
        self.end(rule, instance, verdict);
    }

    /// Stage 3, for one rule.
    pub fn advance_rule(&mut self, rule: usize, round: Round) {
        let first_new_age = self.next_age;

        if round != Round::Timer {
            let mut met_error = false;
            self.show_events(rule, &mut met_error);
            match self.monitors[&rule].rule.after {
                Some(_) => self.open_after(rule, &mut met_error),
                None => self.follow_context(rule),
            }
            if met_error {
                self.report_error(Some(rule));
            }
        }
        for mut instance in self.awake(rule) {
            let due = instance.schedule.take_due(&self.world, round, instance.age >= first_new_age);
            let acts = !instance.awaits_prevent;
            let satisfied = acts && due.check && self.check(rule, &mut instance);
            self.store(rule, &instance);
            if satisfied {
                self.end(rule, &instance, Some(Kind::Satisfied));
            } else if acts && due.end {
                self.expire(rule, &instance);
            }
        }
    }

    /// Offers the round's events to the open instances.
    fn show_events(&mut self, rule: usize, met_error: &mut bool) {
        let temporal = self.monitors[&rule].rule;

        for mut instance in self.awake(rule) {
            let mut matcher = Matcher { solver: self.solver(), met_error: false };
            let mut broken = false;
            let mut lapsed = false;
            if let Some(unless) = &temporal.unless {
                for event in &self.world.present {
                    broken |=
                        !matcher.advance(unless, false, &mut instance.unless, event, &instance.bindings).is_empty();
                }
            }
            for event in &self.world.present {
                if let Some(after) = temporal.after.as_ref().filter(|_| temporal.prefix && !broken && !lapsed) {
                    let rest = after.choices.iter().take_while(|choice| choice.repeat == Repeat::Star).count() + 1;
                    lapsed = matcher.lapses(after, rest, &mut instance.prefix, event);
                }
                if let Some(expecting) = temporal.expecting.as_ref().filter(|_| !broken && !lapsed) {
                    lapsed = matcher.lapses(expecting, 0, &mut instance.expecting, event);
                }
            }
            *met_error |= matcher.met_error;
            instance.awaits_prevent = broken && !temporal.prevent.is_empty();
            instance.kept_one_out = false;
            self.store(rule, &instance);
            if instance.awaits_prevent {
                self.queue(Cause::AboutToBreak, rule, &instance);
            } else if broken {
                self.queue(Cause::Broken, rule, &instance);
                self.end(rule, &instance, Some(Kind::Broken));
            } else if lapsed {
                self.end(rule, &instance, Some(Kind::Lapsed));
            }
        }
    }

    fn open_after(&mut self, rule: usize, met_error: &mut bool) {
        let temporal = self.monitors[&rule].rule;
        let Some(after) = &temporal.after else { return };
        for event in self.world.present.clone() {
            let mut partials = std::mem::take(&mut self.monitor(rule).after);
            let mut matcher = Matcher { solver: self.solver(), met_error: false };
            let matches = matcher.advance(after, temporal.prefix, &mut partials, &event, &Env::default());
            *met_error |= matcher.met_error;
            self.monitor(rule).after = partials;
            for matched in matches {
                match self.solver().solve_optional(&temporal.context, &matched).solutions() {
                    Some(solutions) => {
                        for bindings in solutions {
                            self.open(rule, bindings);
                        }
                    }
                    None => self.report_error(Some(rule)),
                }
            }
        }
    }

    fn follow_context(&mut self, rule: usize) {
        let solutions = self.solver().solve_optional(&self.monitors[&rule].rule.context, &Env::default()).solutions();
        if !std::mem::replace(&mut self.monitor(rule).context_in_error, solutions.is_none()) && solutions.is_none() {
            self.report_error(Some(rule));
        }
        let Some(solutions) = solutions else { return };
        let eventually = self.monitors[&rule].rule.operator == Operator::Eventually;
        for instance in self.monitor(rule).instances.clone() {
            if solutions.contains(&instance.bindings) {
                continue;
            }
            if instance.awaits_prevent {
                self.verdict(Kind::Broken, rule, &instance);
            } else if instance.failing {
                self.verdict(Kind::Restored, rule, &instance);
            } else if eventually && !instance.schedule.is_dormant(self.world.now) {
                self.verdict(Kind::Lapsed, rule, &instance);
            }
            self.remove(rule, &instance);
        }
        let before = std::mem::replace(&mut self.monitor(rule).context, solutions.clone());
        for bindings in solutions.difference(&before) {
            self.open(rule, bindings.clone());
        }
    }

    fn open(&mut self, rule: usize, bindings: Env) {
        let Monitor { rule: temporal, reads, instances, .. } = self.monitor(rule);
        let temporal = *temporal;
        let reads = *reads;
        if matches!(temporal.interval, Interval::None)
            && let Some(equal) = instances.iter_mut().find(|instance| instance.bindings == bindings)
        {
            equal.kept_one_out = true;
            return;
        }
        let solver = self.solver();
        let Some(schedule) = Schedule::open(self.policy, temporal, reads, solver, &bindings) else {
            return self.report_error(Some(rule));
        };
        let mut instance = Instance::new(self.next_age, bindings, schedule);
        instance.prefix.start = Some((self.world.now, self.world.step));
        self.next_age += 1;
        self.monitor(rule).instances.push(instance);
    }

    /// Checks an instance, and says whether that satisfies it.
    fn check(&mut self, rule: usize, instance: &mut Instance) -> bool {
        let Monitor { rule: temporal, reads, .. } = self.monitors[&rule];
        let truth = self.solver().solve(&temporal.cond, &instance.bindings).truth();
        if !std::mem::replace(&mut instance.in_error, truth.is_none()) && truth.is_none() {
            self.report_error(Some(rule));
        }
        let Some(truth) = truth else { return false };
        if temporal.operator == Operator::Eventually {
            return truth;
        }
        let fails = truth == (temporal.operator == Operator::Never);
        match (instance.failing, fails) {
            (false, true) => self.verdict(Kind::Violated, rule, instance),
            (true, true) if temporal.every.is_some() => self.queue(Cause::StillFailing, rule, instance),
            (true, false) => self.verdict(Kind::Restored, rule, instance),
            _ => {}
        }
        instance.failing = fails && !reads.present;
        instance.has_failed |= fails;
        false
    }

    /// Stage 4.
    pub fn run_countermeasures(&mut self) {
        let mut tasks = std::mem::take(&mut self.tasks);
        tasks.sort_by_key(|task| (task.rule, task.age));
        for task in tasks {
            let temporal = self.monitors[&task.rule].rule;
            let lists = match task.cause {
                Cause::Violated => vec![&temporal.repair, &temporal.on_violated],
                Cause::StillFailing => vec![&temporal.repair],
                Cause::AboutToBreak if self.prevent(&task) => vec![],
                Cause::AboutToBreak | Cause::Broken => vec![&temporal.on_broken],
            };
            for effects in lists {
                self.run_effects(effects, &task.bindings, self.origin(&task));
            }
        }
    }

    fn origin(&self, task: &Task) -> Origin {
        let monitor = &self.monitors[&task.rule];
        let can_be_restored = monitor.rule.operator != Operator::Eventually && !monitor.reads.present;
        let violation_lasts = can_be_restored && matches!(task.cause, Cause::Violated | Cause::StillFailing);
        Some(Countermeasure { rule: task.rule, age: task.age, violation_lasts })
    }

    /// Runs `prevent`, and says whether the instance survives.
    fn prevent(&mut self, task: &Task) -> bool {
        let Some(instance) = self.instance(task.rule, task.age).cloned() else { return false };
        let effects = &self.monitors[&task.rule].rule.prevent;
        let prevented = self.run_effects(effects, &task.bindings, self.origin(task));
        if prevented {
            self.store(task.rule, &Instance { awaits_prevent: false, ..instance.clone() });
            self.verdict(Kind::Prevented, task.rule, &instance);
            if instance.schedule.is_last_step(self.world.step) {
                self.expire(task.rule, &instance);
                self.run_countermeasures();
            }
        } else {
            self.end(task.rule, &instance, Some(Kind::Broken));
            if instance.kept_one_out {
                self.open(task.rule, instance.bindings);
            }
        }
        prevented
    }

    /// Settles every instance, because the agent is over.
    pub fn close(&mut self) {
        self.world.present.clear();
        for rule in self.temporal_rules() {
            for instance in &self.awake(rule) {
                self.expire(rule, instance);
            }
        }
        self.run_countermeasures();
    }

    pub fn report_pending(&mut self) {
        for rule in self.temporal_rules() {
            if self.monitors[&rule].rule.operator == Operator::Eventually {
                for instance in &self.awake(rule) {
                    self.verdict(Kind::Pending, rule, instance);
                }
            }
        }
    }
}

//! Carries the instances of an edited rule.

use foldhash::HashMap;

use super::Edit;
use super::ledger::{Counts, Holding, Ledger};
use crate::lang::ir::{Operator, Query, Temporal};
use crate::monitor::agent::{Agent, Instance, Instances, RuleState};
use crate::monitor::program::Program;
use crate::monitor::state::{Clock, RowId};
use crate::output::Opened;
use crate::value::{Time, Tuple, Value};

/// For the serial of each old instance, the row that stands for it now.
pub(super) type Owners = HashMap<u64, RowId>;

/// What becomes of an instance of an edited rule.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    Carried,
    /// It has ended, or has nothing to remember, and the new rule opens what it needs.
    Replaced,
    /// It has nothing to remember, but nothing opens in its place.
    Released,
    Lost,
}

/// Whether an instance knows something that one opened afresh would not.
pub(super) fn remembers(instance: &Instance, rule: &Temporal, now: Time) -> bool {
    let only_watches =
        rule.after.is_none() && rule.operator != Operator::Eventually && rule.from.is_none() && rule.to.is_none();
    instance.is_live() && (instance.is_failing || !only_watches && instance.is_open(rule, now))
}

impl Edit {
    pub(in crate::monitor) fn fate(&self, instance: &Instance, old: &Program, now: Time) -> Fate {
        let before = old.rules.temporal(self.old);
        if !instance.is_live() {
            let stays_ended = !self.reopens && self.keeps_context;
            return if stays_ended && self.bindings.is_some() { Fate::Carried } else { Fate::Replaced };
        }
        if self.bindings.is_some() {
            return Fate::Carried;
        }
        if remembers(instance, before, now) {
            Fate::Lost
        } else if self.restarts_context {
            Fate::Replaced
        } else {
            Fate::Released
        }
    }

    pub(super) fn carry_instances(
        &self,
        state: &RuleState,
        agent: &mut Agent,
        old: &Program,
        new: &Program,
        ledger: &mut Ledger,
    ) -> Owners {
        let name = &old.rules.rules[self.old].name;
        let mut owners = Owners::default();
        let mut counts = Counts::default();
        let mut has_ended = false;
        let mut is_exempt = false;
        let heard = self.sequences.last_heard(agent);
        for row in state.instances.rows() {
            let instance = &state.instances[row];
            let live = usize::from(instance.is_live());
            let fate = self.fate(instance, old, agent.clock());
            has_ended |= !instance.is_live();
            let (Fate::Carried, Some(sources)) = (fate, &self.bindings) else {
                if fate == Fate::Replaced {
                    counts.moved += live;
                } else {
                    // Between its windows, a `daily` instance owes nothing.
                    counts.dropped += usize::from(instance.is_open(old.rules.temporal(self.old), agent.clock()));
                }
                continue;
            };
            counts.moved += live;
            let (own, held) = agent.obligations.rule_and_held(self.new);
            let indexes = &new.temporals[self.new].indexes;
            let bindings = Tuple::pick(state.instances.bindings(row), sources);
            let twin = indexes.identity.and_then(|_| own.instances.find(&bindings));
            let row = twin.unwrap_or_else(|| own.instances.insert(indexes, bindings, held));
            if !instance.is_live() {
                continue;
            }
            owners.insert(instance.serial, row);
            let after = new.rules.temporal(self.new);
            if own.instances[row].is_live() {
                ledger.note(format!(
                    "some instances of `{name}` now have the same bindings, and the oldest stands for all"
                ));
                own.instances.suspect_everything(row);
                own.instances[row].is_stale = true;
            } else {
                self.copy(instance, old.rules.temporal(self.old), &mut own.instances, row);
                is_exempt |= self.sequences.carry_progress(instance, &mut own.instances[row], after, &heard);
            }
            // A failing instance is not violated again. But a violation by a present event is new each time.
            own.instances[row].is_failing |= instance.is_failing && after.violation_lasts();
            own.instances[row].is_stale |= instance.is_failing && after.every.is_some() && !after.repair.is_empty();
            own.instances[row].has_failed |= instance.has_failed;
        }
        ledger.count(Holding::Instances, name, counts);
        if is_exempt {
            ledger.note(format!("some open instances of `{name}` are not held to its new `expecting`"));
        }
        if self.is_temporal && agent.world.now.step > 0 {
            let before = old.rules.temporal(self.old);
            // The one instance of a rule with no `after` and no `for` leaves no row when it ends.
            has_ended |= before.after.is_none() && before.context.is_none() && state.instances.len() == 0;
            self.note_limits(has_ended, &state.instances, old, new, ledger);
        }
        owners
    }

    /// Says where the new rule does not reach what happened under the old one.
    fn note_limits(&self, has_ended: bool, instances: &Instances, old: &Program, new: &Program, ledger: &mut Ledger) {
        let name = &new.rules.rules[self.new].name;
        let before = old.rules.temporal(self.old);
        let after = new.rules.temporal(self.new);
        if has_ended && after.after.is_none() {
            if self.reopens || self.bindings.is_none() {
                ledger.note(format!("the instances of `{name}` that had ended open again, and count from now"));
            } else if !self.same.condition {
                ledger.note(format!("the instances of `{name}` that had ended stay so; rename it to start afresh"));
            }
        }
        let effects = |rule: &Temporal| rule.repair.len() + rule.on_violated.len();
        let has_new_effect = effects(after) > effects(before) || self.has_new_block(new);
        if has_new_effect && instances.rows().any(|row| instances[row].is_failing) {
            ledger.note(format!("`{name}` is failing already, so its new countermeasures wait for the next violation"));
        }
    }

    /// Makes a blank instance what `from` was, but for its timers.
    fn copy(&self, from: &Instance, before: &Temporal, instances: &mut Instances, row: RowId) {
        let instance = &mut instances[row];
        instance.serial = from.serial;
        instance.age = from.age;
        instance.timing = from.timing;
        instance.opened = from.opened;
        instance.opened_step = from.opened_step;
        instance.began = from.began;
        instance.is_erring = from.is_erring && self.same.condition;
        instance.is_stale = from.is_stale || !self.same.condition || !self.same.operator;
        recall_opening(instance, before);
        if self.same.condition && (self.same.regions || from.suspects().is_empty()) {
            instances.revise_suspects(row, |suspects| suspects.clone_from(from.suspects()));
        } else {
            instances.suspect_everything(row);
        }
    }
}

/// An old state file does not say when an instance opened, but its start often does.
fn recall_opening(instance: &mut Instance, rule: &Temporal) {
    let offset = match rule.from.as_ref().map(Query::constant) {
        None => 0,
        Some(Some(Value::Duration(offset) | Value::Steps(offset))) => *offset,
        Some(_) => return,
    };
    let opening = instance.timing.start.saturating_sub(offset);
    match instance.timing.clock {
        Clock::Time => _ = instance.opened.get_or_insert(Opened { time: Time(opening), line: None }),
        Clock::Steps if instance.opened_step == 0 => instance.opened_step = opening,
        Clock::Steps => {}
    }
}

//! All that an agent's temporal rules keep: instances, partial matches, blocks, and the timers that they need.
//!
//! These refer to each other, so whatever touches two of them at once is done here.

use super::blocks::Blocks;
use super::matches::PartialMatches;
use super::suspects::ContextState;
use super::{Block, BlockEnd, Instance, Instances, Region, Schedule, UnlessStarts};
use crate::lang::ir::RuleId;
use crate::monitor::program::{Program, SequenceKind, TemporalRule};
use crate::monitor::state::{Clock, RowId, Sparse, Stamp, Timer, TimerKind};
use crate::value::{Time, Tuple};

/// How many instances, partial matches and blocks an agent has, which `limits.instances` bounds.
///
/// Their containers ask for it in order to add or remove a row, and nothing else can change it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Held(usize);

impl Held {
    #[inline]
    pub fn count(&self) -> usize {
        self.0
    }

    #[inline]
    pub(super) fn add(&mut self) {
        self.0 += 1;
    }

    #[inline]
    pub(super) fn release(&mut self) {
        self.0 -= 1;
    }
}

/// What one temporal rule keeps. It is made when the rule first concerns the agent.
#[derive(Clone, Debug, Default)]
pub(crate) struct RuleState {
    pub instances: Instances,
    pub matches: PartialMatches,
    pub unless_starts: UnlessStarts,
    pub context: ContextState,
    is_on_agenda: bool,
}

impl RuleState {
    #[inline]
    fn join_agenda(&mut self, rule: RuleId, agenda: &mut Vec<RuleId>) {
        if !std::mem::replace(&mut self.is_on_agenda, true) {
            agenda.push(rule);
        }
    }
}

/// A rule is on the agenda, once, whenever it has listed instances or a changed context. A round visits only the
/// rules on the agenda, so the others cost nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct Obligations {
    pub rules: Sparse<RuleState>,
    pub blocks: Blocks,
    pub schedule: Schedule,
    pub held: Held,
    agenda: Vec<RuleId>,
    /// The last serial that was given to an instance.
    serial: u64,
}

/// Rules and their instances.
impl Obligations {
    /// With no rows yet.
    pub fn restored(serial: u64, schedule: Schedule) -> Obligations {
        Obligations { serial, schedule, ..Obligations::default() }
    }

    #[inline(always)]
    pub fn rule(&mut self, rule: RuleId) -> &mut RuleState {
        self.rules.or_make(rule, RuleState::default)
    }

    /// A rule's state, with the count that adding or removing its rows needs.
    #[inline(always)]
    pub fn rule_and_held(&mut self, rule: RuleId) -> (&mut RuleState, &mut Held) {
        (self.rules.or_make(rule, RuleState::default), &mut self.held)
    }

    #[inline(always)]
    pub fn instance(&mut self, rule: RuleId, row: RowId) -> &mut Instance {
        &mut self.rule(rule).instances[row]
    }

    #[inline]
    pub fn newest_serial(&self) -> u64 {
        self.serial
    }

    #[inline]
    pub fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    /// The open instances of the rules that are wanted: rules in source order, and the oldest first.
    pub fn open_instances<'p>(
        &self,
        program: &'p Program,
        now: Time,
        is_wanted: impl Fn(RuleId) -> bool,
    ) -> Vec<(TemporalRule<'p>, RowId)> {
        let mut open = Vec::new();
        for (id, RuleState { instances, .. }) in self.rules.iter().filter(|(id, _)| is_wanted(*id)) {
            let rule = program.temporal(id);
            open.extend(instances.rows().filter(|row| instances[*row].is_open(&rule, now)).map(|row| (rule, row)));
        }
        open
    }

    /// Ends an instance and frees all that it holds, but keeps its row.
    #[inline]
    pub fn clear_instance(&mut self, program: &Program, rule: RuleId, row: RowId) {
        let (instances, _) = self.release_instance(program, rule, row);
        instances.clear(row);
    }

    /// Ends an instance and frees all that it holds.
    #[inline]
    pub fn remove_instance(&mut self, program: &Program, rule: RuleId, row: RowId) {
        let (instances, held) = self.release_instance(program, rule, row);
        instances.remove(row, held);
    }

    #[inline]
    fn release_instance(&mut self, program: &Program, rule: RuleId, row: RowId) -> (&mut Instances, &mut Held) {
        self.lift_blocks(rule, row);
        let (state, held) = self.rule_and_held(rule);
        state.matches.forget_owned(row, &program.temporals[rule].unless, held);
        (&mut state.instances, held)
    }

    /// Gives rules and block plans their numbers in a new version, and drops what has none.
    /// [`recount`](Self::recount) must follow.
    pub fn renumber(&mut self, rules: &[Option<RuleId>], plans: &[Option<usize>]) {
        let blocks_moved = self.blocks.renumber(plans);
        let rules_moved = self.rules.renumber(rules);
        if !blocks_moved && !rules_moved {
            return;
        }
        self.agenda = self.agenda.iter().filter_map(|rule| rules[*rule]).collect();
        for clock in Clock::BOTH {
            self.schedule.timers_mut(clock).renumber(|timer| match timer.kind {
                TimerKind::Unblock => plans[timer.owner as usize],
                _ => rules[timer.owner as usize],
            });
        }
        if !blocks_moved {
            return;
        }
        for RuleState { instances, .. } in self.rules.iter_mut() {
            for row in instances.rows().collect::<Vec<_>>() {
                for (plan, _) in instances[row].extras.iter_mut().flat_map(|extras| &mut extras.blocks) {
                    *plan = plans[*plan].unwrap_or(*plan);
                }
            }
        }
    }

    pub(super) fn recount(&mut self) {
        let of_rules = self.rules.iter().map(|(_, state)| state.instances.len() + state.matches.len());
        let of_blocks = self.blocks.iter().map(|(_, table)| table.len());
        self.held = Held(of_rules.chain(of_blocks).sum());
    }
}

/// The agenda.
impl Obligations {
    #[inline]
    pub fn agenda(&self) -> &[RuleId] {
        &self.agenda
    }

    #[inline]
    pub fn put_on_agenda(&mut self, rule: RuleId) {
        self.rules.or_make(rule, RuleState::default).join_agenda(rule, &mut self.agenda);
    }

    /// Puts the agenda in source order.
    #[inline]
    pub fn sort_agenda(&mut self) {
        if self.agenda.len() > 1 {
            self.agenda.sort_unstable();
        }
    }

    /// Has a rule with no `after` work out all of its instances afresh in the next round.
    pub fn restart_context(&mut self, rule: RuleId) {
        self.note_context_change(rule, None, 0);
    }

    /// Has the next round evaluate a region of a rule's `for`, or with none or more than `most` all of it.
    #[inline]
    pub fn note_context_change(&mut self, rule: RuleId, region: Option<Region>, most: usize) {
        let state = self.rules.or_make(rule, RuleState::default);
        state.context.note_change(region, most);
        state.join_agenda(rule, &mut self.agenda);
    }

    /// Marks an instance as stale. If rounds check it, which they do once its interval has begun unless it has an
    /// `every`, this lists it for the next one and returns true.
    #[inline]
    pub fn mark_stale(&mut self, rule: RuleId, row: RowId) -> bool {
        let state = self.rules.or_make(rule, RuleState::default);
        let instance = &mut state.instances[row];
        instance.is_stale = true;
        let is_checked_in_rounds = instance.timing.period == 0 && instance.began.is_some();
        if is_checked_in_rounds && state.instances.list(row) {
            state.join_agenda(rule, &mut self.agenda);
        }
        is_checked_in_rounds
    }

    /// Visits the listed instances of the rules on the agenda, and takes those rules off it.
    #[inline]
    pub fn take_listed(&mut self, mut visit: impl FnMut(RuleId, RowId, &Instance)) {
        self.agenda.retain(|&rule| {
            let Some(state) = self.rules.get_mut(rule) else { return false };
            state.instances.take_listed(|row, instance| visit(rule, row, instance));
            // A context that failed for a passing reason is tried again in the next round.
            state.is_on_agenda = state.context.has_changed();
            state.is_on_agenda
        });
    }

    /// Hides some rules from the agenda, until they are given to [`resume_rules`](Self::resume_rules).
    #[must_use]
    pub fn postpone_rules(&mut self, is_postponed: impl Fn(RuleId) -> bool) -> Vec<RuleId> {
        self.agenda.extract_if(.., |rule| is_postponed(*rule)).collect()
    }

    pub fn resume_rules(&mut self, postponed: Vec<RuleId>) {
        self.agenda.extend(postponed);
    }
}

/// Timers.
impl Obligations {
    /// Sets a timer for an instance.
    #[inline]
    pub fn set_timer(&mut self, clock: Clock, due: i64, kind: TimerKind, rule: RuleId, row: RowId) {
        let serial = self.instance(rule, row).serial;
        let timers = self.schedule.timers_mut(clock);
        timers.push(Timer { due, serial, owner: rule as u32, row, kind });
        // An instance has three timers at most, so most of these must be of instances that have ended.
        if timers.len() > 6 * self.held.count() + 64 {
            timers.retain(|timer| !timer.is_for_instance() || instance_of(&self.rules, timer).is_some());
        }
    }

    /// The instance that a timer was set for, unless it has ended.
    #[inline]
    pub fn instance_of(&self, timer: &Timer) -> Option<&Instance> {
        instance_of(&self.rules, timer)
    }

    /// Notes that the instances that exist now have had their turn at `time`.
    #[inline]
    pub fn note_fired(&mut self, time: Time) {
        self.schedule.note_fired(time, self.serial);
    }

    /// Drops the partial matches that are too late to complete, and sets a timer for the next that will be.
    pub fn sweep(&mut self, rule: TemporalRule<'_>, kind: SequenceKind, now: Stamp) {
        let Some(limit) = rule.sequence(kind).and_then(|sequence| sequence.within.as_ref()?.constant()) else { return };
        let (state, held) = self.rule_and_held(rule.id);
        let Some(due) = state.matches.sweep(kind, limit, now, held) else { return };
        let kind = match kind {
            SequenceKind::After => TimerKind::SweepAfter,
            SequenceKind::Unless => TimerKind::SweepUnless,
        };
        self.schedule.timers_mut(Clock::of(limit)).push(Timer { due, serial: 0, owner: rule.id as u32, row: 0, kind });
    }
}

/// Blocks. Each has either a timer or an instance that will lift it.
impl Obligations {
    /// Adds a block, with its timer if it is timed. If it is not, it lasts with the instance in row `owner`.
    pub fn add_block(&mut self, program: &Program, plan: usize, key: Tuple, block: Block, owner: Option<RowId>) {
        let stored = &program.blocks[plan];
        let end = BlockEnd::of(&key);
        let until = block.until;
        let row = self.blocks.insert(plan, &stored.indexes, key, block, &mut self.held);
        if let Some(BlockEnd::Timed(clock)) = end {
            self.time_block(plan, row, clock, until);
        } else if let Some(owner) = owner {
            self.instance(stored.rule, owner).extras.get_or_insert_default().blocks.push((plan, row));
        }
    }

    /// Removes a timed block whose timer has fired, unless it was extended meanwhile.
    pub fn expire_block(&mut self, timer: Timer, clock: Clock) {
        let plan = timer.owner as usize;
        let until = self.blocks.until(plan, timer.row);
        if until < timer.due {
            self.blocks.remove(plan, timer.row, &mut self.held);
        } else {
            self.time_block(plan, timer.row, clock, until);
        }
    }

    /// Removes the blocks that last as long as an instance's violation.
    #[inline]
    pub fn lift_blocks(&mut self, rule: RuleId, row: RowId) {
        let Some(extras) = &mut self.instance(rule, row).extras else { return };
        for (plan, row) in std::mem::take(&mut extras.blocks) {
            self.blocks.remove(plan, row, &mut self.held);
        }
    }

    fn time_block(&mut self, plan: usize, row: RowId, clock: Clock, until: i64) {
        let due = until.saturating_add(1);
        let timer = Timer { due, serial: 0, owner: plan as u32, row, kind: TimerKind::Unblock };
        self.schedule.timers_mut(clock).push(timer);
    }
}

#[inline]
fn instance_of<'a>(rules: &'a Sparse<RuleState>, timer: &Timer) -> Option<&'a Instance> {
    let instance = &rules.get(timer.owner as usize)?.instances[timer.row];
    (instance.serial == timer.serial).then_some(instance)
}

#[cfg(test)]
mod tests {
    use super::RuleState;

    /// Each agent has one for each rule that has concerned it, and padding is easily added by grouping fields.
    #[test]
    fn a_rule_state_stays_small() {
        assert!(size_of::<RuleState>() <= 216, "it has grown to {} bytes", size_of::<RuleState>());
    }
}

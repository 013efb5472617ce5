//! Moves partial matches along `after` and `unless`, and instances along `expecting`.

use smallvec::SmallVec;

use super::effects::TaskKind;
use super::{Run, Solutions, distinct, load};
use crate::lang::ir::{Choice, Expecting, Repeat, RuleId, Sequence, Trigger};
use crate::monitor::agent::{Capacity, Progress, Threat};
use crate::monitor::program::Lookup;
use crate::monitor::solve::{Fault, Solved};
use crate::monitor::state::{RowId, Rows, Stamp, Table, Timer, TimerKind};
use crate::output::Kind;
use crate::value::{Tuple, Value};

/// One rule's look at one event.
struct Pass<'p> {
    rule: RuleId,
    event: usize,
    /// The first error of this rule in this round.
    fault: &'p mut Option<Box<Fault>>,
}

impl Pass<'_> {
    fn note<T: Default>(&mut self, outcome: Solved<T>) -> T {
        outcome.map_err(|fault| _ = self.fault.get_or_insert(fault)).unwrap_or_default()
    }
}

/// The partial matches of one sequence, set aside while they move.
struct Track<'t> {
    sequence: &'t Sequence,
    is_unless: bool,
    waiting: Vec<Table<Stamp>>,
    /// The variables of each match that completed. For an `unless`, its instance's row follows them.
    completed: Solutions,
}

fn row_in(tuple: &[Value]) -> RowId {
    tuple.last().and_then(Value::as_integer).unwrap_or(0) as RowId
}

impl<'a> Run<'a> {
    #[inline]
    pub(super) fn follow_sequences(&mut self, rule: RuleId) {
        let temporal = self.temporal(rule);
        let events = 0..self.scratch.present.len();
        let mut fault = None;
        if let Some(unless) = temporal.unless.as_ref().filter(|_| self.agent.rule(rule).instances.len() > 0) {
            let mut rows = Rows::new();
            for event in events.clone() {
                rows.extend(
                    self.advance_matches(unless, true, &mut Pass { rule, event, fault: &mut fault })
                        .iter()
                        .map(|tuple| row_in(tuple)),
                );
            }
            self.oldest_first(rule, &mut rows);
            rows.into_iter().for_each(|row| self.threaten(rule, row));
        }
        if !temporal.expecting.is_empty() {
            events.clone().for_each(|event| self.follow_expecting(&mut Pass { rule, event, fault: &mut fault }));
        }
        if let Some(after) = &temporal.after {
            events.for_each(|event| self.follow_after(after, &mut Pass { rule, event, fault: &mut fault }));
        }
        if let Some(fault) = fault {
            self.emit_fault(Some(rule), &fault, self.program.rules.rules[rule].span);
        }
    }

    #[inline(always)]
    fn follow_after(&mut self, after: &'a Sequence, pass: &mut Pass<'_>) {
        let rule = pass.rule;
        // Most sequences are one event, which leaves no partial matches to keep.
        if let [choice] = &after.choices[..]
            && let [trigger] = &choice[..]
        {
            if self.matches(trigger, pass.event) {
                let open = |run: &mut Self, matched| {
                    run.open_after(rule, matched);
                    Ok(())
                };
                let outcome = self.for_each_solution(&trigger.query, open);
                pass.note(outcome);
            }
        } else {
            self.advance_matches(after, false, pass).into_iter().for_each(|matched| self.open_after(rule, matched));
        }
    }

    fn oldest_first(&mut self, rule: RuleId, rows: &mut Rows) {
        if rows.len() > 1 {
            let instances = &self.agent.rule(rule).instances;
            rows.sort_unstable_by_key(|row| (instances[*row].data.age, *row));
            rows.dedup();
        }
    }

    fn threaten(&mut self, rule: RuleId, row: RowId) {
        if self.temporal(rule).prevent.is_empty() || self.is_runaway {
            self.emit_verdict(Kind::Broken, rule, row, None);
            self.add_task(TaskKind::Broken, rule, row, None);
            self.finish(rule, row);
        } else {
            self.agent.instance(rule, row).threat = Some(Threat::default());
            self.add_task(TaskKind::Prevent, rule, row, None);
        }
    }

    /// The distinct ways in which the event fits an element, whose inputs are loaded.
    #[inline]
    fn fit_choice(&mut self, choice: &Choice, pass: &mut Pass<'_>) -> Solutions {
        let mut solutions = Solutions::new();
        for trigger in choice {
            let outcome = self.fit(trigger, pass.event, &mut solutions);
            pass.note(outcome);
        }
        distinct(&mut solutions);
        solutions
    }

    /// Whether any row of a table could let the event fit `trigger`.
    fn may_fit(&mut self, trigger: &Trigger, lookup: &Lookup, event: usize) -> bool {
        let mut solutions = Solutions::new();
        self.scratch.present[event].args_for(trigger.stream).is_some()
            && (!lookup.is_uniform || self.fit(trigger, event, &mut solutions).is_err() || !solutions.is_empty())
    }

    /// The rows of `table`, or with none the rule's instances, that the event could fit one of `triggers` for.
    fn candidates<'t>(
        &mut self,
        triggers: impl Iterator<Item = (&'t Trigger, &'t Lookup)>,
        table: Option<&Table<Stamp>>,
        pass: &Pass<'_>,
    ) -> Rows {
        let mut rows = Rows::new();
        for (trigger, lookup) in triggers {
            if self.may_fit(trigger, lookup, pass.event) {
                let args = self.scratch.present[pass.event].args_for(trigger.stream).unwrap_or_default();
                match table {
                    Some(table) => rows.extend(table.candidates(&lookup.probe, args)),
                    None => rows.extend(self.agent.rule(pass.rule).instances.candidates(&lookup.probe, args)),
                }
            }
        }
        self.scratch.bench.machine.work -= rows.len() as i64;
        rows.sort_unstable();
        rows.dedup();
        rows
    }

    /// Shows one event to a sequence, and gives the matches that it completes.
    #[inline(never)]
    fn advance_matches(&mut self, sequence: &'a Sequence, is_unless: bool, pass: &mut Pass<'_>) -> Solutions {
        let state = self.agent.rule(pass.rule);
        let mut waiting = std::mem::take(if is_unless { &mut state.unless } else { &mut state.after });
        waiting.resize_with(sequence.choices.len() - 1, Table::default);
        let mut track = Track { sequence, is_unless, waiting, completed: Solutions::new() };
        // From the last element back, so that one event moves a match by one element.
        for element in (1..sequence.choices.len()).rev() {
            self.advance_waiting(&mut track, element, pass);
        }
        let now = self.agent.world.now;
        if is_unless {
            for row in self.unless_candidates(sequence, pass) {
                let mut tuple = self.agent.rule(pass.rule).instances[row].tuple.clone();
                tuple.push(row.into());
                if self.is_open(pass.rule, row) {
                    self.move_on(&mut track, 0, &tuple, now, pass);
                }
            }
        } else {
            self.move_on(&mut track, 0, &[], now, pass);
        }
        let state = self.agent.rule(pass.rule);
        *(if is_unless { &mut state.unless } else { &mut state.after }) = track.waiting;
        if !state.will_sweep[usize::from(is_unless)] {
            self.sweep(pass.rule, is_unless);
        }
        distinct(&mut track.completed);
        track.completed
    }

    /// Drops the partial matches that are too late to complete, and sets a timer for the next that will be.
    pub(super) fn sweep(&mut self, rule: RuleId, is_unless: bool) {
        let temporal = self.temporal(rule);
        let now = self.agent.world.now;
        let sequence = if is_unless { &temporal.unless } else { &temporal.after };
        let Some(limit) = sequence.as_ref().and_then(|sequence| sequence.within.as_ref()?.constant()) else { return };
        let state = self.agent.rule(rule);
        let mut dropped = 0;
        let oldest_in_time = |table: &mut Table<Stamp>| {
            while let Some(late) = table.all().next().filter(|row| table[*row].data.reaches(now, limit) == Ok(false)) {
                table.remove(late);
                dropped += 1;
                shortcut!("late matches swept");
            }
            table[table.all().next()?].data.plus(limit)
        };
        let last =
            if is_unless { &mut state.unless } else { &mut state.after }.iter_mut().filter_map(oldest_in_time).min();
        state.will_sweep[usize::from(is_unless)] = last.is_some();
        self.agent.held -= dropped;
        if let Some(due) = last.map(|last| last.saturating_add(1)) {
            let timer = Timer { due, serial: 0, owner: rule as u32, row: is_unless.into(), kind: TimerKind::Sweep };
            self.agent.timers[usize::from(matches!(limit, Value::Steps(_)))].push(timer);
        }
    }

    fn unless_candidates(&mut self, unless: &Sequence, pass: &Pass<'_>) -> Rows {
        let plan = &self.program.temporals[pass.rule].unless;
        let mut triggers = unless.choices[0].iter().zip(&plan.stages[0].lookups);
        let surely_fits = |run: &mut Self| {
            let mut fault = None;
            !run.fit_choice(&unless.choices[0], &mut Pass { fault: &mut fault, ..*pass }).is_empty() && fault.is_none()
        };
        if !(plan.starts_once && surely_fits(self)) {
            return self.candidates(&mut triggers, None, pass);
        }
        let newest = self.agent.serial;
        let state = self.agent.rule(pass.rule);
        let seen = std::mem::replace(&mut state.started_through, newest);
        shortcut!("unless starts once");
        let is_unseen = |row: &RowId| !(1..=seen).contains(&state.instances[*row].data.serial);
        let mut rows: Rows = state.instances.newest_first().take_while(is_unseen).collect();
        rows.extend(state.restarting.drain(..));
        rows
    }

    fn advance_waiting(&mut self, track: &mut Track<'_>, element: usize, pass: &mut Pass<'_>) {
        let plan = &self.program.temporals[pass.rule];
        let now = self.agent.world.now;
        let stage = &if track.is_unless { &plan.unless } else { &plan.after }.stages[element];
        let mut table = std::mem::take(&mut track.waiting[element - 1]);
        let limit = track.sequence.within.as_ref().and_then(|within| within.constant());
        let is_late = |start: Stamp| limit.is_some_and(|limit| start.reaches(now, limit) == Ok(false));
        if table.len() > 0 {
            for row in self.candidates(track.sequence.choices[element].iter().zip(&stage.lookups), Some(&table), pass) {
                if is_late(table[row].data) || self.move_on(track, element, &table[row].tuple, table[row].data, pass) {
                    let (tuple, _) = table.remove(row);
                    self.agent.held -= 1;
                    if track.is_unless && element == 1 && plan.unless.starts_once {
                        self.agent.rule(pass.rule).restarting.push(row_in(&tuple));
                    }
                }
            }
        }
        track.waiting[element - 1] = table;
    }

    /// Moves one partial match past `element`, if the event fits that.
    fn move_on(
        &mut self,
        track: &mut Track<'_>,
        element: usize,
        tuple: &[Value],
        start: Stamp,
        pass: &mut Pass<'_>,
    ) -> bool {
        let (variables, owner) = tuple.split_at(tuple.len() - usize::from(track.is_unless));
        self.load(variables);
        let solutions = self.fit_choice(&track.sequence.choices[element], pass);
        let fits = !solutions.is_empty();
        for solution in solutions {
            let moved: Tuple = variables.iter().cloned().chain(solution).chain(owner.iter().cloned()).collect();
            let Some(next) = track.waiting.get_mut(element) else {
                let within = track.sequence.within.as_ref().filter(|_| element > 0);
                let in_time = within
                    .map_or(Ok(true), |within| self.is_within(start, within, &moved[..moved.len() - owner.len()]));
                track.completed.extend(pass.note(in_time).then_some(moved));
                continue;
            };
            let plan = &self.program.temporals[pass.rule];
            let indexes = &if track.is_unless { &plan.unless } else { &plan.after }.stages[element + 1].indexes;
            match next.find(&moved) {
                // It goes to the back, so that the oldest starts stay in front, where they are dropped.
                Some(equal) if next[equal].data < start => {
                    next.remove(equal);
                    next.insert(indexes, moved, start);
                }
                None if self.has_room(Capacity::Instances) => {
                    next.insert(indexes, moved, start);
                    self.agent.held += 1;
                }
                _ => {}
            }
        }
        fits
    }

    fn is_within(&mut self, start: Stamp, length: &crate::lang::ir::Query, variables: &[Value]) -> Solved<bool> {
        let length = self.value(length, variables)?;
        Ok(start.reaches(self.agent.world.now, &length)?)
    }

    #[inline]
    pub(super) fn forget_unless_matches(&mut self, rule: RuleId, row: RowId) {
        let mut forgotten = 0;
        for (table, stage) in
            self.agent.rule(rule).unless.iter_mut().zip(self.program.temporals[rule].unless.stages.iter().skip(1))
        {
            let owned: Rows = table
                .candidates(&stage.by_owner, &[row.into()])
                .filter(|own| row_in(&table[*own].tuple) == row)
                .collect();
            forgotten += owned.len();
            owned.into_iter().for_each(|own| _ = table.remove(own));
        }
        self.agent.held -= forgotten;
    }

    fn follow_expecting(&mut self, pass: &mut Pass<'_>) {
        let rule = pass.rule;
        for (number, (expecting, lookups)) in
            self.temporal(rule).expecting.iter().zip(&self.program.temporals[rule].expecting).enumerate()
        {
            let mut rows = self.candidates(expecting.levels.iter().flatten().flatten().zip(lookups), None, pass);
            self.oldest_first(rule, &mut rows);
            for row in rows {
                if !self.is_open(rule, row) || self.agent.instance(rule, row).threat.is_some() {
                    continue;
                }
                let place = |run: &mut Self, progress| {
                    std::mem::replace(
                        &mut run.agent.instance(rule, row).extras.get_or_insert_default().progress[number],
                        progress,
                    )
                };
                let mut progress = place(self, Progress::default());
                if self.is_in_order(expecting, row, &mut progress, pass) {
                    place(self, progress);
                } else {
                    self.emit_verdict(Kind::Lapsed, rule, row, None);
                    self.finish(rule, row);
                }
            }
        }
    }

    /// Moves `progress` on if the event is the next expected, and says whether it is anything but out of order.
    fn is_in_order(&mut self, expecting: &Expecting, row: RowId, progress: &mut Progress, pass: &mut Pass<'_>) -> bool {
        let level = progress.level;
        let repeats = &expecting.repeats;
        let bindings = self.agent.rule(pass.rule).instances[row].tuple.clone();
        self.load(&bindings);
        load(&mut self.scratch.slots[bindings.len()..], &progress.values);
        let mut fits: SmallVec<[Solutions; 4]> =
            expecting.levels[level].iter().map(|choice| self.fit_choice(choice, pass)).collect();
        if fits.iter().all(SmallVec::is_empty) {
            return true;
        }
        let next = (level..repeats.len()).find(|&element| !fits[element].is_empty() || repeats[element] != Repeat::Any);
        match next.filter(|&element| !fits[element].is_empty()) {
            Some(element) => {
                progress.level = element + usize::from(repeats[element] != Repeat::Any);
                progress.may_repeat = repeats[element] == Repeat::OnceOrMore;
                progress.values.extend(fits[element].swap_remove(0));
            }
            None if progress.may_repeat && !fits[level - 1].is_empty() => {}
            None => return false,
        }
        let first = *progress.first.get_or_insert(self.agent.world.now);
        let is_late = expecting
            .within
            .as_ref()
            .map_or(Ok(false), |within| self.is_within(first, within, &bindings).map(|is| !is));
        !pass.note(is_late)
    }
}

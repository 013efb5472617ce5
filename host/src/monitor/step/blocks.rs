//! Blocks: actions that a countermeasure has forbidden, for a time or until its rule is restored.

use super::Run;
use super::effects::Origin;
use super::gate::{Objections, Request};
use crate::lang::ir::{Pat, RuleId, StreamId};
use crate::monitor::agent::{Block, Capacity};
use crate::monitor::plugins::PluginPattern;
use crate::monitor::solve::{Solved, pattern_terms};
use crate::monitor::state::{RowId, Table, Timer, TimerKind};
use crate::value::{Time, Tuple, Value};

/// A block's last column says what ends it: one of these, or else the serial of the instance that it lasts with.
const ENDS_BY_TIME: i64 = 0;
const ENDS_BY_STEPS: i64 = -1;

/// A plugin's pattern as the inputs of a block. Each argument is a list: of its value, or empty to match anything.
pub(super) fn pattern_as_inputs(pattern: &PluginPattern) -> Tuple {
    let args = pattern.args.iter().map(|arg| Value::List(arg.iter().cloned().collect()));
    [pattern.name.clone().into(), Value::List(args.collect())].into_iter().collect()
}

fn matches_pattern_inputs(inputs: &[Value], request: &Request<'_>) -> bool {
    let [Value::Text(name), Value::List(args), ..] = inputs else { return true };
    let args = args.iter().map(|arg| arg.members().ok()?.first().cloned()).collect();
    let pattern = PluginPattern { name: name.clone(), args };
    let given = request.atom.args.values();
    *name == request.atom.name
        && pattern_terms(&pattern, given.len()).is_ok_and(|terms| Pat::all_match(&terms, given, &mut []))
}

impl Run<'_> {
    /// Places a block, or extends an equal one. Returns whether it is in force.
    pub(super) fn place_block(
        &mut self,
        plan: usize,
        mut inputs: Tuple,
        length: Option<&Value>,
        origin: &Origin,
    ) -> Solved<bool> {
        let rule = self.program.blocks[plan].rule;
        let now = self.agent.world.now;
        let owner = origin.instance.filter(|&(row, serial)| self.agent.instance(rule, row).serial == serial);
        let (ends_by, until) = match (length, owner) {
            (Some(length), _) => {
                let until = now.plus(length).ok_or_else(|| length.not_a_length())?;
                (if matches!(length, Value::Steps(_)) { ENDS_BY_STEPS } else { ENDS_BY_TIME }, until)
            }
            (None, Some((_, serial))) => (serial as i64, i64::MAX),
            (None, None) => return Ok(false),
        };
        inputs.push(Value::Int(ends_by));
        let table = self.agent.blocks.or_make(plan, Table::default);
        if let Some(row) = table.find(&inputs) {
            table[row].data.until = until.max(table[row].data.until);
            return Ok(true);
        } else if !self.has_room(Capacity::Instances) {
            return Ok(false);
        }
        let block = Block { until, because: origin.because.clone() };
        let row =
            self.agent.blocks.or_make(plan, Table::default).insert(&self.program.blocks[plan].indexes, inputs, block);
        self.agent.held += 1;
        match owner.filter(|_| length.is_none()) {
            Some((instance, _)) => {
                self.agent.instance(rule, instance).extras.get_or_insert_default().blocks.push((plan, row))
            }
            None => self.time_block(plan, row, ends_by == ENDS_BY_STEPS, until),
        }
        Ok(true)
    }

    /// Sets the timers of the timed blocks that were read from an image.
    pub(super) fn time_all_blocks(&mut self) {
        let rows =
            self.agent.blocks.iter().flat_map(|(plan, table)| table.all().map(move |row| (plan, row, &table[row])));
        let rows = rows
            .filter_map(|(plan, row, block)| Some((plan, row, block.tuple.last()?.as_integer()?, block.data.until)));
        for (plan, row, ends_by, until) in
            rows.filter(|(_, _, ends_by, _)| *ends_by <= ENDS_BY_TIME).collect::<Vec<_>>()
        {
            self.time_block(plan, row, ends_by == ENDS_BY_STEPS, until);
        }
    }

    fn time_block(&mut self, plan: usize, row: RowId, by_steps: bool, until: i64) {
        let timer =
            Timer { due: until.saturating_add(1), serial: 0, owner: plan as u32, row, kind: TimerKind::Unblock };
        self.agent.timers[usize::from(by_steps)].push(timer);
    }

    /// Removes a timed block whose timer has fired, unless it was extended meanwhile.
    pub(super) fn unblock(&mut self, timer: Timer, by_steps: bool) {
        let table = self.agent.blocks.or_make(timer.owner as usize, Table::default);
        let until = table[timer.row].data.until;
        if until < timer.due {
            table.remove(timer.row);
            self.agent.held -= 1;
        } else {
            self.time_block(timer.owner as usize, timer.row, by_steps, until);
        }
    }

    /// Removes the blocks that last as long as an instance's violation.
    #[inline]
    pub(super) fn lift_blocks(&mut self, rule: RuleId, row: RowId) {
        let Some(extras) = &mut self.agent.instance(rule, row).extras else { return };
        for (plan, row) in std::mem::take(&mut extras.blocks) {
            self.agent.blocks.or_make(plan, Table::default).remove(row);
            self.agent.held -= 1;
        }
    }

    #[inline]
    pub(super) fn blocks_against(&mut self, stream: StreamId, request: &Request<'_>, objections: &mut Objections) {
        let program = self.program;
        for plan in program.routes[stream]
            .blocks
            .select(request.atom.args.values())
            .iter()
            .copied()
            .chain(program.rules.blocks.len()..program.blocks.len())
        {
            // The table is set aside so that the solver can be used while it is read.
            let Some(table) = self.agent.blocks.get_mut(plan).map(std::mem::take) else { continue };
            objections
                .extend(self.first_block(plan, &table, request).map(|reason| (program.blocks[plan].rule, reason)));
            *self.agent.blocks.or_make(plan, Table::default) = table;
        }
    }

    fn first_block(
        &mut self,
        plan: usize,
        table: &Table<Block>,
        request: &Request<'_>,
    ) -> Option<crate::output::Reason> {
        let program = self.program;
        let now = self.agent.world.now;
        let name = [request.atom.name.clone().into()];
        let written = program.rules.blocks.get(plan);
        let source = written.map_or(&name[..], |block| request.args_for(block.trigger.stream));
        for row in table.candidates(&program.blocks[plan].probe, source).map(|row| &table[row]) {
            let (ends_by, inputs) = row.tuple.split_last()?;
            let (clock, until) = match ends_by.as_integer() {
                Some(ENDS_BY_TIME) => (now.time.0, format!("until {}", Time(row.data.until))),
                Some(ENDS_BY_STEPS) => (now.step, format!("for {} more steps", row.data.until - now.step)),
                _ => (i64::MIN, "until the rule holds again".into()),
            };
            let outcome = match written {
                _ if clock > row.data.until => None,
                Some(block) => {
                    self.load(inputs);
                    self.test(&block.trigger, request)
                        .filter(|outcome| !block.has_exception || !matches!(outcome, Ok(true)))
                }
                None => matches_pattern_inputs(inputs, request).then_some(Ok(true)),
            };
            if let Some(outcome) = outcome {
                return Some(self.explain_block(plan, &row.data, inputs, &until, request, outcome));
            }
        }
        None
    }
}

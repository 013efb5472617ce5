//! Carries the blocks of an edited rule, from each effect to the one that it has become.

use foldhash::HashMap;

use super::Edit;
use super::declarations::Declarations;
use super::instances::Owners;
use super::ledger::{Counts, Holding, Ledger};
use super::pairing::pair;
use super::reshape::Reshape;
use super::variables::{Places, Variable, place_of, reads_alike, sources};
use crate::lang::ir::{self, ANY, Pat, RuleBody, RuleId};
use crate::monitor::agent::{Agent, Block, BlockEnd};
use crate::monitor::program::Program;
use crate::monitor::state::{Clock, RowId, Stamp};
use crate::value::{Text, Tuple, Value};

/// For each [`BlockEdit`] of a rule, the keys and blocks that it had.
pub(super) type TakenBlocks = Vec<Vec<(Tuple, Block)>>;

/// One block plan of an edited rule.
pub(super) struct BlockEdit {
    old: usize,
    /// Where its blocks go, or why they cannot.
    target: Result<Target, String>,
    /// A violation of the new rule can hold a block.
    violation_lasts: bool,
}

struct Target {
    plan: usize,
    inputs: Inputs,
    length: Length,
    /// The new effect may let through something that the old one stopped.
    is_narrower: bool,
}

enum Inputs {
    /// For each value that the new effect captures, the old one that it is.
    Captured(Vec<usize>),
    /// A plugin's pattern, with the actions whose arguments move. One that is no longer declared has no new shape.
    Pattern(HashMap<Text, Option<Reshape>>),
}

enum Length {
    Same,
    Constant(Value),
    /// It is worked out at a violation, from values that a block does not keep.
    Computed,
    /// The new effect has no `for`.
    WithViolation,
}

/// One block under the new version.
struct Moved {
    plan: usize,
    inputs: Tuple,
    end: BlockEnd,
    block: Block,
}

/// Why a block does not get there.
enum Lifted {
    /// Its new length has run out.
    Over,
    Lost(String),
}

fn action<'p>(places: Places<'p>, block: &ir::Block) -> &'p Text {
    &places.program.rules.streams[block.trigger.stream].name
}

fn captured(places: Places<'_>, block: &ir::Block) -> Vec<Variable> {
    let place = |slot| place_of(places.in_event(block.trigger.stream, &block.trigger.args), &Pat::Check(slot));
    block.captured.iter().enumerate().map(|(slot, name)| places.variable(name, place(slot))).collect()
}

/// The blocks of one plan that are in force. One that is over may not have been removed yet.
pub(super) fn in_force(agent: &Agent, plan: usize) -> impl Iterator<Item = (&Tuple, &Block)> {
    let now = agent.world.now;
    let rows = agent.obligations.blocks.get(plan).into_iter().flat_map(|all| all.all().map(|row| &all[row]));
    let is_over = move |key: &Tuple, until| matches!(BlockEnd::of(key), Some(BlockEnd::Timed(c)) if now.on(c) > until);
    rows.filter(move |row| !is_over(&row.tuple, row.data.until)).map(|row| (&row.tuple, &row.data))
}

impl Target {
    fn between(places: [Places<'_>; 2], before: &ir::Block, plan: usize) -> Result<Target, String> {
        let after = &places[1].program.rules.blocks[plan];
        let same_exception = reads_alike(before.exception.as_ref(), after.exception.as_ref());
        let same_pattern = before.pattern.meaning == after.pattern.meaning;
        let sources =
            sources(&captured(places[0], before), &captured(places[1], after), same_pattern && same_exception);
        let unknown =
            |is: usize| format!("its `block` now uses `{}`, which they have no value for", after.captured[is]);
        let sources: Vec<usize> = sources
            .iter()
            .enumerate()
            .map(|(is, source)| source.ok_or_else(|| unknown(is)))
            .collect::<Result<_, _>>()?;

        let demanded = places[0].in_event(before.trigger.stream, &before.trigger.args);
        let is_new_demand = |(place, pat): (String, &Pat)| match pat {
            Pat::Any | Pat::Bind(_) => false,
            Pat::Check(slot) => {
                let was = Pat::Check(sources.get(*slot).copied().unwrap_or(*slot));
                !demanded.contains(&(place, &was))
            }
            _ => !demanded.contains(&(place, pat)),
        };
        let is_narrower = places[1].in_event(after.trigger.stream, &after.trigger.args).into_iter().any(is_new_demand)
            || after.exception.is_some() && !same_exception
            || after.trigger.guarded && !same_pattern;
        let length = match (&after.length, &after.constant_length) {
            _ if reads_alike(before.length.as_ref(), after.length.as_ref()) => Length::Same,
            (_, Some(length)) => Length::Constant(length.clone()),
            (Some(_), None) => Length::Computed,
            (None, None) => Length::WithViolation,
        };
        Ok(Target { plan, inputs: Inputs::Captured(sources), length, is_narrower })
    }

    fn inputs(&self, old: &[Value]) -> Result<Tuple, Lifted> {
        match (&self.inputs, old) {
            (Inputs::Captured(sources), _) => Ok(Tuple::pick(old, sources)),
            (Inputs::Pattern(moved), [Value::Text(name), Value::List(args)]) if let Some(reshape) = moved.get(name) => {
                let gone = || Lifted::Lost(format!("`{name}` is no longer declared"));
                let uncertain = || Lifted::Lost(format!("it is not certain which argument of `{name}` is which"));
                let args = reshape.as_ref().ok_or_else(gone)?.apply_to_pattern(args).ok_or_else(uncertain)?;
                Ok([name.clone().into(), args.into()].into_iter().collect())
            }
            (Inputs::Pattern(_), _) => Ok(Tuple::copy_of(old)),
        }
    }
}

impl BlockEdit {
    /// One for each block plan of the old rule.
    pub fn all(places: [Places<'_>; 2], was: RuleId, is: RuleId, declarations: &Declarations) -> Vec<BlockEdit> {
        let [old, new] = places.map(|places| places.program);
        let violation_lasts = matches!(&new.rules.rules[is].body, RuleBody::Temporal(rule) if rule.violation_lasts());
        let plans = |program: &Program, rule| -> Vec<usize> {
            (0..program.rules.blocks.len()).filter(|plan| program.rules.blocks[*plan].rule == rule).collect()
        };
        let old_plans = plans(old, was);
        let new_plans = plans(new, is);
        let before = |was: usize| &old.rules.blocks[old_plans[was]];
        let after = |is: usize| &new.rules.blocks[new_plans[is]];
        let target = |is: usize, was: usize| Target::between(places, before(was), new_plans[is]);
        let same_action = |is, was| action(places[0], before(was)) == action(places[1], after(is));
        let may_take = |is, was| (same_action(is, was) || after(is).trigger.stream == ANY) && target(is, was).is_ok();
        let covers = |is, was| may_take(is, was) && target(is, was).is_ok_and(|target| !target.is_narrower);
        let same_pattern = |is, was| covers(is, was) && before(was).pattern.meaning == after(is).pattern.meaning;
        let same_length = |is, was| reads_alike(before(was).length.as_ref(), after(is).length.as_ref());
        let same_names = |is, was| before(was).captured == after(is).captured;
        let tests: [&dyn Fn(usize, usize) -> bool; 6] = [
            &|is, was| same_pattern(is, was) && same_names(is, was) && same_length(is, was),
            &|is, was| same_pattern(is, was) && same_names(is, was),
            &|is, was| covers(is, was) && same_action(is, was) && same_length(is, was),
            &|is, was| covers(is, was) && same_action(is, was),
            &|is, was| may_take(is, was) && same_action(is, was),
            &covers,
        ];
        let mut edits = Vec::new();
        for (was, paired) in pair(new_plans.len(), old_plans.len(), &tests).into_iter().enumerate() {
            let find = |test: &dyn Fn(usize, usize) -> bool| (0..new_plans.len()).find(|is| test(*is, was));
            let gone = || format!("it no longer blocks `{}` as it did", action(places[0], before(was)));
            let target = match (paired, find(&covers), find(&same_action)) {
                (Some(is), ..) => target(is, was),
                // Another effect stops all that this one did, and can keep its blocks until their own end.
                (None, Some(is), _) => target(is, was).map(|target| Target { length: Length::Same, ..target }),
                (None, None, Some(is)) => target(is, was).and_then(|_| Err(gone())),
                (None, None, None) => Err(gone()),
            };
            edits.push(BlockEdit { old: old_plans[was], target, violation_lasts });
        }
        if let Some(plan) = old.temporals[was].plugin_blocks {
            let moved = declarations.streams.iter().filter(|(_, reshape)| reshape.moves_rows());
            let moved = moved.map(|(name, reshape)| (name.clone(), Some(reshape.clone())));
            let gone = declarations.gone.iter().map(|stream| (stream.name.clone(), None));
            let inputs = Inputs::Pattern(moved.chain(gone).collect());
            let target = new.temporals[is].plugin_blocks.ok_or_else(|| "it no longer runs a plugin".into());
            let target = target.map(|plan| Target { plan, inputs, length: Length::Same, is_narrower: false });
            edits.push(BlockEdit { old: plan, target, violation_lasts });
        }
        edits
    }

    pub fn may_raise_doubt(&self) -> bool {
        let Ok(target) = &self.target else { return true };
        let may_be_held = matches!(target.inputs, Inputs::Pattern(_)) || !matches!(target.length, Length::Constant(_));
        may_be_held && !self.violation_lasts || matches!(&target.inputs, Inputs::Pattern(moved) if !moved.is_empty())
    }

    pub fn doubt(&self, edit: &Edit, agent: &Agent, old: &Program) -> Option<String> {
        in_force(agent, self.old).find_map(|(key, block)| match self.moved(edit, key, block, old, agent.world.now) {
            Err(Lifted::Lost(why)) => Some(why),
            _ => None,
        })
    }

    fn moved(&self, edit: &Edit, key: &[Value], block: &Block, old: &Program, now: Stamp) -> Result<Moved, Lifted> {
        let target = self.target.as_ref().map_err(|why| Lifted::Lost(why.clone()))?;
        let (Some(mut end), Some((_, inputs))) = (BlockEnd::of(key), key.split_last()) else {
            return Err(Lifted::Over);
        };
        let inputs = target.inputs(inputs)?;
        let mut block = block.clone();
        if let Length::Constant(length) = &target.length {
            let old_length = old.rules.blocks[self.old].constant_length.as_ref();
            let placed = block.placed.unwrap_or_else(|| guess_placing(&block, old_length, now));
            let clock = Clock::of(length);
            end = BlockEnd::Timed(clock);
            block.placed = Some(placed);
            block.until = placed.plus(length).unwrap_or(block.until);
            if now.on(clock) > block.until {
                return Err(Lifted::Over);
            }
        }
        if matches!(end, BlockEnd::WithInstance(_)) && !(self.violation_lasts && edit.bindings.is_some()) {
            return Err(Lifted::Lost("the violation that holds them does not last under the new rule".into()));
        }
        Ok(Moved { plan: target.plan, inputs, end, block })
    }
}

/// An old state file does not say when a block was placed. Its end often does, and otherwise now is the safe side.
fn guess_placing(block: &Block, length: Option<&Value>, now: Stamp) -> Stamp {
    let mut placed = now;
    match length {
        Some(Value::Duration(nanos)) => placed.time.0 = block.until.saturating_sub(*nanos).min(now.time.0),
        Some(Value::Steps(steps)) => placed.step = block.until.saturating_sub(*steps).min(now.step),
        _ => {}
    }
    placed
}

impl Edit {
    /// How many of an agent's blocks the edit lifts: because they cannot move, and because their new length is over.
    pub(in crate::monitor) fn lifted_blocks(&self, agent: &Agent, old: &Program) -> [usize; 2] {
        let mut lifted = [0; 2];
        for edit in &self.blocks {
            for (key, block) in in_force(agent, edit.old) {
                if let Err(why) = edit.moved(self, key, block, old, agent.world.now) {
                    lifted[usize::from(matches!(why, Lifted::Over))] += 1;
                }
            }
        }
        lifted
    }

    /// Whether the new rule has a `block` that none of the old one's has become.
    pub(super) fn has_new_block(&self, new: &Program) -> bool {
        let is_taken = |plan| self.blocks.iter().any(|edit| edit.target.as_ref().is_ok_and(|own| own.plan == plan));
        new.rules.blocks.iter().enumerate().any(|(plan, block)| block.rule == self.new && !is_taken(plan))
    }

    pub(super) fn take_blocks(&self, agent: &Agent) -> TakenBlocks {
        let copy =
            |edit: &BlockEdit| in_force(agent, edit.old).map(|(key, block)| (key.clone(), block.clone())).collect();
        self.blocks.iter().map(copy).collect()
    }

    pub(super) fn carry_blocks(
        &self,
        taken: TakenBlocks,
        owners: &Owners,
        agent: &mut Agent,
        old: &Program,
        new: &Program,
        ledger: &mut Ledger,
    ) {
        let name = &old.rules.rules[self.old].name;
        let mut counts = Counts::default();
        for (edit, rows) in self.blocks.iter().zip(taken).filter(|(_, rows)| !rows.is_empty()) {
            let failing = self.failing_by_inputs(edit, agent, new);
            let mut keeps_its_end = false;
            for (key, block) in rows {
                let Ok(moved) = edit.moved(self, &key, &block, old, agent.world.now) else {
                    counts.dropped += 1;
                    continue;
                };
                counts.moved += 1;
                match (moved.end, failing.get(&moved.inputs)) {
                    (BlockEnd::Timed(_), Some(rows)) => {
                        for row in rows {
                            self.place(&moved, Some(*row), agent, new);
                        }
                        continue;
                    }
                    (BlockEnd::Timed(_), None) => self.place(&moved, None, agent, new),
                    (BlockEnd::WithInstance(serial), _) => self.place(&moved, owners.get(&serial).copied(), agent, new),
                }
                keeps_its_end = true;
            }
            let Ok(target) = &edit.target else { continue };
            if target.is_narrower {
                ledger.note(format!("the blocks of `{name}` follow its new `block`, which may let more through"));
            }
            if keeps_its_end && matches!(target.length, Length::Computed | Length::WithViolation) {
                ledger
                    .note(format!("some blocks of `{name}` end as they would have, since their new end is not known"));
            }
        }
        ledger.count(Holding::Blocks, name, counts);
    }

    /// For an effect that has lost its `for`: the failing instances, by the values that each would block.
    fn failing_by_inputs(&self, edit: &BlockEdit, agent: &Agent, new: &Program) -> HashMap<Tuple, Vec<RowId>> {
        let mut failing = HashMap::<Tuple, Vec<RowId>>::default();
        let Ok(Target { plan, length: Length::WithViolation, .. }) = edit.target else { return failing };
        let bindings = &new.rules.temporal(self.new).bindings;
        let position = |name: &Text| bindings.iter().position(|binding| binding == name);
        let positions: Option<Vec<usize>> = new.rules.blocks[plan].captured.iter().map(position).collect();
        if let (Some(positions), Some(state)) = (positions, agent.obligations.rules.get(self.new)) {
            for row in state.instances.rows().filter(|row| state.instances[*row].is_failing) {
                failing.entry(Tuple::pick(state.instances.bindings(row), &positions)).or_default().push(row);
            }
        }
        failing
    }

    /// With an `owner`, the block lasts as long as that instance's violation.
    fn place(&self, moved: &Moved, owner: Option<RowId>, agent: &mut Agent, new: &Program) {
        let obligations = &mut agent.obligations;
        let mut block = moved.block.clone();
        let mut end = moved.end;
        if let Some(owner) = owner {
            end = BlockEnd::WithInstance(obligations.instance(self.new, owner).serial);
            block.until = i64::MAX;
        }
        let mut key = moved.inputs.clone();
        key.push(end.to_column());
        if !obligations.blocks.extend(moved.plan, &key, block.until, block.placed) {
            obligations.add_block(new, moved.plan, key, block, owner);
        }
    }
}

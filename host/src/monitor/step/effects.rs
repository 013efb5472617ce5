//! Performs the effects of reactions and countermeasures: `do`, `assert`, `retract`, `block`, `run` and `swap`.

use foldhash::HashSet;

use super::evaluate::{Evaluates, Evaluator, Solutions, Workspace};
use super::gate::Gate;
use super::grants::{Granted, grant};
use super::record::{Pending, Recorder};
use super::report::Reporter;
use super::tasks::Origin;
use crate::input::{Args, Atom};
use crate::lang::ir::{Effect, EffectKind, FactId, Pat, Preference, RuleId, StreamId};
use crate::monitor::agent::{Block, BlockEnd, Capacity};
use crate::monitor::solve::{Event, Solved};
use crate::monitor::state::{Clock, Probe};
use crate::monitor::{Agent, Program, StepContext};
use crate::output::{Kind, Subject};
use crate::value::{Tuple, Value};

/// What a `do` is charged, since it leaves an output and an event.
pub(super) const ACTION_WORK: i64 = 32;

/// Changes the world and places blocks. It gives no verdicts: what it changes is left in `pending` for the rules.
pub(super) struct Performer<'r, 'a> {
    program: &'r Program,
    context: &'r StepContext<'r>,
    agent: &'r mut Agent,
    present: &'r [Event],
    workspace: &'r mut Workspace,
    pending: &'r mut Pending,
    reporter: &'r mut Reporter<'a>,
}

impl Evaluates for Performer<'_, '_> {
    #[inline(always)]
    fn evaluator(&mut self) -> Evaluator<'_> {
        let Performer { program, context, present, .. } = *self;
        Evaluator { program, context, world: &self.agent.world, present, workspace: self.workspace }
    }
}

impl<'r, 'a> Performer<'r, 'a> {
    #[inline(always)]
    pub fn new(
        context: &'r StepContext<'r>,
        agent: &'r mut Agent,
        present: &'r [Event],
        workspace: &'r mut Workspace,
        pending: &'r mut Pending,
        reporter: &'r mut Reporter<'a>,
    ) -> Self {
        Performer { program: context.program, context, agent, present, workspace, pending, reporter }
    }

    /// Runs some reactions, in order, for one present event.
    pub fn react(&mut self, reactions: &[usize], event: &Event) {
        let program = self.program;
        for reaction in reactions.iter().map(|number| &program.rules.reactions[*number]) {
            if self.gives_up() {
                return;
            }
            if !self.evaluator().matches(&reaction.trigger, event) {
                continue;
            }
            let outcome = self.for_each_solution(&reaction.trigger.query, |performer, solution| {
                performer.perform(&reaction.effects, &solution, &Origin::REACTION);
            });
            if let Err(fault) = outcome {
                self.reporter.fault(&self.agent.world, None, &fault, reaction.trigger.span);
            }
        }
    }

    /// Performs effects in order. An error in one is reported, and the rest go on. Returns whether any succeeded.
    pub fn perform(&mut self, effects: &[Effect], variables: &[Value], origin: &Origin) -> bool {
        let mut any_succeeded = false;
        for effect in effects {
            if self.gives_up() {
                break;
            }
            self.workspace.load(variables);
            match self.perform_one(effect, origin) {
                Ok(succeeded) => any_succeeded |= succeeded,
                Err(fault) => self.reporter.fault(&self.agent.world, origin.rule, &fault, effect.span),
            }
        }
        any_succeeded
    }

    #[inline]
    fn perform_one(&mut self, effect: &Effect, origin: &Origin) -> Solved<bool> {
        if effect.preference.is_some() || !self.program.is_single(&effect.query) {
            return self.perform_with_many(effect, origin);
        }
        let Some(args) = self.evaluator().solve_single(&effect.query)? else { return Ok(false) };
        shortcut!("single solution");
        self.workspace.admit(args.iter())?;
        self.apply(effect, args, origin)
    }

    /// For an effect whose query may have several solutions.
    #[inline(never)]
    fn perform_with_many(&mut self, effect: &Effect, origin: &Origin) -> Solved<bool> {
        let solutions = self.evaluator().solutions(&effect.query)?;
        self.workspace.admit(solutions.iter().flatten())?;
        if let Some(preference) = effect.preference {
            return self.apply_best(effect, preference, solutions, origin);
        }
        self.refuse_misfits(effect, &solutions)?;
        let mut any_succeeded = false;
        for args in solutions {
            if !self.gives_up() {
                any_succeeded |= self.apply(effect, args, origin)?;
            }
        }
        Ok(any_succeeded)
    }

    /// An effect that is an error does nothing, so every solution must fit before the first applies.
    fn refuse_misfits(&self, effect: &Effect, solutions: &[Tuple]) -> Result<(), String> {
        let (EffectKind::Assert(fact) | EffectKind::Retract(fact, _)) = effect.kind else { return Ok(()) };
        let declared = &self.program.rules.facts[fact];
        if declared.types.is_empty() {
            return Ok(());
        }
        solutions.iter().cloned().try_for_each(|mut args| match &effect.kind {
            EffectKind::Retract(_, terms) => declared.conform_terms(terms, &mut args),
            _ => declared.conform(&mut args),
        })
    }

    /// Applies the solution with the best cost, which is its last value. A `do` that is denied gives way to the next.
    fn apply_best(
        &mut self,
        effect: &Effect,
        preference: Preference,
        mut solutions: Solutions,
        origin: &Origin,
    ) -> Solved<bool> {
        // The sort is stable, so equal costs stay in ascending order of their arguments.
        solutions.sort_by(|a, b| match preference {
            Preference::Least => a.last().cmp(&b.last()),
            Preference::Greatest => b.last().cmp(&a.last()),
        });
        let mut tried = HashSet::default();
        for mut args in solutions {
            args.pop();
            if tried.insert(args.clone()) {
                let succeeded = self.apply(effect, args, origin)?;
                if succeeded || !matches!(effect.kind, EffectKind::Do { .. }) {
                    return Ok(succeeded);
                }
            }
        }
        Ok(false)
    }

    /// Returns whether it succeeded, as an `assert` does even if the fact held already.
    #[inline]
    fn apply(&mut self, effect: &Effect, mut args: Tuple, origin: &Origin) -> Solved<bool> {
        let program = self.program;
        match effect.kind {
            EffectKind::Do { stream, named } => {
                program.rules.streams[stream].types.convert(&mut args);
                let args = Args { named: named && matches!(args[..], [Value::Record(_)]), values: args };
                let mut atom = Atom { name: program.rules.streams[stream].name.clone(), args };
                Ok(self.act(stream, &mut atom, origin.rule))
            }
            EffectKind::Assert(fact) => {
                program.rules.facts[fact].conform(&mut args)?;
                self.context.examine_fact(fact, &args);
                let changed = self.recorder().assert(fact, args);
                self.note_change(changed, origin);
                Ok(true)
            }
            EffectKind::Retract(fact, ref pats) => {
                program.rules.facts[fact].conform_terms(pats, &mut args)?;
                let changed = self.retract(fact, pats, &program.retractions[effect.query.id], &mut args);
                self.note_change(changed, origin);
                Ok(changed)
            }
            EffectKind::Block { block, timed } => {
                let length = if timed { args.pop() } else { None };
                self.place_block(block, args, length.as_ref(), origin)
            }
            EffectKind::Run { plugin, function } => self.run_repair(plugin, function, &args, origin),
            EffectKind::Swap { plugin, variant } => {
                self.recorder().swap(plugin, variant);
                Ok(true)
            }
        }
    }

    /// A countermeasure's change needs another round. A reaction's comes before the checks of its own.
    #[inline]
    fn note_change(&mut self, changed: bool, origin: &Origin) {
        self.pending.needs_round |= changed && origin.rule.is_some();
    }

    /// A `do`, which must pass the gate like any action. Returns whether it did.
    fn act(&mut self, stream: StreamId, atom: &mut Atom, rule: Option<RuleId>) -> bool {
        self.pending.needs_round = true;
        self.workspace.charge(ACTION_WORK);
        self.context.examine_action(stream, atom);
        let denial = Gate::new(self.context, self.agent, self.present, self.workspace).denial(stream, atom);
        let action = Subject::Action(atom.clone());
        if denial.is_some() {
            self.reporter.emit(&self.agent.world, Kind::Denied, None, action, denial);
            self.recorder().denial(atom);
            return false;
        }
        self.reporter.emit(&self.agent.world, Kind::Do, rule, action, None);
        self.recorder().event(stream, atom);
        true
    }

    #[inline]
    fn retract(&mut self, fact: FactId, pats: &[Pat], probe: &Probe, args: &mut [Value]) -> bool {
        let mut recorder = Recorder::new(self.program, self.agent, self.pending, self.reporter);
        recorder.retract(fact, pats, probe, args, self.workspace)
    }

    /// Places a block, or extends an equal one. With no `length` it lasts as long as the violation of its instance.
    /// Returns whether it is in force.
    fn place_block(&mut self, plan: usize, inputs: Tuple, length: Option<&Value>, origin: &Origin) -> Solved<bool> {
        let Agent { world, obligations, strain, .. } = &mut *self.agent;
        let rule = self.program.blocks[plan].rule;
        let owner = obligations.rules.get(rule).and_then(|state| origin.live_instance(&state.instances));
        let (end, until) = match (length, owner) {
            (Some(length), _) => {
                (BlockEnd::Timed(Clock::of(length)), world.now.plus(length).ok_or_else(|| length.not_a_length())?)
            }
            (None, Some((_, serial))) => (BlockEnd::WithInstance(serial), i64::MAX),
            (None, None) => return Ok(false),
        };
        let mut key = inputs;
        key.push(end.to_column());
        if obligations.blocks.extend(plan, &key, until, Some(world.now)) {
            return Ok(true);
        }
        let report = |why| self.reporter.error(world, None, why);
        if !strain.has_room(Capacity::Instances, obligations.held.count(), &self.program.settings.limits, report) {
            return Ok(false);
        }
        let block = Block { until, placed: Some(world.now), because: origin.because.clone() };
        obligations.add_block(self.program, plan, key, block, owner.map(|(row, _)| row));
        Ok(true)
    }

    /// A `run`: applies all the effects that a plugin asks for, or none if it may not have one of them.
    fn run_repair(&mut self, plugin: usize, function: usize, args: &[Value], origin: &Origin) -> Solved<bool> {
        let program = self.program;
        let info = &program.rules.plugins[plugin];
        let asked = self.evaluator().ask_for_repair(plugin, function, args)?;
        let granted: Vec<Granted> =
            asked.into_iter().map(|effect| grant(program, plugin, effect, origin)).collect::<Result<_, _>>().map_err(
                |why| format!("the repair `{}.{}` is not applied: {why}", info.name, info.functions[function].name),
            )?;
        let mut any_succeeded = false;
        for effect in granted {
            if self.gives_up() {
                break;
            }
            let revision = self.agent.world.revision;
            any_succeeded |= match effect {
                Granted::Do(stream, mut atom) => self.act(stream, &mut atom, origin.rule),
                Granted::Assert(fact, tuple) => {
                    self.context.examine_fact(fact, &tuple);
                    self.recorder().assert(fact, tuple);
                    true
                }
                Granted::Retract(fact, pats) => {
                    self.retract(fact, &pats, &program.facts[fact].indexes.existing_probe_for(&pats), &mut [])
                }
                Granted::Block { plan, inputs, length } => self.place_block(plan, inputs, length.as_ref(), origin)?,
            };
            self.note_change(self.agent.world.revision != revision, origin);
        }
        Ok(any_succeeded)
    }

    /// See [`Workspace::gives_up`].
    #[inline]
    fn gives_up(&mut self) -> bool {
        let limits = &self.program.settings.limits;
        self.workspace.charge(self.agent.world.take_upkeep());
        self.workspace.gives_up(limits, |cause| report_giving_up(self.reporter, self.agent, &cause))
    }

    #[inline(always)]
    fn recorder(&mut self) -> Recorder<'_, 'a> {
        Recorder::new(self.program, self.agent, self.pending, self.reporter)
    }
}

#[cold]
fn report_giving_up(reporter: &mut Reporter<'_>, agent: &Agent, cause: &str) {
    let why = format!("reactions and countermeasures are left out: {cause}");
    reporter.error(&agent.world, None, why);
}

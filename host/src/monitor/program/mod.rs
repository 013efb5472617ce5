//! Checked rules, with everything that can be worked out before an input arrives.
//!
//! The planner goes through the rules once. Each query that it plans asks for the indexes, windows and totals that it
//! needs, so the layout of an agent's state is whatever its rules read, and no more.

mod cost;
mod digest;
mod dispatch;
mod fingerprint;
mod layout;
mod narrow;
mod needs;
mod plan;
mod secrets;
mod since;
mod temporal;
mod views;
mod watch;

use std::sync::OnceLock;

use foldhash::HashMap;

pub use self::cost::Cost;
pub(super) use self::digest::{has_stand_in, is_stand_in, stands_for_same};
use self::dispatch::Dispatch;
pub(super) use self::layout::{FactLayout, LogLayout};
pub(super) use self::needs::{Need, Needs};
pub(super) use self::plan::{Node, NodeId, NodeKind, Source, Total};
pub(super) use self::secrets::Outcome;
pub(crate) use self::secrets::{REDACTED, redact_text};
pub(super) use self::temporal::{Lookup, SequenceKind, SequencePlan, TemporalPlan, TemporalRule};
pub(super) use self::watch::{Target, Watch, WatchList, Watches};
use super::Settings;
use super::state::{Indexes, Probe, Relation};
use crate::lang::ir::{
    ANY, DENIED, Effect, EffectKind, FactId, Instead, Piece, Query, RuleBody, RuleId, Rules, StreamId, Trigger,
};
use crate::value::Text;

/// What an event or action of one name concerns. Each list is in source order, and includes the variable patterns.
#[derive(Debug, Default)]
pub(super) struct Route {
    pub gates: Dispatch,
    pub asks: Dispatch,
    pub rewrites: Dispatch,
    pub blocks: Dispatch,
    pub reactions: Dispatch,
    /// The temporal rules that mention it in a sequence.
    pub listeners: Dispatch,
    /// Something besides the gate and the history looks at it while it is present.
    pub is_noticed: bool,
}

/// How the blocks placed by one `block` effect, or by the plugins that one rule runs, are stored.
#[derive(Debug)]
pub(super) struct BlockPlan {
    pub rule: RuleId,
    pub indexes: Indexes,
    pub probe: Probe,
}

/// One version of a policy, ready to run. It never changes, and it reads as its [`Plans`].
#[derive(Debug)]
pub(crate) struct Program {
    pub rules: Rules,
    pub settings: Settings,
    pub(super) plans: Plans,
    /// What rules read once the gate has decided, if `audit.redact` names anything.
    pub(super) secrets: Option<Needs>,
    /// Made for the first image.
    fingerprint: OnceLock<String>,
}

/// Kept apart from the rules so that it can be built while they are borrowed.
#[derive(Debug, Default)]
pub(crate) struct Plans {
    pub(super) nodes: Vec<Node>,
    /// The first node of each query.
    starts: Vec<NodeId>,
    /// Whether each query has one solution at most.
    singles: Vec<bool>,
    /// The most slots that any query needs.
    pub(super) slots: usize,
    pub(super) facts: Vec<FactLayout>,
    pub(super) logs: Vec<LogLayout>,
    pub(super) fact_ids: HashMap<Text, FactId>,
    pub(super) stream_ids: HashMap<Text, StreamId>,
    /// By stream. That of [`ANY`] serves undeclared names.
    pub(super) routes: Vec<Route>,
    /// By rule. That of a gate rule is empty.
    pub(super) temporals: Vec<TemporalPlan>,
    /// The rules that have instances from an agent's first step.
    pub(super) starters: Vec<RuleId>,
    /// Those of them whose `for` has a computed window of steps, and so can change at any step.
    pub(super) volatile_contexts: Vec<RuleId>,
    /// First one for each of [`Rules::blocks`], then one for each rule that runs a plugin.
    pub(super) blocks: Vec<BlockPlan>,
    /// By query: for that of a `retract` effect, how to find its tuples from its arguments.
    pub(super) retractions: Vec<Probe>,
    pub(super) initial_facts: usize,
    pub(super) watches: Vec<Watches>,
    /// By plugin.
    pub(super) on_swap: Vec<Option<WatchList>>,
    /// Whether anything but the gate looks at [`ANY`] and at [`DENIED`], whose argument takes time to build.
    pub(super) observed: [bool; 2],
    /// Whether any rule asks or rewrites.
    pub(super) intervenes: bool,
    /// Whether an occurrence that leaves a window can make a check due.
    pub(super) windows_wake: bool,
    /// Whether some event or action has an argument that is declared as a time or a duration.
    pub(super) declares_times: bool,
}

impl std::ops::Deref for Program {
    type Target = Plans;

    #[inline]
    fn deref(&self) -> &Plans {
        &self.plans
    }
}

impl Plans {
    #[inline]
    pub(super) fn is_single(&self, query: &Query) -> bool {
        self.singles[query.id]
    }

    #[inline]
    pub(super) fn start(&self, query: &Query) -> NodeId {
        self.starts[query.id]
    }
}

struct Planner<'a> {
    rules: &'a Rules,
    plans: Plans,
    /// The group of the procedure that is being planned.
    group: Option<usize>,
}

impl Program {
    pub fn new(rules: Rules, settings: Settings) -> Program {
        let plans = Plans {
            nodes: vec![Node::YIELD],
            starts: vec![0; rules.queries],
            singles: vec![false; rules.queries],
            retractions: vec![Probe::default(); rules.queries],
            facts: rules.facts.iter().map(FactLayout::new).collect(),
            logs: rules.streams.iter().map(|_| LogLayout::default()).collect(),
            fact_ids: rules.facts.iter().map(|fact| fact.name.clone()).zip(0..).collect(),
            stream_ids: rules.streams.iter().map(|stream| stream.name.clone()).zip(0..).skip(DENIED).collect(),
            routes: rules.streams.iter().map(|_| Route::default()).collect(),
            on_swap: vec![None; rules.plugins.len()],
            declares_times: rules.streams.iter().any(|stream| stream.types.has_times()),
            ..Plans::default()
        };
        let mut planner = Planner { rules: &rules, plans, group: None };
        planner.all_rules();
        planner.keep_for_plugins();
        planner.store_initial_facts();
        planner.finish_dispatch();
        let plans = planner.plans;
        let secrets = (!settings.redact.is_empty()).then(|| Needs::after_the_gate(&rules, &plans));
        Program { plans, rules, settings, secrets, fingerprint: OnceLock::new() }
    }

    /// A rule that has instances.
    #[inline]
    pub(super) fn temporal(&self, id: RuleId) -> TemporalRule<'_> {
        TemporalRule::new(id, self.rules.temporal(id))
    }
}

impl Planner<'_> {
    fn all_rules(&mut self) {
        let rules = self.rules;
        for procedure in &rules.procedures {
            self.group = Some(procedure.group);
            self.query(&procedure.query);
        }
        self.group = None;
        for (number, reaction) in rules.reactions.iter().enumerate() {
            self.observe(reaction.trigger.stream);
            self.trigger(&reaction.trigger, number, |route| &mut route.reactions);
            for effect in &reaction.effects {
                self.effect(effect);
            }
        }
        for (number, block) in rules.blocks.iter().enumerate() {
            self.trigger(&block.trigger, number, |route| &mut route.blocks);
            // The inputs, and then what ends it.
            let mut indexes = Indexes::unique(block.trigger.query.inputs + 1);
            self.plans.blocks.push(BlockPlan {
                rule: block.rule,
                probe: indexes.probe_from(&block.trigger.args),
                indexes,
            });
        }
        for (id, rule) in rules.rules.iter().enumerate() {
            for piece in rule.because.iter().flatten() {
                if let Piece::Hole(_, query) = piece {
                    self.query(query);
                }
            }
            let plan = match &rule.body {
                RuleBody::Gate { trigger, instead, .. } => {
                    match instead {
                        None => self.trigger(trigger, id, |route| &mut route.gates),
                        Some(Instead::Ask) => self.trigger(trigger, id, |route| &mut route.asks),
                        Some(Instead::Rewrite(_)) => self.trigger(trigger, id, |route| &mut route.rewrites),
                    }
                    self.plans.intervenes |= instead.is_some();
                    TemporalPlan::default()
                }
                RuleBody::Temporal(temporal) => self.temporal(id, temporal),
            };
            self.plans.temporals.push(plan);
        }
    }

    /// Plans a trigger, and lists `owner` on the route of every name that it can match.
    fn trigger(&mut self, trigger: &Trigger, owner: usize, list: fn(&mut Route) -> &mut Dispatch) {
        self.query(&trigger.query);
        let streams =
            if trigger.stream == ANY { 0..self.plans.routes.len() } else { trigger.stream..trigger.stream + 1 };
        let rules = self.rules;
        let is_built_in = |stream| stream == DENIED || rules.is_ask_event(stream);
        for stream in streams.filter(|&stream| !is_built_in(stream) || trigger.stream == stream) {
            list(&mut self.plans.routes[stream]).add(owner, if trigger.stream == ANY { &[] } else { &trigger.args });
        }
    }

    fn observe(&mut self, stream: StreamId) {
        if let Some(observed) = self.plans.observed.get_mut(stream) {
            *observed = true;
        }
    }

    fn effect(&mut self, effect: &Effect) {
        self.query(&effect.query);
        if let EffectKind::Retract(fact, pats) = &effect.kind {
            self.plans.retractions[effect.query.id] = self.plans.facts[*fact].indexes.probe_for(pats);
        }
    }

    /// A plugin may look back as far as it likes, and a total over part of the history would be silently wrong.
    fn keep_for_plugins(&mut self) {
        for name in self.rules.plugins.iter().flat_map(|plugin| &plugin.reads) {
            if let Some(&stream) = self.plans.stream_ids.get(name) {
                self.observe(stream);
                self.plans.logs[stream].retain(None);
            }
        }
    }

    fn finish_dispatch(&mut self) {
        let is_watched = |log: &LogLayout| log.is_ever_present || log.on_arrival.is_some();
        for (route, log) in self.plans.routes.iter_mut().zip(&self.plans.logs) {
            route.is_noticed = !route.reactions.is_empty()
                || !route.listeners.is_empty()
                || is_watched(log)
                || is_watched(&self.plans.logs[ANY]);
        }
        let routes = self.plans.routes.iter_mut().flat_map(
            |Route { gates, asks, rewrites, blocks, reactions, listeners, .. }| {
                [gates, asks, rewrites, blocks, reactions, listeners]
            },
        );
        for dispatch in routes.chain(self.plans.watches.iter_mut().map(|watches| &mut watches.dispatch)) {
            dispatch.finish();
        }
    }

    fn store_initial_facts(&mut self) {
        let mut tuples = vec![Vec::new(); self.plans.facts.len()];
        for (fact, tuple) in &self.rules.initial {
            tuples[*fact].push(tuple.clone());
        }
        for &fact in &self.rules.facts_from_files {
            self.plans.facts[fact].is_read_only = true;
        }
        for (layout, tuples) in self.plans.facts.iter_mut().zip(tuples) {
            layout.initial = Relation::of(layout, tuples.into_iter());
            if !layout.is_read_only {
                self.plans.initial_facts += layout.initial.table.len();
            }
        }
    }
}

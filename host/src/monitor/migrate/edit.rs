//! How two versions of one temporal rule differ, and so what becomes of what it holds.

use super::Doubt;
use super::blocks::{BlockEdit, TakenBlocks};
use super::declarations::Declarations;
use super::instances::Fate;
use super::ledger::Ledger;
use super::sequences::SequenceEdits;
use super::variables::{Bindings, Places, reads_alike, sources};
use crate::lang::ir::{Operator, Query, RuleBody, RuleId, Temporal};
use crate::monitor::agent::{Agent, RuleState};
use crate::monitor::program::Program;

/// A temporal rule that has been edited. Its state is taken out, rebuilt for the new version, and then
/// [settled](crate::monitor::Run::settle), which gives the instances their timing and their timers.
#[derive(Default)]
pub(crate) struct Edit {
    pub old: RuleId,
    pub new: RuleId,
    /// The new rule is temporal too.
    pub is_temporal: bool,
    /// For each new binding, the old one that it is. There are none if one has no value, or the rule is now a gate.
    pub(super) bindings: Option<Vec<usize>>,
    /// Why there are none.
    why_unbound: String,
    pub same: Same,
    /// The instances of a rule with no `after` that had ended are to open again, since the rule now asks for more.
    pub(super) reopens: bool,
    /// The new rule has a `for` and no `after`.
    pub(super) keeps_context: bool,
    pub was_daily: bool,
    /// Which instances a rule with no `after` has must be worked out again.
    pub(super) restarts_context: bool,
    pub(super) sequences: SequenceEdits,
    pub(super) blocks: Vec<BlockEdit>,
}

/// What an edit has left as it was.
#[derive(Clone, Copy, Default)]
pub(crate) struct Same {
    pub from: bool,
    pub to: bool,
    pub every: bool,
    pub daily: bool,
    pub operator: bool,
    /// The condition gives what it gave, so an instance's suspects hold.
    pub condition: bool,
    /// So do the plans that their regions name.
    pub regions: bool,
}

impl Same {
    pub fn timing(self) -> bool {
        self.from && self.to && self.every && self.daily
    }
}

/// What an edited rule held.
pub(super) struct Taken {
    state: Option<RuleState>,
    blocks: TakenBlocks,
}

impl Edit {
    pub(super) fn between(old: &Program, was: RuleId, new: &Program, is: RuleId, all: &Declarations) -> Edit {
        let before = old.rules.temporal(was);
        let places = [Places::renamed(old, all), Places::as_they_are(new)];
        let blocks = BlockEdit::all(places, was, is, all);
        let RuleBody::Temporal(after) = &new.rules.rules[is].body else {
            let why_unbound = "is now a gate rule".into();
            return Edit { old: was, new: is, why_unbound, blocks, ..Edit::default() };
        };
        let old_parts = &before.parts;
        let parts = &after.parts;
        let opens_alike = reads_alike(old_parts.after.as_ref(), parts.after.as_ref())
            && reads_alike(old_parts.context.as_ref(), parts.context.as_ref());
        let sources = sources(&places[0].bindings(before), &places[1].bindings(after), opens_alike);
        let bindings = Bindings { old: &before.bindings, new: &after.bindings, sources: &sources };
        let condition =
            bindings.agree(Some(&old_parts.condition), Some(&parts.condition)) && !all.unsettles(new, &after.condition);
        let same_zone = old.settings.zone.iana_name() == new.settings.zone.iana_name();
        let same = Same {
            from: bindings.agree(old_parts.from.as_ref(), parts.from.as_ref()),
            to: bindings.agree(old_parts.to.as_ref(), parts.to.as_ref()),
            every: bindings.agree(old_parts.every.as_ref(), parts.every.as_ref()),
            daily: before.daily == after.daily && (after.daily.is_none() || same_zone),
            operator: before.operator == after.operator,
            condition,
            regions: old.temporals[was].narrows_like(before.bindings.len(), &new.temporals[is], after.bindings.len()),
        };
        let unbound = sources.iter().position(Option::is_none).map(|is| &after.bindings[is]);
        let reopens = asks_for_more(before, after, same);
        let same_context = before.after.is_none()
            && bindings.agree(old_parts.context.as_ref(), parts.context.as_ref())
            && !after.context.as_ref().is_some_and(|context| all.unsettles(new, context));
        Edit {
            old: was,
            new: is,
            is_temporal: true,
            bindings: sources.iter().copied().collect(),
            why_unbound: unbound
                .map_or(String::new(), |name| format!("now binds `{name}`, which they have no value for")),
            same,
            reopens,
            keeps_context: after.kept_context().is_some(),
            was_daily: before.daily.is_some(),
            restarts_context: after.after.is_none() && (reopens || !same_context || unbound.is_some()),
            sequences: SequenceEdits::between(places, before, after, &sources),
            blocks,
        }
    }

    /// If not, the reload is no occasion to check the rule, and it goes on as it would have.
    pub fn calls_for_checks(&self) -> bool {
        self.restarts_context || !(self.same.condition && self.same.operator && self.same.timing())
    }

    pub(super) fn may_raise_doubt(&self) -> bool {
        self.bindings.is_none()
            || self.sequences.may_raise_doubt()
            || self.blocks.iter().any(BlockEdit::may_raise_doubt)
    }

    pub(super) fn doubt(&self, agent: &Agent, old: &Program, new: &Program) -> Option<Doubt> {
        let name = &old.rules.rules[self.old].name;
        let doubt = |what: String, advice: &str| {
            Some(Doubt { span: Some(new.rules.rules[self.new].span), what, advice: advice.into() })
        };
        let beside = "keep the rule as it was until those have ended, and add the new one under another name";
        if let Some(state) = agent.obligations.rules.get(self.old) {
            let is_lost = |row| self.fate(&state.instances[row], old, agent.clock()) == Fate::Lost;
            if self.bindings.is_none() && state.instances.rows().any(is_lost) {
                return doubt(format!("open instances of `{name}`, but that rule {}", self.why_unbound), beside);
            }
            if let Some(keyword) = self.sequences.stranded(state) {
                return doubt(format!("partial matches of `{name}` that have no place in its new `{keyword}`"), beside);
            }
        }
        let why = self.blocks.iter().find_map(|block| block.doubt(self, agent, old))?;
        let advice = "keep the effect that placed them until they have ended (with `if 1 == 0` it places no more)";
        doubt(format!("blocks of `{name}` that would be lifted, since {why}"), advice)
    }

    pub(super) fn take(&self, agent: &mut Agent) -> Taken {
        // An empty state stays in its place, so that renumbering sees that its timers must go.
        let state = agent.obligations.rules.get_mut(self.old).map(std::mem::take);
        Taken { state, blocks: self.take_blocks(agent) }
    }

    pub(super) fn carry(&self, taken: Taken, agent: &mut Agent, old: &Program, new: &Program, ledger: &mut Ledger) {
        if let Some(state) = taken.state.as_ref().filter(|_| self.is_temporal) {
            // Watches pass over a rule that has no state, so a `for` with no solution yet needs one too.
            agent.obligations.rule(self.new).context.is_erring = state.context.is_erring && !self.restarts_context;
        }
        let state = taken.state.unwrap_or_default();
        let owners = self.carry_instances(&state, agent, old, new, ledger);
        self.carry_matches(&state, &owners, agent, old, new, ledger);
        self.carry_blocks(taken.blocks, &owners, agent, old, new, ledger);
        let was_behind = state.context.has_changed() || state.context.is_erring;
        // Before its first step an agent has no instances, and that step will open them.
        if agent.world.now.step > 0 && (self.restarts_context || self.keeps_context && was_behind) {
            agent.obligations.restart_context(self.new);
        }
    }
}

/// Whether an instance that has ended has not answered for all that the new rule asks.
fn asks_for_more(before: &Temporal, after: &Temporal, same: Same) -> bool {
    let ends_no_later =
        match (before.to.as_ref().and_then(Query::constant), after.to.as_ref().and_then(Query::constant)) {
            (Some(was), Some(is)) => was.same_kind(is) && is <= was,
            _ => same.to,
        };
    let could_end_early = |rule: &Temporal| rule.unless.is_some() || !rule.expecting.is_empty();
    let lasts_longer = !ends_no_later && before.to.is_some() || could_end_early(before) && !could_end_early(after);
    !same.operator
        || before.daily.is_none() && after.daily.is_some()
        || after.operator != Operator::Eventually && lasts_longer
}

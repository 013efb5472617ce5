//! Carries an agent's state from one version of a policy to the next, so that an edit never lifts a rule.
//!
//! A [`Migration`] is worked out once, from the two versions alone. What is stored as the new version would store it is
//! moved, not copied, so the usual reload costs an agent next to nothing. What an edit concerns is rebuilt. Where it is
//! not certain how, an agent that holds such state is an [obstacle](Agent::obstacle), and the reload is refused.
//! [`migrate`](Agent::migrate) itself cannot fail: it does what it can, and says what it could not.
//!
//! | Module | Job |
//! |---|---|
//! | [`pairing`], [`lookalikes`] | Find the new rule that each old one has become, or may have |
//! | [`declarations`], [`reshape`] | Compare declarations, and move a row from one to another |
//! | [`uses`], [`replacements`] | Tell whether an argument, or a whole fact or event, has been renamed |
//! | [`needs`], [`nulls`] | Find the arguments of stored rows that the new rules depend on, and the rows that lack them |
//! | [`retype`] | Carries the values of arguments whose types change |
//! | [`facts`], [`history`] | Carry the world |
//! | [`variables`], [`edit`] | Compare two versions of one rule |
//! | [`instances`], [`sequences`], [`blocks`] | Carry what an edited rule holds |
//! | [`asks`] | Carries what waits for a person, and the answers |
//! | [`ledger`] | Takes the notes and the counts |

mod asks;
mod blocks;
mod declarations;
mod edit;
mod facts;
mod history;
mod instances;
mod ledger;
mod lookalikes;
mod needs;
mod nulls;
mod pairing;
mod replacements;
mod reshape;
mod retype;
mod sequences;
mod uses;
mod variables;

use foldhash::HashMap;

use self::declarations::Declarations;
pub(super) use self::edit::Edit;
pub(super) use self::instances::Fate;
pub(crate) use self::ledger::Ledger;
use self::ledger::{Counts, Holding};
use self::lookalikes::Lookalike;
use super::OnEdit;
use super::agent::Agent;
use super::program::Program;
use crate::lang::ir::{Lookback, Query, Reads, RuleBody, RuleId};
use crate::lang::{Diagnostic, PluginInfo, Span};
use crate::value::{Short, Text};

/// How two versions differ.
pub(crate) struct Migration {
    /// For each old rule, the new one that takes over its state as it is.
    pub(super) rules: Vec<Option<RuleId>>,
    /// The same for each old block plan.
    pub(super) blocks: Vec<Option<usize>>,
    /// The old temporal rules whose state is rebuilt, in order.
    pub(super) edits: Vec<Edit>,
    /// The new temporal rules that take over from none.
    pub(super) fresh: Vec<RuleId>,
    /// The unchanged ones whose conditions may now come out differently.
    pub(super) unsettled: Vec<RuleId>,
    declarations: Declarations,
    lookalikes: Vec<Lookalike>,
    /// What the new and changed rules and reactions look back at, each with its name.
    lookbacks: Vec<(Text, Lookback)>,
    /// If not, nothing that an agent holds is in doubt.
    may_refuse: bool,
    pub added: Vec<String>,
    pub changed: Vec<String>,
    pub removed: Vec<String>,
}

/// Something that an agent holds, and that cannot be carried over with certainty.
struct Doubt {
    /// In the new version.
    span: Option<Span>,
    /// What the agent holds, and why it cannot move.
    what: String,
    /// What to do about it.
    advice: String,
}

/// The error that refuses a reload. The way forward is in its message, since that is all that some hosts show.
pub(super) fn refusal(new: &Program, span: Option<Span>, fault: &str, advice: &str, hint: &str) -> Diagnostic {
    let message = format!("{fault}; {advice}, or set `on_edit = \"force\"` under `[policy]` to go ahead regardless");
    new.rules.error_at(span, message, hint)
}

impl Migration {
    /// `replaced` names the plugins that may answer differently now.
    pub fn new(old: &Program, new: &Program, replaced: &[Text]) -> Migration {
        let successors = pairing::successors(old, new);
        let mut migration = Migration {
            rules: vec![None; old.rules.rules.len()],
            blocks: vec![None; old.blocks.len()],
            edits: Vec::new(),
            fresh: Vec::new(),
            unsettled: Vec::new(),
            declarations: Declarations::compare(old, new, replaced, &successors),
            lookalikes: Lookalike::all(old, new, &successors),
            lookbacks: Vec::new(),
            may_refuse: false,
            added: Vec::new(),
            changed: Vec::new(),
            removed: Vec::new(),
        };
        migration.list_rules(old, new);
        migration.compare_rules(old, new, &successors);
        migration.compare_reactions(old, new);
        migration.match_blocks(old, new);
        migration.may_refuse = new.settings.on_edit == OnEdit::Keep
            && (migration.declarations.may_raise_doubt()
                || !migration.lookalikes.is_empty()
                || migration.edits.iter().any(Edit::may_raise_doubt));
        migration
    }

    pub(super) fn edit_of(&self, old: RuleId) -> Option<&Edit> {
        self.edits.binary_search_by_key(&old, |edit| edit.old).ok().map(|position| &self.edits[position])
    }

    /// The lists go by name, so a rule that is renamed is both removed and added.
    fn list_rules(&mut self, old: &Program, new: &Program) {
        let mut meanings: HashMap<&Text, _> = old.rules.rules.iter().map(|rule| (&rule.name, rule.meaning)).collect();
        for rule in &new.rules.rules {
            match meanings.remove(&rule.name) {
                Some(meaning) if meaning == rule.meaning => {}
                Some(_) => self.changed.push(rule.name.to_string()),
                None => self.added.push(rule.name.to_string()),
            }
        }
        let gone = old.rules.rules.iter().filter(|rule| meanings.contains_key(&rule.name));
        self.removed.extend(gone.map(|rule| rule.name.to_string()));
    }

    fn compare_rules(&mut self, old: &Program, new: &Program, successors: &[Option<RuleId>]) {
        let mut predecessors = vec![None; new.rules.rules.len()];
        for (before, id) in successors.iter().enumerate().filter_map(|(before, id)| Some((before, (*id)?))) {
            predecessors[id] = Some(before);
        }
        let is_temporal = |program: &Program, id: RuleId| matches!(program.rules.rules[id].body, RuleBody::Temporal(_));
        for (id, rule) in new.rules.rules.iter().enumerate() {
            let queries = new.rules.queries_of(id);
            let same = predecessors[id].filter(|before| old.rules.rules[*before].meaning == rule.meaning);
            let is_unsettled = queries.iter().any(|query| self.declarations.unsettles(new, query));
            // With its arguments moved, a `last` that is written as before can ask for what was not kept.
            if same.is_none() || is_unsettled && self.declarations.moves_events() {
                self.note_lookbacks(new, &rule.name, queries.iter().copied());
            }
            let keeps_state = same.is_some() || new.settings.on_edit != OnEdit::Restart;
            match predecessors[id].filter(|before| keeps_state && is_temporal(old, *before)) {
                Some(before) if same.is_some() && !self.declarations.moves_values_of(new, id) => {
                    self.rules[before] = Some(id);
                    if is_unsettled {
                        self.unsettled.push(id);
                    }
                }
                Some(before) => self.edits.push(Edit::between(old, before, new, id, &self.declarations)),
                None if is_temporal(new, id) => self.fresh.push(id),
                None => {}
            }
        }
        self.edits.sort_by_key(|edit| edit.old);
    }

    fn note_lookbacks<'q>(&mut self, new: &Program, name: &Text, queries: impl Iterator<Item = &'q Query>) {
        for query in queries {
            let lookbacks = Reads::of(&query.body, &new.rules.procedures).lookbacks;
            self.lookbacks.extend(lookbacks.into_iter().map(|lookback| (name.clone(), lookback)));
        }
    }

    fn compare_reactions(&mut self, old: &Program, new: &Program) {
        let unmatched = |own: &'_ Program, other: &Program| -> Vec<usize> {
            let others: Vec<_> = other.rules.reactions.iter().map(|reaction| reaction.meaning).collect();
            (0..own.rules.reactions.len()).filter(|n| !others.contains(&own.rules.reactions[*n].meaning)).collect()
        };
        let mut gone: Vec<String> = unmatched(old, new).into_iter().map(|n| old.rules.reaction_name(n)).collect();
        for number in unmatched(new, old) {
            let name = new.rules.reaction_name(number);
            let reaction = &new.rules.reactions[number];
            let queries = reaction.effects.iter().map(|effect| &effect.query).chain([&reaction.trigger.query]);
            self.note_lookbacks(new, &name.as_str().into(), queries);
            match gone.iter().position(|old| *old == name) {
                Some(position) => self.changed.push(gone.remove(position)),
                None => self.added.push(name),
            }
        }
        self.removed.append(&mut gone);
    }

    fn match_blocks(&mut self, old: &Program, new: &Program) {
        let mut plans: HashMap<RuleId, Vec<usize>> = HashMap::default();
        for (plan, block) in new.blocks.iter().enumerate().rev() {
            plans.entry(block.rule).or_default().push(plan);
        }
        for (plan, block) in old.blocks.iter().enumerate() {
            self.blocks[plan] = self.rules[block.rule].and_then(|rule| plans.get_mut(&rule)?.pop());
        }
    }
}

impl Agent {
    /// Why the reload must be refused for this agent's sake, if it must.
    pub fn obstacle(&self, old: &Program, new: &Program, migration: &Migration) -> Option<Diagnostic> {
        let lacking = (new.settings.on_edit == OnEdit::Keep).then(|| self.lacks_values(old, new)).flatten();
        if lacking.is_some() || !migration.may_refuse {
            return lacking;
        }
        let Doubt { span, what, advice } = self
            .doubt_about_facts(old, new, &migration.declarations)
            .or_else(|| self.doubt_about_history(old, new, &migration.declarations))
            .or_else(|| self.doubt_about_types(old, new, &migration.declarations))
            .or_else(|| migration.declarations.replacements.doubt(self, old, new))
            .or_else(|| self.doubt_about_nulls(old, new, &migration.declarations))
            .or_else(|| migration.edits.iter().find_map(|edit| edit.doubt(self, old, new)))
            .or_else(|| migration.lookalikes.iter().find_map(|lookalike| lookalike.doubt(self, old, new)))?;
        let fault = format!("agent {} holds {what}", Short(&self.name.clone().into()));
        Some(refusal(new, span, &fault, &advice, "`scruple diff --state FILE NEW` counts what that would drop"))
    }

    pub fn migrate(&mut self, old: &Program, new: &Program, migration: &Migration, ledger: &mut Ledger) {
        if new.settings.on_edit != OnEdit::Keep && self.lacks_values(old, new).is_some() {
            ledger.note(
                "the new version reads values that `audit.redact` kept out, and sees `[redacted]` for them".into(),
            );
        }
        if new.settings.on_edit != OnEdit::Keep {
            let doubt = self.doubt_about_types(old, new, &migration.declarations);
            ledger
                .notes
                .extend(doubt.map(|doubt| format!("some agents hold {}, and those may no longer match", doubt.what)));
            ledger.notes.extend(self.notes_on_nulls(old, new, &migration.declarations));
        }
        migration.declarations.replacements.note_unread(self, old, ledger);
        self.migrate_facts(old, new, &migration.declarations, ledger);
        self.migrate_variants(old, new);
        let before = self.migrate_history(old, new, &migration.declarations, ledger);
        self.migrate_obligations(old, new, migration, ledger);
        self.migrate_asks(old, new, ledger);
        self.recount(new);
        self.convert_retyped(new, &migration.declarations);
        self.forget_secrets(new);
        self.account_for_history(new, before, ledger);
        self.note_short_history(old, new, migration, ledger);
    }

    fn migrate_variants(&mut self, old: &Program, new: &Program) {
        let variant_named = |plugin: &PluginInfo| {
            let before = old.rules.plugins.iter().position(|known| known.name == plugin.name)?;
            let name = &old.rules.plugins[before].variants[*self.world.variants.get(before)?];
            plugin.variants.iter().position(|variant| variant == name)
        };
        if !self.world.variants.is_empty() {
            self.world.variants = new.rules.plugins.iter().map(|plugin| variant_named(plugin).unwrap_or(0)).collect();
        }
    }

    fn migrate_obligations(&mut self, old: &Program, new: &Program, migration: &Migration, ledger: &mut Ledger) {
        self.account_for_unedited(old, new, migration, ledger);
        let taken: Vec<_> = migration.edits.iter().map(|edit| edit.take(self)).collect();
        self.obligations.renumber(&migration.rules, &migration.blocks);
        for (edit, taken) in migration.edits.iter().zip(taken) {
            edit.carry(taken, self, old, new, ledger);
        }
    }

    /// For the rules whose state stays or goes as a whole.
    fn account_for_unedited(&self, old: &Program, new: &Program, migration: &Migration, ledger: &mut Ledger) {
        let whole = |rule: RuleId, count: usize| match migration.rules[rule] {
            Some(_) => Counts::kept(count),
            None => Counts::dropped(count),
        };
        for (rule, state) in self.obligations.rules.iter().filter(|(rule, _)| migration.edit_of(*rule).is_none()) {
            let name = &old.rules.rules[rule].name;
            if let Some(now) = migration.rules[rule].map(|id| &new.rules.rules[id].name).filter(|now| *now != name) {
                ledger.note(format!("`{now}` means what `{name}` did, and takes over what that held"));
            }
            if ledger.is_counting() {
                let live = state.instances.rows().filter(|row| state.instances[*row].is_live());
                ledger.count(Holding::Instances, name, whole(rule, live.count()));
                ledger.count(Holding::Matches, name, whole(rule, sequences::count(state)));
            }
        }
        for (plan, table) in self.obligations.blocks.iter() {
            let rule = old.blocks[plan].rule;
            if migration.edit_of(rule).is_none() {
                ledger.count(Holding::Blocks, &old.rules.rules[rule].name, whole(rule, table.len()));
            }
        }
    }
}

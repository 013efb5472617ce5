//! Carries an agent's facts: those that are declared, and those that it has set aside.

use foldhash::HashSet;

use super::Doubt;
use super::declarations::{Declarations, shape_of};
use super::ledger::{Counts, Holding, Ledger};
use super::nulls::SAY_WHAT_NULL_MEANS;
use super::reshape::{RENAME_ALONE, Reshape};
use crate::lang::ir::{Fact, FactId};
use crate::monitor::agent::Agent;
use crate::monitor::program::{FactLayout, Program};
use crate::monitor::state::Relation;
use crate::value::{Call, Text, Tuple, Value};

fn tuples(relation: &Relation) -> impl Iterator<Item = &Tuple> {
    relation.table.all().map(|row| &relation.table[row].tuple)
}

fn with_key<'a>(relation: &'a Relation, key: &[Value]) -> Option<&'a Tuple> {
    relation.table.find(key).map(|row| &relation.table[row].tuple)
}

/// The rows that an agent has and that are no initial facts.
pub(super) fn asserted<'a>(relation: &'a Relation, layout: &'a FactLayout) -> Vec<&'a Tuple> {
    Changes::of(relation, layout).asserted
}

/// Whether a fact of the new version has other initial tuples than it had.
pub(super) fn starts_differently(old: &Program, new: &Program, fact: FactId) -> bool {
    let before = old.fact_ids.get(&new.rules.facts[fact].name).map(|old_id| &old.facts[*old_id].initial);
    before.is_none_or(|before| !tuples(before).eq(tuples(&new.facts[fact].initial)))
}

/// What an agent has itself done to a fact whose declaration changes. The rest of its rows are initial facts, and the
/// new version brings its own.
struct Changes<'a> {
    asserted: Vec<&'a Tuple>,
    /// The initial facts that it no longer has.
    retracted: Vec<&'a Tuple>,
}

impl<'a> Changes<'a> {
    fn of(relation: &'a Relation, layout: &'a FactLayout) -> Changes<'a> {
        let lacking = |own: &'a Relation, other: &Relation| {
            tuples(own).filter(|tuple| with_key(other, &tuple[..layout.key]) != Some(tuple)).collect()
        };
        Changes { asserted: lacking(relation, &layout.initial), retracted: lacking(&layout.initial, relation) }
    }

    fn shelved(rows: &'a [Tuple]) -> Changes<'a> {
        Changes { asserted: rows.iter().collect(), retracted: Vec::new() }
    }

    fn doubt(&self, reshape: &Reshape, fact: &Fact, new: &Program, declarations: &Declarations) -> Option<Doubt> {
        let name = &fact.name;
        let in_key = |position: usize, _: &Text| (position < fact.key).then_some("is part of the key");
        let need = |position: usize, argument: &Text| {
            in_key(position, argument).or(declarations.needs.has(name, argument).then_some("a rule depends on"))
        };
        // Every row of a fact lacks the same arguments.
        let gap = self.asserted.first().and_then(|row| reshape.doubt(row, need));
        let gap = gap.or_else(|| reshape.doubt(self.retracted.first()?, in_key));
        let mut keys = HashSet::default();
        let advice = match &gap {
            Some(gap) if gap.may_be_renamed => RENAME_ALONE.into(),
            Some(gap) if gap.position >= fact.key => format!("{SAY_WHAT_NULL_MEANS}, or retract them first"),
            _ => "retract them first, or keep this fact as it was and declare the new shape beside it".into(),
        };
        let what = gap.map(|gap| format!("rows of the fact `{name}` that have {}", gap.what)).or_else(|| {
            let mut new_keys = self.asserted.iter().map(|row| Tuple::copy_of(&reshape.apply(row)[..fact.key]));
            let shared = new_keys.find(|key| !keys.insert(key.clone()))?;
            Some(format!("rows of the fact `{name}` that would share the key {}", Call(name, &shared)))
        })?;
        Some(Doubt { span: new.rules.declaration_of(name), what, advice })
    }

    /// Makes the same changes to `relation`. Of rows that come to share a key, the last is kept.
    fn apply(&self, reshape: &Reshape, layout: &FactLayout, mut relation: Relation) -> (Relation, Counts) {
        for row in &self.retracted {
            if let Some(row) = relation.table.find(&reshape.apply(row)[..layout.key]) {
                relation.remove(layout, row, &mut Vec::new());
            }
        }
        let mut keys = HashSet::default();
        for tuple in self.asserted.iter().map(|row| reshape.apply(row)) {
            keys.insert(Tuple::copy_of(&tuple[..layout.key]));
            let replaced = relation.table.find(&tuple[..layout.key]);
            relation.put(layout, tuple, replaced, &mut Vec::new());
        }
        (relation, Counts { kept: 0, moved: keys.len(), dropped: self.asserted.len() - keys.len() })
    }
}

/// The fact of this name, if agents can have rows of it.
fn changeable(program: &Program, name: &Text) -> Option<FactId> {
    program.fact_ids.get(name).copied().filter(|fact| !program.facts[*fact].is_read_only)
}

/// A row that an agent has asserted, and would no longer see once the fact comes from a file.
fn missing_from_file<'a>(
    relation: &'a Relation,
    before: &'a FactLayout,
    layout: &FactLayout,
    reshape: Option<&Reshape>,
) -> Option<&'a Tuple> {
    asserted(relation, before).into_iter().find(|&row| {
        let row = reshape.map_or_else(|| row.clone(), |reshape| reshape.apply(row));
        with_key(&layout.initial, &row[..layout.key]) != Some(&row)
    })
}

/// Whether the rows of one declaration can serve for the other as they are.
fn stores_like(reshape: &Reshape, before: &Fact, fact: &Fact) -> bool {
    !reshape.moves_rows() && before.key == fact.key
}

impl Agent {
    pub(super) fn doubt_about_facts(&self, old: &Program, new: &Program, all: &Declarations) -> Option<Doubt> {
        let held = self.world.facts.iter().find_map(|(id, relation)| {
            let name = &old.rules.facts[id].name;
            let new_id = *new.fact_ids.get(name)?;
            if new.facts[new_id].is_read_only {
                let row = missing_from_file(relation, &old.facts[id], &new.facts[new_id], all.facts.get(name))?;
                return Some(Doubt {
                    span: new.rules.declaration_of(name),
                    what: format!("{}, which the file of that fact lacks", Call(name, row)),
                    advice: "add it to the file, or give the file a fact of its own".into(),
                });
            }
            let reshape = all.facts.get(name)?;
            Changes::of(relation, &old.facts[id]).doubt(reshape, &new.rules.facts[new_id], new, all)
        });
        held.or_else(|| {
            self.shelved.iter().find_map(|(before, rows)| {
                let fact = &new.rules.facts[changeable(new, &before.name)?];
                let reshape = Reshape::by_name_alone(shape_of(before), shape_of(fact));
                let doubt = Changes::shelved(rows).doubt(&reshape, fact, new, all)?;
                let advice = format!("declare it with the arguments that it had ({})", before.columns.join(", "));
                Some(Doubt { advice, ..doubt })
            })
        })
    }

    pub(super) fn migrate_facts(&mut self, old: &Program, new: &Program, all: &Declarations, ledger: &mut Ledger) {
        let relations = std::mem::take(&mut self.world.facts);
        for (before, rows) in std::mem::take(&mut self.shelved) {
            let Some(id) = changeable(new, &before.name) else {
                self.shelved.push((before, rows));
                continue;
            };
            let reshape = Reshape::between(shape_of(&before), shape_of(&new.rules.facts[id]));
            let layout = &new.facts[id];
            // Not from the initial facts, or one that the agent had retracted would be back.
            let (relation, counts) = Changes::shelved(&rows).apply(&reshape, layout, Relation::new(layout));
            if tuples(&layout.initial).any(|tuple| with_key(&relation, &tuple[..layout.key]).is_none()) {
                ledger.note(format!("`{}` comes back as it was set aside, without some initial facts", before.name));
            }
            account(&before.name, &reshape, counts, ledger);
            self.may_have_gaps |= counts.moved > 0 && reshape.leaves_gaps();
            self.world.facts.put(id, relation.into());
        }
        for (old_id, relation) in relations.into_items() {
            let fact = &old.rules.facts[old_id];
            let name = &fact.name;
            let rows = relation.table.len();
            let Some(id) = changeable(new, name) else {
                if rows > 0 {
                    ledger.note(match new.fact_ids.contains_key(name) {
                        true => format!("`{name}` now comes from a file, so agents' own rows are set aside meanwhile"),
                        false => format!("`{name}` is no longer a fact, so its rows are set aside until it is again"),
                    });
                    ledger.count(Holding::Facts, name, Counts::dropped(rows));
                    self.shelved.push((fact.clone(), tuples(&relation).cloned().collect()));
                }
                continue;
            };
            let before = &old.facts[old_id];
            let layout = &new.facts[id];
            let reshape = all.facts.get(name);
            if let Some(reshape) = reshape.filter(|reshape| !stores_like(reshape, fact, &new.rules.facts[id])) {
                let (moved, counts) = Changes::of(&relation, before).apply(reshape, layout, layout.initial.clone());
                account(name, reshape, counts, ledger);
                self.may_have_gaps |= counts.moved > 0 && reshape.leaves_gaps();
                self.world.facts.put(id, moved.into());
                continue;
            }
            ledger.notes.extend(reshape.filter(|_| rows > 0).and_then(|reshape| reshape.describe(name)));
            if ledger.is_counting() {
                ledger.count(Holding::Facts, name, Counts::kept(Changes::of(&relation, before).asserted.len()));
            }
            let is_alike = layout.indexes == before.indexes && layout.totals == before.totals;
            let mut relation =
                if is_alike { relation } else { Box::new(Relation::of(layout, tuples(&relation).cloned())) };
            if starts_differently(old, new, id) {
                follow_initial_facts(&mut relation, before, layout);
            }
            self.world.facts.put(id, relation);
        }
    }
}

fn account(name: &Text, reshape: &Reshape, counts: Counts, ledger: &mut Ledger) {
    ledger.count(Holding::Facts, name, counts);
    ledger.notes.extend(reshape.describe(name).filter(|_| counts.moved > 0));
    if counts.dropped > 0 {
        ledger.note(format!("some rows of `{name}` now share a key, and only the newest of those are kept"));
    }
}

/// The new initial facts count wherever the agent has left the old ones as they were.
fn follow_initial_facts(relation: &mut Relation, before: &FactLayout, layout: &FactLayout) {
    for key in tuples(&before.initial).chain(tuples(&layout.initial)).map(|tuple| &tuple[..layout.key]) {
        let was = with_key(&before.initial, key);
        let is = with_key(&layout.initial, key);
        match (relation.table.find(key), is) {
            _ if was == is || with_key(relation, key) != was => {}
            (row, Some(tuple)) => relation.put(layout, tuple.clone(), row, &mut Vec::new()),
            (Some(row), None) => relation.remove(layout, row, &mut Vec::new()),
            (None, None) => {}
        }
    }
}

//! Which declarations have types, and which fact comes from a file.

use super::Generator;
use crate::oracle::ast::{Call, FactFile, FileForm, Typing};
use crate::oracle::schema::{RELATIONS, Relation, Type, declared};

impl Generator {
    /// Some are left with no types, so that values of the wrong kind can come in, and reach those that have them.
    pub fn add_types(&mut self) {
        let percent = self.pick(&[0, 0, 0, 0, 50, 50, 100]);
        let relations =
            [self.events.clone(), self.actions.clone(), self.facts.clone(), self.filed().into_iter().collect()];
        for relation in relations.concat() {
            // With no type, an input has no way to give a duration.
            if relation.types.contains(&Type::Duration) || self.chance(percent) {
                self.add_type(relation);
                self.careful = true;
            }
        }
        if self.careful {
            self.wrong_percent = self.pick(&[2, 8, 15]);
        }
    }

    pub fn add_type(&mut self, relation: &Relation) {
        // An initial fact with a fraction would not load.
        let whole = if self.floats { Typing::Plain } else { Typing::Whole };
        let typing = self.pick(&[Typing::Plain, Typing::Plain, Typing::Nullable, whole]);
        self.policy.typed.insert(relation.name, typing);
    }

    pub fn edit_types(&mut self, relation: &Relation) {
        if self.policy.typed.remove(relation.name).is_none() || self.chance(50) {
            self.add_type(relation);
        }
    }

    pub fn filed(&self) -> Option<&'static Relation> {
        declared(self.policy.file.as_ref()?.name)
    }

    /// Gives a file to a fact that no input, rule or plugin changes.
    pub fn add_file(&mut self) {
        let is_free = |relation: &&Relation| {
            relation.key_length().is_some()
                && relation.types.len() > 1
                && relation.types.iter().all(|kind| matches!(kind, Type::Number | Type::Word))
                && self.facts.iter().all(|fact| fact.name != relation.name)
        };
        let free: Vec<_> = RELATIONS.iter().filter(is_free).collect();
        let Some(relation) = self.pick_from(free) else { return };
        let form = self.pick(&[FileForm::Csv, FileForm::Csv, FileForm::Objects, FileForm::Lists]);
        self.policy.file = Some(FactFile { name: relation.name, form, rows: Vec::new() });
        self.fill_file();
    }

    pub fn fill_file(&mut self) {
        let relation = self.filed().expect("a file");
        let key = relation.key_length().unwrap();
        let mut rows: Vec<Call> = Vec::new();
        for row in self.several(&[1, 3, 6], |g| g.fitting_call(relation)) {
            if rows.iter().all(|other| other.args[..key] != row.args[..key]) {
                rows.push(row);
            }
        }
        self.policy.file.as_mut().unwrap().rows = rows;
    }
}

//! Declarations whose arguments an edit has changed, and the rules and inputs that must change with them.
//!
//! The generator knows only the shapes of the schema, so policies and traces stay in those until they are printed.

use std::collections::BTreeSet;

use super::expr::constant;
use super::walk::{Part, Walk};
use crate::oracle::ast::{Body, Call, Expr, Line, Name, Policy};
use crate::oracle::schema::{RELATIONS, Relation, declared};

#[derive(Clone, Debug, Default)]
pub struct Shapes {
    /// Their first two arguments have changed places.
    pub reordered: BTreeSet<Name>,
    /// They have one more argument, `z`, which is no part of a key.
    pub widened: BTreeSet<Name>,
    /// Patterns ask for a value of `z`, if these have it. Rows from before then have no certain place.
    pub reading_added: BTreeSet<Name>,
}

impl Relation {
    pub fn can_be_reordered(&self) -> bool {
        self.key_length().unwrap_or(self.types.len()) >= 2
    }
}

impl Shapes {
    pub fn declarations(&self, policy: &Policy) -> String {
        let declaration = |relation: &Relation| {
            let mut parameters = policy.parameters(relation);
            self.arguments(relation.name, &mut parameters, "z".into());
            format!("{}.\n", relation.declaration(&parameters))
        };
        RELATIONS.iter().map(declaration).collect()
    }

    pub fn policy(&self, policy: &Policy) -> Policy {
        let mut policy = policy.clone();
        let reshape = |part: Part| {
            let (atom, added) = match part {
                Part::Pattern(atom) if self.reading_added.contains(atom.name) => (atom, constant(0)),
                Part::Pattern(atom) => (atom, Expr::Wildcard("_")),
                Part::Made(atom) => (atom, constant(0)),
                Part::Value(_) => return,
            };
            self.arguments(atom.name, &mut atom.args, added);
        };
        Walk(reshape).policy(&mut policy);
        for fact in &mut policy.facts {
            self.call(fact);
        }
        policy
    }

    pub fn line(&self, line: &Line) -> Line {
        let mut line = line.clone();
        match &mut line.body {
            Body::Attempt(call) => self.call(call),
            Body::Changes(changes) => {
                for (_, call) in changes {
                    self.call(call);
                }
            }
            Body::Answer(_) | Body::Tick | Body::End => {}
        }
        line
    }

    fn call(&self, call: &mut Call) {
        self.arguments(call.name, &mut call.args, 0.into());
        call.object &= call.args.len() == 1;
    }

    fn arguments<T>(&self, name: Name, args: &mut Vec<T>, added: T) {
        if self.reordered.contains(name) && args.len() >= 2 {
            args.swap(0, 1);
        }
        if self.widened.contains(name) && declared(name).unwrap().types.len() == args.len() {
            args.push(added);
        }
    }
}

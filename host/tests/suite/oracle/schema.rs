//! The events, actions and facts that every generated policy declares.

use super::ast::Name;
use Type::*;

/// What the generator means a value to be. Traces sometimes give something else, to cause errors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Number,
    Word,
    Time,
    Duration,
    /// A list of numbers.
    List,
    /// A record with [`ORDER_FIELDS`].
    Order,
    /// The `{name, args}` of an action or event.
    Act,
}

/// The names of the arguments in round brackets.
pub const ARGUMENTS: [Name; 3] = ["a", "b", "c"];

/// The last field is optional.
pub const ORDER_FIELDS: [(Name, Type); 3] = [("to", Word), ("amount", Number), ("memo", Number)];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Event,
    Action,
    /// With the number of arguments in its key.
    Fact(usize),
}

#[derive(Debug)]
pub struct Relation {
    pub name: Name,
    pub role: Role,
    pub types: &'static [Type],
}

const fn relation(name: Name, role: Role, types: &'static [Type]) -> Relation {
    Relation { name, role, types }
}

pub const RELATIONS: &[Relation] = &[
    relation("ping", Role::Event, &[]),
    relation("saw", Role::Event, &[Number]),
    relation("got", Role::Event, &[Word, Number]),
    relation("moved", Role::Event, &[Number, Number]),
    relation("bill", Role::Event, &[Order]),
    relation("pack", Role::Event, &[List, Order]),
    relation("slept", Role::Event, &[Duration, Time]),
    relation("stop", Role::Action, &[]),
    relation("go", Role::Action, &[Number]),
    relation("give", Role::Action, &[Word, Number]),
    relation("pay", Role::Action, &[Order]),
    relation("look-up", Role::Action, &[Word]),
    relation("run", Role::Action, &[Number, Number]),
    relation("book", Role::Action, &[Time, Duration]),
    relation("flag", Role::Fact(0), &[]),
    relation("p", Role::Fact(1), &[Number]),
    relation("q", Role::Fact(1), &[Number]),
    relation("edge", Role::Fact(2), &[Number, Number]),
    relation("owns", Role::Fact(2), &[Word, Number]),
    relation("level", Role::Fact(1), &[Word, Number]),
    relation("next", Role::Fact(1), &[Number, Number]),
    relation("mode", Role::Fact(0), &[Number]),
    relation("cell", Role::Fact(2), &[Number, Word, Number]),
    relation("bag", Role::Fact(1), &[Number, List]),
    relation("held", Role::Fact(1), &[Order]),
    relation("stamp", Role::Fact(1), &[Word, Time]),
];

pub fn declared(name: &str) -> Option<&'static Relation> {
    RELATIONS.iter().find(|relation| relation.name == name)
}

impl Relation {
    /// How many arguments identify a fact. `None` for an event or action.
    pub fn key_length(&self) -> Option<usize> {
        match self.role {
            Role::Fact(length) => Some(length),
            _ => None,
        }
    }

    pub fn has_braces(&self) -> bool {
        self.key_length().is_none() && self.types == [Order]
    }

    /// The names by which a rewrite sets its arguments, with their types.
    pub fn named(&self) -> Vec<(Name, Type)> {
        if self.has_braces() {
            ORDER_FIELDS.into()
        } else {
            ARGUMENTS.into_iter().zip(self.types.iter().copied()).collect()
        }
    }
}

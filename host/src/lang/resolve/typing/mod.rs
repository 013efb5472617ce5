//! Follows declared types through the rules, and refuses what can never hold.
//!
//! It reads each item from left to right, as the resolver did, and keeps what is [`Known`] of each variable. That is
//! never less than the truth: a value that it cannot follow may be anything. So a fault is one on every input. One is
//! reported only if a declared type takes part in it, since policies without types were released without this check.

mod conditions;
mod declared;
mod derived;
mod effects;
mod expressions;
mod findings;
mod functions;
mod known;
mod operators;

use foldhash::HashMap;

use self::declared::Declared;
use self::derived::Calls;
use self::findings::Finding;
use self::known::Known;
use self::operators::Operators;
use super::{MAX_PROBLEMS, Resolver};
use crate::lang::ast::{Choice, Element, Instead, Item, ItemKind, Piece, Rule, RuleBody, Sequence, Temporal};
use crate::lang::ir::Repeat;
use crate::value::Text;

/// What is known of each variable. One that is not here is not bound, or not in every branch.
type Frame = HashMap<Text, Known>;

/// Lives for one policy, whose names and variables have been checked.
struct Checker<'r, 'a> {
    resolver: &'r Resolver<'a>,
    declared: HashMap<Text, Declared<'a>>,
    constants: HashMap<Text, Known>,
    operators: Operators,
    calls: Calls,
    frame: Frame,
    findings: Vec<Finding>,
    /// Whether all that has been read of the present branch can be true together.
    can_hold: bool,
    /// How many declared fields have been searched for near misses.
    searched: usize,
}

impl<'a> Resolver<'a> {
    pub(super) fn check_types(&mut self, items: &'a [Item]) {
        let streams = self.rules.streams.iter().map(|stream| &stream.types);
        let is_untyped = streams.chain(self.rules.facts.iter().map(|fact| &fact.types)).all(|types| types.is_empty());
        if is_untyped || self.problems.iter().any(|problem| problem.is_error) {
            return;
        }
        let mut checker = Checker {
            resolver: self,
            declared: items.iter().filter_map(Declared::of).collect(),
            constants: HashMap::default(),
            operators: Operators::default(),
            calls: Calls::default(),
            frame: Frame::default(),
            findings: Vec::new(),
            can_hold: true,
            searched: 0,
        };
        checker.predicates();
        let mut findings = std::mem::take(&mut checker.findings);
        let mut errors = 0;
        for item in items {
            checker.item(item);
            errors += checker.findings.iter().filter(|finding| finding.problem.is_error).count();
            findings.append(&mut checker.findings);
            if errors > MAX_PROBLEMS {
                break;
            }
        }
        self.problems.extend(findings.into_iter().map(|finding| finding.problem));
    }
}

impl<'a> Checker<'_, 'a> {
    fn item(&mut self, item: &'a Item) {
        self.frame.clear();
        match &item.kind {
            ItemKind::Reaction(element, effects) => {
                self.element(element);
                self.effects(effects);
            }
            ItemKind::Rule(rule) => self.rule(rule),
            _ => {}
        }
    }

    fn rule(&mut self, rule: &'a Rule) {
        let (bindings, condition) = match &rule.body {
            RuleBody::Gate { element, .. } => {
                self.occurrence(&element.pattern, element.at.as_ref());
                (self.frame.clone(), element.condition.as_ref())
            }
            RuleBody::Temporal(temporal) => {
                self.temporal(temporal);
                (self.frame.clone(), Some(&temporal.condition))
            }
        };
        if let Some(condition) = condition {
            self.condition(condition);
        }
        if let RuleBody::Gate { element, instead: Some(Instead::Rewrite(arguments)), .. } = &rule.body {
            self.rewrite(&element.pattern, arguments);
        }
        // The text is also shown when the condition fails, so what that showed of these variables does not count.
        self.frame.extend(bindings);
        for piece in rule.because.iter().flatten() {
            if let Piece::Hole(expr) = piece {
                self.expr(expr);
            }
        }
    }

    /// All but the condition. It leaves the variables of `after` and `for`.
    fn temporal(&mut self, rule: &'a Temporal) {
        let choices = rule.after.as_ref().map_or(&[][..], |after| &after.choices);
        let first = choices.iter().position(|choice| choice.repeat != Repeat::Any).filter(|_| rule.prefix);
        let (opening, rest) = choices.split_at(first.map_or(choices.len(), |first| first + 1));
        self.choices(opening);
        if let Some(context) = &rule.context {
            self.condition(context);
        }
        self.enclosed(|checker| checker.choices(rest));
        for Sequence { choices, within, .. } in rule.expecting.iter().chain(&rule.unless) {
            self.enclosed(|checker| {
                checker.choices(choices);
                checker.length(within.as_ref());
            });
        }
        self.length(rule.after.as_ref().and_then(|after| after.within.as_ref()));
        self.interval(rule);
        for effects in [&rule.repair, &rule.on_violated, &rule.on_broken, &rule.prevent] {
            self.effects(effects);
        }
    }

    fn choices(&mut self, choices: &'a [Choice]) {
        for Choice { alternatives, repeat } in choices {
            match repeat {
                Repeat::Any => self.enclosed(|checker| checker.either(alternatives, Self::element)),
                _ => self.either(alternatives, Self::element),
            }
        }
    }

    fn element(&mut self, element: &'a Element) {
        self.occurrence(&element.pattern, element.at.as_ref());
        if let Some(condition) = &element.condition {
            self.condition(condition);
        }
    }

    /// Reads a part that need not hold, and whose variables stay inside it.
    fn enclosed<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        let frame = self.frame.clone();
        let could_hold = self.can_hold;
        let result = read(self);
        self.frame = frame;
        self.can_hold = could_hold;
        result
    }
}

//! Literals and terms, which bind variables or narrow what is known of them.

use super::findings::{Side, UNORDERED};
use super::known::{Clash, Known, Listing};
use super::{Checker, Frame};
use crate::lang::ast::{Atom, Cond, Expr, ExprKind, History, Literal, LiteralKind, Pattern};
use crate::lang::builtins::{Builtin, Kinds};
use crate::lang::ir::Comparison;
use crate::lang::resolve::Named;
use crate::lang::source::Span;

const NO_MATCH: &str = "they never match";

impl<'a> Checker<'_, 'a> {
    pub(super) fn condition(&mut self, condition: &'a Cond) {
        self.either(&condition.branches, |checker, literals| {
            for literal in literals {
                checker.literal(literal);
            }
        });
    }

    /// Reads each branch from the same start. Then a variable is known as far as all that can hold agree on it.
    pub(super) fn either<B>(&mut self, branches: &'a [B], mut read: impl FnMut(&mut Self, &'a B)) {
        if let [only] = branches {
            return read(self, only);
        }
        let before = self.frame.clone();
        let could_hold = self.can_hold;
        let mut after: Option<Frame> = None;
        let mut failures = Vec::new();
        for branch in branches {
            let findings = self.findings.len();
            self.can_hold = true;
            read(self, branch);
            let frame = std::mem::replace(&mut self.frame, before.clone());
            match &mut after {
                _ if !self.can_hold => failures.extend(self.findings.drain(findings..)),
                None => after = Some(frame),
                Some(all) => all.retain(|name, known| frame.get(name).map(|own| *known = known.or(own)).is_some()),
            }
        }
        // Inside a call, a branch may be meant for another type of argument.
        if after.is_none() || !self.calls.is_inside() {
            self.findings.append(&mut failures);
        }
        self.can_hold = could_hold && after.is_some();
        self.frame = after.unwrap_or(before);
    }

    fn literal(&mut self, literal: &'a Literal) {
        self.calls.enter(1 + self.frame.len() / 8);
        match &literal.kind {
            LiteralKind::Atom(atom) => match self.resolver.names.get(&atom.name.text) {
                Some(Named::Derived(predicate)) => self.call(*predicate, atom),
                None if let Some(test) = Builtin::named(&atom.name.text) => _ = self.builtin(test, &atom.args),
                _ => self.atom(atom),
            },
            LiteralKind::Plugin(_, atom) => {
                for term in &atom.args {
                    self.term(term, &Side::declared(Known::any()));
                }
            }
            LiteralKind::Not(inner) => self.enclosed(|checker| checker.literal(inner)),
            LiteralKind::Group(group) => self.condition(group),
            LiteralKind::History(history) => self.history(history),
            LiteralKind::Compare(comparison, left, right) => self.compare(*comparison, left, right, literal.span),
            LiteralKind::Match(term, value) => {
                let value = self.side(value);
                self.term(term, &value);
            }
            LiteralKind::In(term, whole) => self.member(term, whole),
        }
        self.calls.leave();
    }

    fn history(&mut self, History { pattern, at, within, since, .. }: &'a History) {
        self.length(within.as_ref());
        self.occurrence(pattern, at.as_ref());
        for marker in since {
            self.enclosed(|checker| checker.occurrence(marker, None));
        }
    }

    fn atom(&mut self, atom: &'a Atom) {
        for (position, term) in atom.args.iter().enumerate() {
            self.term(term, &self.argument(&atom.name.text, position));
        }
    }

    pub(super) fn occurrence(&mut self, pattern: &'a Pattern, at: Option<&'a Expr>) {
        let mut time = Known::of(Kinds::TIME);
        match pattern {
            Pattern::Atom(atom) => {
                self.atom(atom);
                time = self.belonging_to(&atom.name.text, time);
            }
            Pattern::Any(variable) => {
                let fields = [("name".into(), Known::of(Kinds::TEXT)), ("args".into(), Known::any())];
                self.term(
                    variable,
                    &Side::called("an action or event", Known::record(fields.into(), Listing::Partial)),
                );
            }
        }
        if let Some(at) = at {
            self.term(at, &Side::called("what `at` gives", time));
        }
    }

    fn compare(&mut self, comparison: Comparison, left: &'a Expr, right: &'a Expr, span: Span) {
        let sides = [&self.side(left), &self.side(right)];
        let kinds = sides.map(|side| side.known.kinds);
        match comparison {
            Comparison::Equal => _ = self.equate(span, sides, "they are never equal"),
            // A needless guard does no harm.
            Comparison::NotEqual if kinds.contains(&Kinds::NULL) => {}
            Comparison::NotEqual => _ = self.enclosed(|checker| checker.equate(span, sides, "they always differ")),
            _ => {
                // Order needs only one kind, so 1 is below 1.5 whether or not it is an `integer`.
                let [a, b] = sides.map(|side| Known::of(side.known.kinds).resting_on([&side.known]));
                if a.clash(&b).is_some() {
                    let clash = Clash { path: String::new(), sides: sides.map(|side| side.known.clone()) };
                    self.refuse_clash(span, sides, &clash, UNORDERED);
                }
            }
        }
    }

    fn member(&mut self, term: &'a Expr, whole: &'a Expr) {
        let (collection, items) = self.collection(whole);
        self.require(whole.span, &collection, Kinds::LIST.or(Kinds::RECORD), || "`in` takes".into());
        let tested = self.is_given(term).then(|| self.side(term));
        let member = self.member_of(&collection);
        let Some(tested) = tested else { return self.term(term, &member) };
        if self.equate(term.span.to(whole.span), [&tested, &member], NO_MATCH) {
            self.narrow(term, &member.known);
            for (written, item) in whole.children().into_iter().zip(items) {
                self.warn_of_stray(written.span, &item, &tested);
            }
        }
    }

    /// A list or a record, with its items if it is a list that is written out.
    fn collection(&mut self, whole: &'a Expr) -> (Side, Vec<Side>) {
        let ExprKind::List(items) = &whole.kind else { return (self.side(whole), Vec::new()) };
        let items: Vec<Side> = items.iter().map(|item| self.side(item)).collect();
        (Side::written(whole.span, Known::list_of(items.iter().map(|item| item.known.clone()))), items)
    }

    /// What `in` ranges over: a list's items, or a record's field names.
    pub(super) fn member_of(&self, collection: &Side) -> Side {
        let name = Known::of(Kinds::TEXT).resting_on([&collection.known]);
        match [Kinds::LIST, Kinds::RECORD].map(|kind| collection.known.kinds.meets(kind)) {
            [false, true] => Side::called(format!("a field name of {}", self.name(collection)), name),
            [true, true] if !collection.known.is_raw() => {
                let mut member = collection.item();
                member.known = member.known.or(&name);
                member
            }
            _ => collection.item(),
        }
    }

    /// Whether a term is a value to compare, and not something to bind or to take apart.
    pub(super) fn is_given(&self, term: &Expr) -> bool {
        match &term.kind {
            ExprKind::Variable(name) => self.frame.contains_key(name),
            ExprKind::Wildcard | ExprKind::List(_) | ExprKind::Record(_) => false,
            _ => true,
        }
    }

    /// Notes that a term has matched a value.
    pub(super) fn narrow(&mut self, term: &Expr, value: &Known) {
        if let ExprKind::Variable(name) = &term.kind {
            let known = self.frame.get(name).map_or_else(|| value.clone(), |known| known.and(value));
            self.frame.insert(name.clone(), known);
        }
    }

    pub(super) fn term(&mut self, term: &'a Expr, value: &Side) {
        match &term.kind {
            ExprKind::List(items) => {
                self.equate(term.span, [&Side::written(term.span, Known::of(Kinds::LIST)), value], NO_MATCH);
                for item in items {
                    self.term(item, &value.item());
                }
            }
            ExprKind::Record(fields) => {
                self.equate(term.span, [&Side::written(term.span, Known::of(Kinds::RECORD)), value], NO_MATCH);
                for (name, field) in fields {
                    self.check_field(name.span, value, &name.text, false);
                    self.term(field, &value.field(&name.text));
                }
            }
            _ if self.is_given(term) => {
                let given = self.side(term);
                if self.equate(term.span, [&given, value], NO_MATCH) {
                    self.narrow(term, &value.known);
                }
            }
            _ => self.narrow(term, &value.known),
        }
    }
}

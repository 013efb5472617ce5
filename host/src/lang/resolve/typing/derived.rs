//! Derived predicates, which have no declared types, and may serve several.
//!
//! Each is first read with arguments that may be anything. That finds the faults that it has however it is called, and
//! what is known of its answers. A call that passes it a typed value then reads it again, with that value.

use foldhash::HashSet;

use super::Checker;
use super::declared::quoted;
use super::findings::{Finding, Side};
use super::known::{Known, Listing};
use crate::lang::ast::{Atom, Cond, Expr, ExprKind};
use crate::lang::source::{Problem, Span};

/// How often predicates that call each other are read, at most, before their answers are taken to be anything.
const MAX_ROUNDS: usize = 8;
/// A call is not followed once this many literals and expressions have been read for the outermost call, or for all
/// calls, or when it lies inside this many.
const MAX_WORK_OF_CALL: usize = 10_000;
const MAX_WORK: usize = 500_000;
const MAX_DEPTH: usize = 48;

/// What is known of each argument of a predicate that holds.
type Answer = Vec<Known>;

#[derive(Default)]
pub(super) struct Calls {
    /// For each predicate. There is none until one of its clauses is found that can hold.
    answers: Vec<Option<Answer>>,
    /// That of the predicate which is being read. Calls within it are not followed.
    group: Option<usize>,
    /// The faults that clauses have by themselves, which are no caller's.
    own_faults: HashSet<Span>,
    /// The work that had been done when the outermost call was followed, while one is.
    started: Option<usize>,
    work: usize,
    depth: usize,
}

impl Calls {
    pub fn is_inside(&self) -> bool {
        self.started.is_some()
    }

    /// Counts a literal or an expression, until it is [left](Self::leave).
    pub fn enter(&mut self, work: usize) {
        self.depth += 1;
        self.charge(work);
    }

    fn charge(&mut self, work: usize) {
        self.work += if self.is_inside() { work } else { 0 };
    }

    pub fn leave(&mut self) {
        self.depth -= 1;
    }

    fn can_follow(&self) -> bool {
        let of_call = self.started.map_or(0, |started| self.work - started);
        self.depth < MAX_DEPTH && self.work < MAX_WORK && of_call < MAX_WORK_OF_CALL
    }
}

fn either(one: Option<Answer>, other: Option<Answer>) -> Option<Answer> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.iter().zip(&other).map(|(a, b)| a.or(b)).collect()),
        (one, other) => one.or(other),
    }
}

fn is_same(one: Option<&Answer>, other: Option<&Answer>) -> bool {
    match (one, other) {
        (Some(one), Some(other)) => one.iter().zip(other).all(|(a, b)| a.is_same(b)),
        _ => one.is_none() && other.is_none(),
    }
}

impl<'a> Checker<'_, 'a> {
    /// Reads every predicate, after those that it calls.
    pub(super) fn predicates(&mut self) {
        let derived = &self.resolver.derived;
        self.calls.answers = vec![None; derived.len()];
        let mut order: Vec<usize> = (0..derived.len()).collect();
        order.sort_by_key(|&predicate| std::cmp::Reverse(derived[predicate].group));
        for group in order.chunk_by(|&a, &b| derived[a].group == derived[b].group) {
            let findings = self.findings.len();
            let is_settled = (0..MAX_ROUNDS).any(|_| {
                self.findings.truncate(findings);
                self.round(group)
            });
            if !is_settled {
                self.findings.truncate(findings);
                self.widen(group, |_| true);
                self.round(group);
            }
            self.widen(group, Option::is_none);
            self.calls.own_faults.extend(self.findings[findings..].iter().map(|finding| finding.problem.span));
        }
    }

    /// Returns whether it found no new answer.
    fn round(&mut self, group: &[usize]) -> bool {
        let mut is_settled = true;
        for &predicate in group {
            let anything = vec![Side::declared(Known::any()); self.resolver.derived[predicate].arity];
            let found = self.clauses(predicate, &anything);
            let known = &mut self.calls.answers[predicate];
            let grown = either(known.clone(), found);
            is_settled &= is_same(known.as_ref(), grown.as_ref());
            *known = grown;
        }
        is_settled
    }

    fn widen(&mut self, group: &[usize], is_chosen: fn(&Option<Answer>) -> bool) {
        for &predicate in group {
            if is_chosen(&self.calls.answers[predicate]) {
                self.calls.answers[predicate] = Some(vec![Known::any(); self.resolver.derived[predicate].arity]);
            }
        }
    }

    /// The answers of those clauses that can hold for these arguments.
    fn clauses(&mut self, predicate: usize, args: &[Side]) -> Option<Answer> {
        let derived = &self.resolver.derived[predicate];
        let caller = std::mem::take(&mut self.frame);
        let could_hold = self.can_hold;
        let group = self.calls.group.replace(derived.group);
        let mut answers = None;
        let mut failures = Vec::new();
        for (head, body) in &derived.clauses {
            let findings = self.findings.len();
            let answer = self.clause(head, *body, args);
            if answer.is_none() {
                failures.extend(self.findings.drain(findings..));
            }
            answers = either(answers, answer);
        }
        // Inside a call, a clause may be meant for another type of argument.
        if answers.is_none() || !self.calls.is_inside() {
            self.findings.append(&mut failures);
        }
        self.calls.group = group;
        self.can_hold = could_hold;
        self.frame = caller;
        answers
    }

    fn clause(&mut self, head: &'a Atom, body: Option<&'a Cond>, args: &[Side]) -> Option<Answer> {
        self.calls.charge(1 + args.len());
        self.frame.clear();
        self.can_hold = true;
        for (term, arg) in head.args.iter().zip(args) {
            self.term(term, arg);
        }
        if let Some(body) = body {
            self.condition(body);
        }
        let answer = head.args.iter().zip(args).map(|(term, arg)| arg.known.and(&self.answer(term))).collect();
        self.can_hold.then_some(answer)
    }

    /// The value of a term in a head. A record that was passed in may have more fields than the term.
    fn answer(&mut self, term: &'a Expr) -> Known {
        match &term.kind {
            ExprKind::List(items) => Known::list_of(items.iter().map(|item| self.answer(item))),
            ExprKind::Record(fields) => {
                let fields = fields.iter().map(|(name, field)| (name.text.clone(), self.answer(field)));
                Known::record(fields.collect(), Listing::Partial).bounded()
            }
            _ => self.expr(term),
        }
    }

    pub(super) fn call(&mut self, predicate: usize, atom: &'a Atom) {
        let Some(mut answer) = self.calls.answers[predicate].clone() else {
            // It is recursive, and a later round will know more.
            self.can_hold = false;
            return;
        };
        let given: Vec<_> = atom.args.iter().map(|term| self.is_given(term).then(|| self.side(term))).collect();
        let label = |position: usize| format!("argument {} of {}", position + 1, quoted(&atom.name.text));
        let mut fits = true;
        for (position, (term, arg)) in atom.args.iter().zip(&given).enumerate() {
            if let Some(arg) = arg {
                let taken = Side::called(label(position), answer[position].clone());
                fits &= self.equate(term.span, [arg, &taken], "they never match");
            }
        }
        let is_recursive = self.calls.group == Some(self.resolver.derived[predicate].group);
        let is_typed = given.iter().flatten().any(|arg| arg.known.is_typed());
        if fits && is_typed && !is_recursive && self.calls.can_follow() {
            let passed = |(position, arg): (usize, &Option<Side>)| {
                Side::called(label(position), arg.as_ref().map_or_else(Known::any, |arg| arg.known.clone()))
            };
            let args: Vec<Side> = given.iter().enumerate().map(passed).collect();
            answer = self.follow(predicate, atom, &args).unwrap_or(answer);
        }
        for (position, (term, known)) in atom.args.iter().zip(answer).enumerate() {
            match given[position] {
                Some(_) if fits => self.narrow(term, &known),
                Some(_) => {}
                None => self.term(term, &Side::called(label(position), known)),
            }
        }
    }

    /// Reads the clauses with a call's arguments, and blames the call for the first fault that those cause.
    fn follow(&mut self, predicate: usize, atom: &Atom, args: &[Side]) -> Option<Answer> {
        let before = self.findings.len();
        let started = self.calls.started;
        self.calls.started = started.or(Some(self.calls.work));
        let answer = self.clauses(predicate, args);
        self.calls.started = started;
        let mut findings = self.findings.split_off(before);
        findings.retain(|finding| !self.calls.own_faults.contains(&finding.problem.span));
        let is_cause =
            |finding: &Finding| if answer.is_none() { finding.problem.is_error } else { !finding.is_generic };
        let Some(mut finding) = findings.into_iter().find(is_cause) else { return answer };
        finding.problem.is_error = answer.is_none();
        self.can_hold &= answer.is_some();
        if started.is_none() {
            let Problem { span, message, hint, is_error } = finding.problem;
            let verb = if is_error { "can never hold" } else { "has a fault" };
            let name = quoted(&atom.name.text);
            let message = format!("{name} {verb} for these arguments: at {}, {message}", self.place(span));
            finding.problem = Problem { span: atom.span, message, hint, is_error };
        }
        self.findings.push(finding);
        answer
    }
}

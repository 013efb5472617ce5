//! Makes a failing case small enough to read, by dropping whatever the failure does not need.

use std::mem::discriminant;

use super::ast::{Body, Case, Cond, RuleBody, Temporal};
use super::compare::{Failure, check};
use super::naive;

/// Drops the `n`th droppable part of a case: each offer counts `n` down, and the one that finds it at zero is taken.
struct Dropper(Option<usize>);

impl Dropper {
    fn is_next(&mut self) -> bool {
        let hit = self.0 == Some(0);
        self.0 = self.0.and_then(|n| n.checked_sub(1));
        hit
    }

    fn items<T>(&mut self, items: &mut Vec<T>) {
        items.retain(|_| !self.is_next());
    }

    fn all_but_one<T>(&mut self, items: &mut Vec<T>) {
        if items.len() > 1 {
            self.items(items);
        }
    }

    fn option<T>(&mut self, option: &mut Option<T>) {
        option.take_if(|_| self.is_next());
    }

    fn flag(&mut self, flag: &mut bool) {
        *flag = *flag && !self.is_next();
    }

    fn temporal(&mut self, rule: &mut Temporal) {
        self.items(&mut rule.repair);
        self.items(&mut rule.on_violated);
        self.items(&mut rule.on_broken);
        self.items(&mut rule.prevent);
        self.option(&mut rule.expecting);
        self.option(&mut rule.unless);
        self.option(&mut rule.every);
        self.cond(&mut rule.cond);
    }

    fn cond(&mut self, cond: &mut Cond) {
        self.all_but_one(&mut cond.0);
        for branch in &mut cond.0 {
            self.all_but_one(branch);
        }
    }

    fn case(&mut self, case: &mut Case) {
        let policy = &mut case.policy;
        self.items(&mut policy.rules);
        self.items(&mut policy.reactions);
        self.items(&mut case.trace);
        self.items(&mut policy.clauses);
        self.items(&mut policy.facts);
        self.items(&mut policy.constants);
        self.items(&mut policy.plugins);
        self.option(&mut policy.default_every);
        self.option(&mut policy.timezone);
        self.option(&mut policy.approval_lasts);
        self.option(&mut policy.file);
        policy.typed.retain(|_, _| !self.is_next());
        for flag in [&mut policy.default_deny, &mut case.observe, &mut case.explain, &mut case.close] {
            self.flag(flag);
        }
        self.flag(&mut case.reloads);
        self.flag(&mut case.restarts);
        for reaction in &mut policy.reactions {
            self.all_but_one(&mut reaction.effects);
        }
        for rule in &mut policy.rules {
            self.option(&mut rule.because);
            match &mut rule.body {
                RuleBody::Temporal(temporal) => self.temporal(temporal),
                RuleBody::Allow(gate) | RuleBody::Deny(gate) | RuleBody::Ask(gate) | RuleBody::Rewrite(gate, _) => {
                    if let Some(cond) = &mut gate.cond {
                        self.cond(cond);
                    }
                    self.option(&mut gate.cond);
                }
            }
        }
        for line in &mut case.trace {
            if let Body::Changes(changes) = &mut line.body {
                self.all_but_one(changes);
            }
        }
    }
}

/// The same kind of failure, if the case still has it. Dropping a part can leave a policy that is rightly refused.
fn still_fails(case: &Case, failure: &Failure) -> Option<Failure> {
    if let Err(refusal) = check(case, &[]) {
        let first_line = |failure: &Failure| failure.to_string().lines().take(2).collect::<String>();
        return (first_line(&refusal) == first_line(failure)).then_some(refusal);
    }
    check(case, &naive::replay(case).replies).err().filter(|found| discriminant(found) == discriminant(failure))
}

pub fn shrink(mut case: Case, mut failure: Failure) -> (Case, Failure) {
    let mut next = 0;
    let mut progressed = false;
    loop {
        let mut smaller = case.clone();
        let mut dropper = Dropper(Some(next));
        dropper.case(&mut smaller);
        if dropper.0.is_some() {
            if !progressed {
                return (case, failure);
            }
            next = 0;
            progressed = false;
        } else if let Some(found) = still_fails(&smaller, &failure) {
            case = smaller;
            failure = found;
            progressed = true;
        } else {
            next += 1;
        }
    }
}

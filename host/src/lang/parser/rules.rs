//! What follows `rule`: a gate, or a temporal rule with its interval and countermeasures.

use super::{Parser, Result};
use crate::lang::ast::{Effect, Element, Expr, Instead, Name, Rule, RuleBody, Temporal};
use crate::lang::ir::Operator;
use crate::lang::lexer::TokenKind;
use crate::lang::source::Problem;
use crate::value::Value;

impl Parser<'_> {
    pub(super) fn rule(&mut self) -> Result<Rule> {
        let name = self.name()?;
        let body = match ["allow", "deny", "ask", "rewrite"].into_iter().find(|keyword| self.eat(keyword)) {
            Some(keyword) => self.gate(keyword)?,
            None => RuleBody::Temporal(self.temporal()?.into()),
        };
        Ok(Rule { span: self.since(name.span), name, body, because: self.after("because", Self::template)? })
    }

    fn gate(&mut self, keyword: &str) -> Result<RuleBody> {
        let pattern = self.pattern()?;
        let instead = match keyword {
            "ask" => Some(Instead::Ask),
            "rewrite" => Some(Instead::Rewrite(self.new_arguments()?)),
            _ => None,
        };
        let element = Element { pattern, at: None, condition: self.after("if", Self::condition)? };
        Ok(RuleBody::Gate { allows: keyword == "allow", element: element.into(), instead })
    }

    /// The `to` of a rewrite.
    fn new_arguments(&mut self) -> Result<Vec<(Name, Expr)>> {
        let hint = "write `rewrite query{limit: N} to {limit: 100} if N > 100`";
        self.expect("to", hint)?;
        let start = self.span();
        self.expect("{", hint)?;
        let arguments = self.bracketed("}", |parser| {
            let name = parser.field_name()?;
            parser.expect(":", hint)?;
            Ok((name, parser.expr()?))
        })?;
        if arguments.is_empty() {
            return Err(Problem::error(self.since(start), "this `to` sets nothing", hint));
        }
        Ok(arguments)
    }

    fn temporal(&mut self) -> Result<Temporal> {
        let mut prefix = false;
        let after = self.after("after", |parser| {
            // `prefix` may also be the name of an event. It is the keyword only if an element follows it.
            let next = parser.spelling(1);
            let spaced_bracket = next == "(" && parser.token(1).span.start > parser.span().end;
            let follows_event = Operator::named(next).is_some() || ["for", "at", "within"].contains(&next);
            prefix = (spaced_bracket || parser.starts_pattern(1) && !follows_event) && parser.eat("prefix");
            parser.sequence()
        })?;
        let context = self.after("for", Self::condition)?;
        let Some(operator) = Operator::named(self.spelling(0)) else {
            let wanted = if after.is_none() && context.is_none() {
                "`allow`, `deny`, `ask`, `rewrite`, `after`, `for`, "
            } else {
                ""
            };
            let hint = "write `rule name deny action if condition.` or `rule name always: condition.`";
            return Err(self.unexpected(&format!("{wanted}`always`, `never` or `eventually`"), hint));
        };
        self.advance();
        let start = self.span();
        let daily = self.after("daily", |parser| {
            let from = parser.time_of_day(23 * 60 + 59)?;
            parser.expect("to", "write `daily 08:00 to 17:00`")?;
            Ok(([from, parser.time_of_day(24 * 60)?], parser.since(start)))
        })?;
        let mut from = None;
        let mut to = None;
        if daily.is_none() {
            from = self.after("from", Self::expr)?;
            let keyword = if from.is_none() && self.spelling(0) == "within" { "within" } else { "to" };
            to = self.after(keyword, Self::expr)?;
        }
        let every = self.after("every", Self::expr)?;
        self.expect(":", "a colon goes before the condition, as in `eventually within 10s: reply(Id)`")?;
        Ok(Temporal {
            condition: self.condition()?,
            expecting: self.after("expecting", Self::sequence)?,
            unless: self.after("unless", Self::sequence)?,
            repair: self.countermeasure(&["repair"])?,
            on_violated: self.countermeasure(&["on", "violated"])?,
            on_broken: self.countermeasure(&["on", "broken"])?,
            prevent: self.countermeasure(&["prevent"])?,
            after,
            prefix,
            context,
            operator,
            from,
            to,
            daily,
            every,
        })
    }

    fn time_of_day(&mut self, latest: i64) -> Result<i64> {
        let start = self.span();
        let hint = "write it as HH:MM, from 00:00 to 23:59";
        use TokenKind::{Literal, Symbol};
        let (&Literal(Value::Int(hour)), Symbol(":"), &Literal(Value::Int(minute))) =
            (self.peek(0), self.peek(1), self.peek(2))
        else {
            return Err(self.unexpected("a time of day", hint));
        };
        self.position += 3;
        if hour > 24 || minute > 59 || hour * 60 + minute > latest {
            return Err(Problem::error(self.since(start), "there is no such time of day", hint));
        }
        Ok(hour * 60 + minute)
    }

    fn countermeasure(&mut self, keywords: &[&str]) -> Result<Vec<Effect>> {
        if keywords.iter().enumerate().any(|(ahead, keyword)| self.spelling(ahead) != *keyword) {
            return Ok(Vec::new());
        }
        self.position += keywords.len();
        self.effects()
    }
}

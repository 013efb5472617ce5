use super::{Parser, Result};
use crate::lang::ast::{Effect, EffectKind, Element, Item, ItemKind, Name, Parameters, Rule, RuleBody, Temporal};
use crate::lang::ir::{Operator, Preference};
use crate::lang::lexer::TokenKind;
use crate::lang::source::Problem;
use crate::value::Value;

impl Parser<'_> {
    pub(super) fn item_keyword(&self) -> Option<&'static str> {
        let keyword = ["const", "event", "action", "fact", "on", "rule"].into_iter().find(|k| *k == self.spelling(0));
        keyword.filter(|_| self.starts_pattern(1) && self.spelling(1) != "if")
    }

    pub(super) fn item(&mut self) -> Result<Item> {
        self.variables.clear();
        let start = self.span();
        let keyword = self.item_keyword();
        self.position += usize::from(keyword.is_some());
        let kind = match keyword {
            Some("const") => {
                let name = self.name()?;
                self.expect("=", "write `const name = value.`")?;
                ItemKind::Const(name, self.expr()?)
            }
            Some("fact") => self.fact()?,
            Some("on") => {
                let pattern = self.pattern()?;
                let at = self.at()?;
                let element = Element { pattern, at, condition: self.after("if", Self::condition)? };
                self.expect("then", "write `on event if condition then steps.`")?;
                ItemKind::Reaction(element.into(), self.steps()?)
            }
            Some("rule") => ItemKind::Rule(self.rule()?.into()),
            Some(keyword) => {
                ItemKind::Event { name: self.name()?, is_action: keyword == "action", parameters: self.parameters()? }
            }
            None => ItemKind::Clause(self.atom()?, self.after("if", Self::condition)?),
        };
        if *self.peek(0) != TokenKind::Stop {
            let hint = match self.spelling(0) {
                "and" => "literals are joined with `,`",
                "if" | "for" | "within" | "every" | "expecting" | "unless" | "repair" | "prevent" | "because" => {
                    "a rule's parts go in this order: after, for, operator, interval, every, `:`, condition, \
                     expecting, unless, repair, on violated, on broken, prevent, because"
                }
                _ if matches!(kind, ItemKind::Clause(_, None)) && self.starts_pattern(0) => {
                    "an item starts with `const`, `event`, `action`, `fact`, `on` or `rule`, or is a fact or a clause"
                }
                _ => "an item ends with a full stop and then white space",
            };
            return Err(self.unexpected("`.`", hint));
        }
        let span = self.since(start);
        self.advance();
        Ok(Item { kind, span, variables: std::mem::take(&mut self.variables) })
    }

    fn parameters(&mut self) -> Result<Parameters> {
        if self.eat("{") {
            return self.bracketed("}", |parser| Ok((parser.field_name()?, parser.eat("?")))).map(Parameters::Fields);
        }
        let names = self.after("(", |parser| parser.bracketed(")", Self::field_name))?;
        Ok(Parameters::Positional(names.unwrap_or_default()))
    }

    fn fact(&mut self) -> Result<ItemKind> {
        let name = self.name()?;
        let mut keys = Vec::new();
        let mut values = Vec::new();
        if self.eat("(") {
            if !matches!(self.spelling(0), "->" | ")") {
                keys = self.separated(",", Self::field_name)?;
            }
            if self.eat("->") {
                values = self.separated(",", Self::field_name)?;
            }
            self.expect(")", "write `fact name(a, b).` or `fact name(key -> value).`")?;
        }
        Ok(ItemKind::Fact { name, keys, values })
    }

    fn rule(&mut self) -> Result<Rule> {
        let name = self.name()?;
        let allows = self.eat("allow");
        let body = if allows || self.eat("deny") {
            let element = Element { pattern: self.pattern()?, at: None, condition: self.after("if", Self::condition)? };
            RuleBody::Gate { allows, element: element.into() }
        } else {
            RuleBody::Temporal(self.temporal()?.into())
        };
        Ok(Rule { span: self.since(name.span), name, body, because: self.after("because", Self::template)? })
    }

    fn temporal(&mut self) -> Result<Temporal> {
        let mut prefix = false;
        let after = self.after("after", |parser| {
            let next = parser.spelling(1);
            let spaced_bracket = next == "(" && parser.token(1).span.start > parser.span().end;
            let follows_event = Operator::named(next).is_some() || ["for", "at", "within"].contains(&next);
            prefix = (spaced_bracket || parser.starts_pattern(1) && !follows_event) && parser.eat("prefix");
            parser.sequence()
        })?;
        let context = self.after("for", Self::condition)?;
        let Some(operator) = Operator::named(self.spelling(0)) else {
            let wanted = if after.is_none() && context.is_none() { "`allow`, `deny`, `after`, `for`, " } else { "" };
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
            to =
                self.after(if from.is_none() && self.spelling(0) == "within" { "within" } else { "to" }, Self::expr)?;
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
        self.steps()
    }

    fn steps(&mut self) -> Result<Vec<Effect>> {
        self.separated(";", |parser| {
            let start = parser.span();
            let effect = parser.effect()?;
            let condition = parser.after("if", Self::condition)?;
            let preferences = [("minimizing", Preference::Least), ("maximizing", Preference::Greatest)];
            let preference = match preferences.into_iter().find(|(keyword, _)| parser.eat(keyword)) {
                Some((_, preference)) => Some((preference, parser.expr()?)),
                None => None,
            };
            Ok(Effect { kind: effect, condition, preference, span: parser.since(start) })
        })
    }

    fn effect(&mut self) -> Result<EffectKind> {
        if self.eat("do") {
            self.atom().map(EffectKind::Do)
        } else if self.eat("assert") {
            self.atom().map(EffectKind::Assert)
        } else if self.eat("retract") {
            self.atom().map(EffectKind::Retract)
        } else if self.eat("block") {
            let pattern = self.pattern()?;
            let length = self.after("for", Self::expr)?;
            let element = Element { pattern, at: None, condition: self.after("except", Self::condition)? };
            Ok(EffectKind::Block(element.into(), length))
        } else if self.eat("run") {
            let plugin = self.name()?;
            self.expect(".", "write `run plugin.function(…)`")?;
            Ok(EffectKind::Run(plugin, self.atom()?))
        } else if self.eat("swap") {
            let (plugin, hint) = (self.name()?, "write `swap plugin to \"variant\"`");
            self.expect("to", hint)?;
            let TokenKind::Literal(Value::Text(text)) = self.peek(0).clone() else {
                return Err(self.unexpected("a variant's name as text", hint));
            };
            Ok(EffectKind::Swap(plugin, Name { text, span: self.advance() }))
        } else {
            let wanted = "`do`, `assert`, `retract`, `block`, `run` or `swap`";
            Err(self.unexpected(wanted, "write `do action(…)` to take an action; steps are joined with `;`"))
        }
    }
}

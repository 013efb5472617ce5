//! The items of a file.

use super::{Parser, Result};
use crate::lang::ast::{Element, Item, ItemKind};
use crate::lang::lexer::TokenKind;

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
                ItemKind::Reaction(element.into(), self.effects()?)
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
}

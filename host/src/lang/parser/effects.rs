//! The effects of reactions and countermeasures.

use super::{Parser, Result};
use crate::lang::ast::{Effect, EffectKind, Element, Name};
use crate::lang::ir::Preference;
use crate::lang::lexer::TokenKind;
use crate::value::Value;

impl Parser<'_> {
    pub(super) fn effects(&mut self) -> Result<Vec<Effect>> {
        self.separated(";", |parser| {
            let start = parser.span();
            let kind = parser.effect_kind()?;
            let condition = parser.after("if", Self::condition)?;
            let preferences = [("minimizing", Preference::Least), ("maximizing", Preference::Greatest)];
            let preference = match preferences.into_iter().find(|(keyword, _)| parser.eat(keyword)) {
                Some((_, preference)) => Some((preference, parser.expr()?)),
                None => None,
            };
            Ok(Effect { kind, condition, preference, span: parser.since(start) })
        })
    }

    fn effect_kind(&mut self) -> Result<EffectKind> {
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
            let plugin = self.name()?;
            let hint = "write `swap plugin to \"variant\"`";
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

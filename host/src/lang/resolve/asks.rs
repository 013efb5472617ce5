//! The built-in events of a policy that asks a person: `asked`, `approved` and `refused`.

use super::{Named, Resolver};
use crate::lang::ast::{Instead, Item, ItemKind, RuleBody};
use crate::lang::ir::{AskEvent, EffectKind, Shape, Stream, Types};

impl Resolver<'_> {
    /// Declares them if some rule asks, each unless the policy has declared its name.
    pub(super) fn declare_ask_events(&mut self, items: &[Item]) {
        let asks = |item: &Item| match &item.kind {
            ItemKind::Rule(rule) => matches!(rule.body, RuleBody::Gate { instead: Some(Instead::Ask), .. }),
            _ => false,
        };
        if !items.iter().any(asks) {
            return;
        }
        let events: [(_, _, &[&str]); 3] = [
            (AskEvent::Asked, "asked", &["id", "name", "args"]),
            (AskEvent::Approved, "approved", &["id", "name", "args", "by"]),
            (AskEvent::Refused, "refused", &["id", "name", "args", "by"]),
        ];
        for (event, name, fields) in events {
            if !self.names.contains_key(name) {
                let stream = self.rules.streams.len();
                let shape = Shape::Fields(fields.iter().map(|&field| (field.into(), field == "by")).collect());
                self.rules.streams.push(Stream { name: name.into(), is_action: false, shape, types: Types::default() });
                self.names.insert(name.into(), Named::Stream(stream));
                self.rules.ask_events[event as usize] = Some(stream);
            }
        }
    }

    pub(super) fn refuse_doing_ask_events(&mut self) {
        let does_one =
            |kind: &EffectKind| matches!(kind, EffectKind::Do { stream, .. } if self.rules.is_ask_event(*stream));
        let spans: Vec<_> =
            self.rules.effects().filter(|effect| does_one(&effect.kind)).map(|effect| effect.span).collect();
        for span in spans {
            self.error(span, "a rule cannot raise or answer an ask with `do`", "declare an action of your own");
        }
    }
}

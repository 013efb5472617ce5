//! Warnings about rules that are valid, but are unlikely to mean what their writer thinks.

use foldhash::HashMap;

use super::Resolver;
use crate::lang::ast::{self, Item};
use crate::lang::ir::Scope;
use crate::lang::ir::{DENIED, OpKind, Operator, Query, StreamId, Trigger};
use crate::lang::source::Span;

impl Resolver<'_> {
    pub(super) fn warn_of_single_uses(&mut self, item: &Item) {
        let mut uses = HashMap::default();
        for name in &item.variables {
            *uses.entry(&name.text).or_insert(0) += 1;
        }
        let parts = self.parts_that_name_instances(item).unwrap_or_default();
        let is_binding = |span: Span| parts.iter().any(|part| (part.start..part.end).contains(&span.start));
        for name in item.variables.iter().filter(|name| uses[&name.text] == 1 && !is_binding(name.span)) {
            let otherwise = format!("write `_{}` or `_` if its value does not matter", name.text);
            let hint = self.suggest(&name.text, uses.keys().map(|other| other.as_str()), &otherwise);
            self.warn(name.span, format!("the variable `{}` is used only once", name.text), hint);
        }
    }

    /// A variable of an `after` or a `for` has a use even so: it tells instances apart, and shows in their outputs. But if the
    /// condition has a wildcard, the variable was probably meant to stand there.
    fn parts_that_name_instances(&self, item: &Item) -> Option<Vec<Span>> {
        let ast::ItemKind::Rule(rule) = &item.kind else { return None };
        let ast::RuleBody::Temporal(temporal) = &rule.body else { return None };
        let condition = self.rules.sources.excerpt(temporal.condition.span);
        let has_wildcard =
            condition.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word.starts_with('_'));
        let parts =
            temporal.after.iter().map(|after| after.span).chain(temporal.context.iter().map(|context| context.span));
        (!has_wildcard).then(|| parts.collect())
    }

    pub(super) fn warn_unless_action(&mut self, stream: StreamId, span: Span) {
        let declared = &self.rules.streams[stream];
        if stream > DENIED && !declared.is_action {
            let message = format!("`{}` is declared as an event, and events do not pass the gate", declared.name);
            self.warn(span, message, "declare it with `action` if the agent does it");
        }
    }

    pub(super) fn warn_of_present_event_at_gate(&mut self, trigger: &Trigger) {
        let mut ops: Vec<_> = trigger.query.body.iter().collect();
        while let Some(op) = ops.pop() {
            ops.extend(op.bodies().iter().flatten());
            if let (OpKind::Event { scope: Scope::Present, .. }, Some(site)) = (&op.kind, &op.site) {
                self.warn(
                    site.span,
                    "no event is present while an attempt is at the gate",
                    "look back with `past` or `last`",
                );
            }
        }
    }

    /// `always goal(G), ok(G)` asks for some goal that is ok.
    pub(super) fn warn_of_some_for_all(&mut self, rule: &ast::Temporal, condition: &Query) {
        let mut literals = condition.body.iter().filter(|op| op.site.is_some() || !op.bodies().is_empty());
        let (Operator::Always, Some(first)) = (rule.operator, literals.next()) else { return };
        let (OpKind::Fact { fact, args }, Some(site)) = (&first.kind, &first.site) else { return };
        let mut chosen = Vec::new();
        for pat in args.iter().take(self.rules.facts[*fact].key) {
            pat.binds(&mut chosen);
        }
        if !chosen.is_empty() && literals.next().is_some() {
            let text = self.rules.sources.excerpt(site.span);
            let hint = format!("to check every one, write `for {text} always: …`");
            self.warn(site.span, format!("this holds as long as some `{text}` passes"), hint);
        }
    }
}

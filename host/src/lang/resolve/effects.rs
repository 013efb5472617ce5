//! The effects of reactions and countermeasures.

use super::Resolver;
use super::builder::Builder;
use crate::lang::ast::{self, Atom, ExprKind};
use crate::lang::ir::{Block, DENIED, Effect, EffectKind, Expr, Op, Pat, RuleId, Shape};
use crate::lang::source::Span;
use crate::value::Text;

/// What a list of effects belongs to, which decides whether one may `block`, and whether that needs a length.
#[derive(Clone, Copy)]
pub(super) enum Owner {
    Reaction,
    Countermeasure { rule: RuleId, violation_lasts: bool },
}

/// An effect's query, while it is being built.
#[derive(Default)]
struct Draft {
    ops: Vec<Op>,
    outputs: Vec<Expr>,
}

impl<'a> Resolver<'a> {
    pub(super) fn effects(&mut self, effects: &'a [ast::Effect], variables: &[Text], owner: Owner) -> Vec<Effect> {
        effects.iter().filter_map(|effect| Builder::new(self, variables).effect(effect, owner)).collect()
    }
}

impl<'a> Builder<'_, 'a> {
    fn effect(mut self, effect: &'a ast::Effect, owner: Owner) -> Option<Effect> {
        let mut draft = Draft::default();
        if let Some(condition) = &effect.condition {
            self.condition(condition, &mut draft.ops);
        }
        let kind = self.effect_kind(effect, owner, &mut draft);
        if let Some((_, cost)) = &effect.preference {
            draft.outputs.push(self.expr(cost, &mut draft.ops));
        }
        let query = self.finish(draft.ops, draft.outputs);
        let preference = effect.preference.as_ref().map(|(preference, _)| *preference);
        Some(Effect { query, preference, kind: kind?, span: effect.span })
    }

    fn effect_kind(&mut self, effect: &'a ast::Effect, owner: Owner, draft: &mut Draft) -> Option<EffectKind> {
        if let ast::EffectKind::Do(atom) | ast::EffectKind::Assert(atom) | ast::EffectKind::Run(_, atom) = &effect.kind
        {
            draft.outputs = self.exprs(&atom.args, &mut draft.ops);
        }
        match &effect.kind {
            ast::EffectKind::Do(atom) => self.action(atom),
            ast::EffectKind::Assert(atom) => self.resolver.changeable_fact(atom, false).map(EffectKind::Assert),
            ast::EffectKind::Retract(atom) => {
                let mut pats: Vec<Pat> = atom.args.iter().map(|arg| self.selector(arg, draft)).collect();
                let fact = self.resolver.changeable_fact(atom, true)?;
                pats.resize(self.resolver.rules.facts[fact].columns.len(), Pat::Any);
                Some(EffectKind::Retract(fact, pats))
            }
            ast::EffectKind::Block(element, length) => self.block(element, length.as_ref(), effect.span, owner, draft),
            ast::EffectKind::Run(plugin, atom) => self
                .resolver
                .plugin_function(plugin, atom, true)
                .map(|(plugin, function)| EffectKind::Run { plugin, function }),
            ast::EffectKind::Swap(name, variant) => {
                let plugin = self.resolver.plugin(name)?;
                let variants = &self.resolver.environment.plugins[plugin].variants;
                let found = variants.iter().position(|known| *known == variant.text);
                if found.is_none() {
                    let otherwise = format!("its variants are: {}", variants.join(", "));
                    let hint = self.resolver.suggest(&variant.text, variants.iter().map(Text::as_str), &otherwise);
                    self.resolver.error(
                        variant.span,
                        format!("the plugin `{}` has no variant `{}`", name.text, variant.text),
                        hint,
                    );
                }
                found.map(|variant| EffectKind::Swap { plugin, variant })
            }
        }
    }

    fn action(&mut self, atom: &Atom) -> Option<EffectKind> {
        let stream = self.resolver.stream(atom, "action")?;
        if stream == DENIED {
            self.resolver.error(atom.span, "only the gate can cause `denied`", "declare an action of your own");
        }
        self.resolver.warn_unless_action(stream, atom.span);
        let Shape::Fields(fields) = self.resolver.rules.streams[stream].shape.clone() else {
            return Some(EffectKind::Do { stream, named: atom.braces });
        };
        if let [ast::Expr { kind: ExprKind::Record(given), .. }] = &atom.args[..]
            && let Some((missing, _)) =
                fields.iter().find(|(field, optional)| !optional && given.iter().all(|(name, _)| name.text != *field))
        {
            let hint = format!("give it, or declare it as optional with `{missing}?`");
            self.resolver.error(atom.span, format!("`{}` needs the field `{missing}`", atom.name.text), hint);
        }
        Some(EffectKind::Do { stream, named: true })
    }

    /// A term of a `retract`. It binds nothing: each value in it becomes one of the effect's arguments.
    fn selector(&mut self, term: &'a ast::Expr, draft: &mut Draft) -> Pat {
        match &term.kind {
            ExprKind::Wildcard => Pat::Any,
            ExprKind::List(items) => Pat::List(items.iter().map(|item| self.selector(item, draft)).collect()),
            ExprKind::Record(fields) => Pat::Record(
                fields.iter().map(|(name, value)| (name.text.clone(), self.selector(value, draft))).collect(),
            ),
            _ => {
                draft.outputs.push(self.expr(term, &mut draft.ops));
                Pat::Check(draft.outputs.len() - 1)
            }
        }
    }

    fn block(
        &mut self,
        element: &'a ast::Element,
        length: Option<&'a ast::Expr>,
        span: Span,
        owner: Owner,
        draft: &mut Draft,
    ) -> Option<EffectKind> {
        let mut captured = self.bound_in(element.pattern.span());
        for variable in element.condition.iter().flat_map(|exception| self.bound_in(exception.span)) {
            if !captured.contains(&variable) {
                captured.push(variable);
            }
        }
        draft.outputs = captured.iter().map(|(_, slot)| Expr::Slot(*slot)).collect();
        if let Some(length) = length {
            let value = self.expr(length, &mut draft.ops);
            self.resolver.check_length(&value, length.span, 0);
            draft.outputs.push(value);
        }
        let names: Vec<Text> = captured.into_iter().map(|(name, _)| name).collect();
        let trigger = Builder::new(self.resolver, &names).trigger(element);
        self.resolver.warn_unless_action(trigger.stream, trigger.span);
        let Owner::Countermeasure { rule, violation_lasts } = owner else {
            self.resolver.error(
                span,
                "a reaction cannot `block`",
                "assert a fact here, and write a `deny` rule that reads it",
            );
            return None;
        };
        if !violation_lasts && length.is_none() {
            let hint = "no violation lasts here for it to end with; say how long it holds, as in `for 30s`";
            self.resolver.error(span, "this `block` needs a `for`", hint);
        }
        self.resolver.rules.blocks.push(Block {
            rule,
            trigger,
            captured: names,
            pattern: self.resolver.part(element.pattern.span()),
            exception: element.condition.as_ref().map(|exception| self.resolver.part(exception.span)),
            length: length.map(|length| self.resolver.part(length.span)),
            constant_length: length.and(draft.outputs.last()).and_then(Expr::constant).cloned(),
        });
        Some(EffectKind::Block { block: self.resolver.rules.blocks.len() - 1, timed: length.is_some() })
    }
}

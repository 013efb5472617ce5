//! Effects and rewrites, whose values must fit a declaration as an input's must.

use super::Checker;
use super::declared::quoted;
use super::findings::Side;
use super::known::{Clash, Known, Listing, common, without_null};
use crate::lang::ast::{Atom, Effect, EffectKind, Expr, ExprKind, Name, Pattern};
use crate::lang::builtins::Kinds;
use crate::lang::ir::Type;
use crate::value::Text;

const MISFIT: &str = "it never fits";

impl<'a> Checker<'_, 'a> {
    pub(super) fn effects(&mut self, effects: &'a [Effect]) {
        for effect in effects {
            self.enclosed(|checker| checker.effect(effect));
        }
    }

    fn effect(&mut self, effect: &'a Effect) {
        if let Some(condition) = &effect.condition {
            self.condition(condition);
        }
        if let Some((_, cost)) = &effect.preference {
            self.expr(cost);
        }
        match &effect.kind {
            EffectKind::Do(atom) | EffectKind::Assert(atom) => self.arguments(atom, Listing::Complete),
            EffectKind::Retract(atom) => self.arguments(atom, Listing::Partial),
            EffectKind::Block(element, length) => {
                self.length(length.as_ref());
                self.element(element);
            }
            EffectKind::Run(_, atom) => {
                for arg in &atom.args {
                    self.expr(arg);
                }
            }
            EffectKind::Swap(..) => {}
        }
    }

    fn arguments(&mut self, atom: &'a Atom, listing: Listing) {
        for (position, arg) in atom.args.iter().enumerate() {
            self.give(arg, &self.argument(&atom.name.text, position), listing);
        }
    }

    pub(super) fn rewrite(&mut self, pattern: &Pattern, arguments: &'a [(Name, Expr)]) {
        let Pattern::Atom(Atom { name: owner, .. }) = pattern else { return };
        for (name, value) in arguments {
            let Some(declared) = self.declared.get(&owner.text) else { return };
            let target = match declared.parameters.iter().position(|known| known.name.text == name.text) {
                Some(position) if !declared.has_braces => self.argument(&owner.text, position),
                _ => self.argument(&owner.text, 0).field(&name.text),
            };
            self.give(value, &target, Listing::Complete);
        }
    }

    /// `listing` is what a record that is written out says of the fields that it lacks.
    fn give(&mut self, value: &'a Expr, target: &Side, listing: Listing) {
        match &value.kind {
            ExprKind::List(items) if target.known.kinds.meets(Kinds::LIST) => {
                for item in items {
                    self.give(item, &target.item(), listing);
                }
            }
            ExprKind::Record(fields) if target.known.kinds.meets(Kinds::RECORD) => {
                let findings = self.findings.len();
                for (name, field) in fields {
                    self.check_field(name.span, target, &name.text, false);
                    self.give(field, &target.field(&name.text), listing);
                }
                let names = fields.iter().map(|(name, _)| (name.text.clone(), Known::any()));
                if self.findings.len() == findings {
                    self.require_fields(value, &Known::record(names.collect(), listing), target);
                }
            }
            _ => {
                let given = self.side(value);
                match misfit(&given.known, &target.known) {
                    Some(clash) if is_time_in_text(&clash) => self.refuse(value.span, &[&clash.sides[1]], |checker| {
                        let declared =
                            if clash.sides[1].kinds.meets(Kinds::TIME) { Type::Time } else { Type::Duration };
                        let [given, target] =
                            [&given, target].map(|side| format!("{}{}", clash.path, checker.name(side)));
                        (format!("{target} must be {}, and {given} is other text", declared.wanted()), None)
                    }),
                    Some(clash) => self.refuse_clash(value.span, [&given, target], &clash, MISFIT),
                    None => self.require_fields(value, &given.known, target),
                }
            }
        }
    }

    fn require_fields(&mut self, value: &Expr, given: &Known, target: &Side) {
        if let Some(missing) = missing_field(given, &target.known) {
            self.refuse(value.span, &[&target.known], |checker| {
                let message = format!("{} needs the field {}", checker.name(target), quoted(missing));
                (message, Some("give it, or declare it with `?`".into()))
            });
        }
    }
}

/// A field with no type is not found, as nothing here tells whether it has a `?`.
fn missing_field<'t>(given: &Known, target: &'t Known) -> Option<&'t Text> {
    let given = given.fields.as_ref().filter(|own| own.listing == Listing::Complete && given.kinds == Kinds::RECORD)?;
    let mut required = target.fields.as_ref()?.known.iter().filter(|(_, field)| !field.kinds.meets(Kinds::NULL));
    required.find(|(name, _)| !given.known.contains_key(*name)).map(|(name, _)| name)
}

fn is_time_in_text(Clash { sides: [given, target], .. }: &Clash) -> bool {
    given.kinds == Kinds::TEXT && target.kinds.meets(Kinds::TIME.or(Kinds::DURATION))
}

/// As [`Known::clash`], but text may become a time or a duration.
fn misfit(given: &Known, target: &Known) -> Option<Clash> {
    let declared = match without_null(target.kinds)? {
        Kinds::TIME => Type::Time,
        Kinds::DURATION => Type::Duration,
        kind @ (Kinds::LIST | Kinds::RECORD) if common(given.kinds, target.kinds) == Some(kind) => {
            if let (Some(given), Some(target)) = (&given.item, &target.item) {
                return Some(misfit(given, target)?.in_item());
            }
            let mut shared = given.fields.as_ref()?.shared(target.fields.as_ref()?);
            return shared.find_map(|(name, given, target)| Some(misfit(given, target)?.in_field(name)));
        }
        Kinds::LIST | Kinds::RECORD if common(given.kinds, target.kinds).is_some_and(|both| both != Kinds::NULL) => {
            return None;
        }
        _ => return given.clash(target),
    };
    let may_convert = given.constant.as_ref().is_none_or(|text| declared.converted(text).is_some());
    if given.kinds.meets(Kinds::TEXT) && may_convert { None } else { given.clash(target) }
}

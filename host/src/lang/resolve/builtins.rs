//! Checks calls of built-in functions and tests against their rows in the table.

use super::builder::Builder;
use super::{Named, Resolver};
use crate::lang::ast::{self, Atom, Name};
use crate::lang::builtins::{Body, Builtin, Implementation, Prepared};
use crate::lang::ir::{AggregateKind, Call, Expr, Op, OpKind, wrong_count};
use crate::lang::source::Span;
use crate::value::Text;

impl Resolver<'_> {
    /// Whether the policy has taken a function's name. An action does not take it, since a tool's name is not the
    /// author's to choose.
    pub(super) fn hides(&self, function: &Builtin) -> bool {
        let is_action = |named: &Named| matches!(named, Named::Stream(stream) if self.rules.streams[*stream].is_action);
        function.can_be_hidden() && self.names.get(&Text::from(function.name)).is_some_and(|named| !is_action(named))
    }
}

impl<'a> Builder<'_, 'a> {
    /// A call that stands where a value does. There is none if it is at fault, which is then reported.
    pub fn function(&mut self, name: &Name, args: &'a [ast::Expr], span: Span, ops: &mut Vec<Op>) -> Option<Expr> {
        let Some(builtin @ &Builtin { body: Body::Function(_, implementation), .. }) = Builtin::named(&name.text)
        else {
            self.unknown_function(name);
            return None;
        };
        if self.resolver.hides(builtin) {
            let message = format!("`{}` is declared in this policy, which hides the function of that name", name.text);
            let hint = "a fact, an event or a predicate is a literal, not a value; rename it to use the function";
            self.resolver.error(name.span, message, hint);
            return None;
        }
        if !self.fits_count(builtin, args.len(), span) {
            return None;
        }
        Some(Expr::Call(self.builtin_call(builtin, implementation, args, ops)))
    }

    /// A call that stands as a literal. There is none if it is at fault, which is then reported.
    pub fn test(
        &mut self,
        builtin: &'static Builtin,
        implementation: Implementation<bool>,
        atom: &'a Atom,
        ops: &mut Vec<Op>,
    ) -> Option<OpKind> {
        if !self.fits_count(builtin, atom.args.len(), atom.span) {
            // The arguments may have faults of their own.
            self.exprs(&atom.args, ops);
            return None;
        }
        Some(OpKind::Test(self.builtin_call(builtin, implementation, &atom.args, ops)))
    }

    fn builtin_call<T>(
        &mut self,
        builtin: &'static Builtin,
        implementation: Implementation<T>,
        written: &'a [ast::Expr],
        ops: &mut Vec<Op>,
    ) -> Call<T> {
        let args = self.exprs(written, ops);
        let prepared = builtin.prepare.for_call(&args, self.resolver.environment.zone).unwrap_or_else(|bad| {
            self.resolver.error(written[bad.position].span, bad.message, bad.hint);
            Prepared::Nothing
        });
        Call::new(builtin, implementation, prepared, args)
    }

    fn fits_count(&mut self, builtin: &Builtin, given: usize, span: Span) -> bool {
        let fits = builtin.takes(given);
        if !fits {
            let message = wrong_count(builtin.name, builtin.required(), given);
            self.resolver.error(span, message, format!("write `{}`", builtin.usage()));
        }
        fits
    }

    fn unknown_function(&mut self, name: &Name) {
        let otherwise = "docs/functions.md lists the functions; a fact or a test is a literal, not a value";
        let names = Builtin::functions().map(|function| function.name).chain(AggregateKind::names());
        let hint = self.resolver.suggest(&name.text, names, otherwise);
        self.resolver.error(name.span, format!("there is no function `{}`", name.text), hint);
    }
}

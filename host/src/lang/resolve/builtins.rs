//! Checks calls of built-in functions and tests against their rows in the table.

use super::builder::Builder;
use crate::lang::ast::{self, Atom, Name};
use crate::lang::builtins::{Body, Builtin, Implementation, Prepared};
use crate::lang::ir::{AggregateKind, Call, Expr, Op, OpKind, wrong_count};
use crate::lang::source::Span;

impl<'a> Builder<'_, 'a> {
    /// A call that stands where a value does. There is none if it is at fault, which is then reported.
    pub fn function(&mut self, name: &Name, args: &'a [ast::Expr], span: Span, ops: &mut Vec<Op>) -> Option<Expr> {
        let Some(builtin @ &Builtin { body: Body::Function(_, implementation), .. }) = Builtin::named(&name.text)
        else {
            self.unknown_function(name);
            return None;
        };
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
        let mut quoted: Vec<String> = Builtin::functions().map(|function| format!("`{}`", function.name)).collect();
        let last = quoted.pop().unwrap_or_default();
        let otherwise =
            format!("the functions are {} and {last}; a fact or a test is a literal, not a value", quoted.join(", "));
        let names = Builtin::functions().map(|function| function.name).chain(AggregateKind::names());
        let hint = self.resolver.suggest(&name.text, names, &otherwise);
        self.resolver.error(name.span, format!("there is no function `{}`", name.text), hint);
    }
}

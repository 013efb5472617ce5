//! Calls of the built-ins that are simple enough to write twice.

use super::expr::constant;
use super::{Generator, Scope};
use crate::oracle::ast::{Expr, Literal, Name};
use crate::oracle::schema::Type::{self, *};

fn call<const N: usize>(function: Name, args: [Expr; N]) -> Expr {
    Expr::Function(function, args.into())
}

impl Generator {
    /// A call that makes a `kind` from `var`, which is a `from`.
    pub fn function(&mut self, kind: Type, var: Expr, from: Type, scope: &Scope) -> Option<Expr> {
        let number = self.simple(Number, scope);
        let separator = constant(self.pick(&["", "a", "b"]));
        let start = constant(self.between(-1, 1));
        Some(match (kind, from, self.below(6)) {
            (Number, Number, 0..=2) => call("round", [var, start]),
            (Number, Number, _) => call(self.pick(&["floor", "ceil"]), [var]),
            (Number, Word, _) => call("len", [call("split", [var, separator])]),
            (Number, List, _) => call("get", [var, self.simple(Number, scope), number]),
            (Number, Order, 0..=4) => call("get", [var, constant("memo"), number]),
            (Number, Order | Act, _) => call("len", [call("texts", [var])]),
            (Number, Time, _) => call(self.pick(&["hour", "minute", "weekday"]), [var]),
            (Word, Word, 0) => call("upper", [var]),
            (Word, Order, 0) => call("upper", [call("get", [var, constant("to"), separator])]),
            (Word, Word | Number, 1) => call("trim", [call("text", [constant(" "), var, constant("\n")])]),
            (Word, Word, 2..=3) => call("slice", [var, start, number]),
            (Word, Word, _) => call("join", [call("split", [var, separator]), self.simple(Word, scope)]),
            (Word, Number, 0 | 2) => call("slice", [constant("ab"), var, constant(2)]),
            (Word, List, 0..=3) => call("join", [var, separator]),
            (Word, Time, 0..=4) => call("date", [var]),
            (Word, _, 0..=3) => call("text", [separator, var]),
            (Word, _, 4) => call("upper", [call("kind", [var])]),
            (Word, _, _) => call("kind", [var]),
            (List, List, _) => call("slice", [var, start, number]),
            _ => return None,
        })
    }

    /// A test of `var`, which is a `kind`.
    pub fn function_test(&mut self, var: Expr, kind: Type, scope: &Scope) -> Literal {
        let word = self.simple(Word, scope);
        match (kind, self.below(3)) {
            (Word | Order | Act, 0..=1) => Literal::Test("mentions", var, word),
            (_, 0) => {
                let expected = constant(self.pick(&["number", "number", "text", "null", "record", "time"]));
                Literal::Compare(call("kind", [var]), self.pick(&["==", "!="]), expected)
            }
            _ => {
                let made = self.function(Word, var, kind, scope).expect("text can be made of anything");
                Literal::Compare(made, self.pick(&["==", "<", ">="]), word)
            }
        }
    }
}

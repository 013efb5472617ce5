//! Calls of built-in functions and tests. Their rows say which kinds they take and give, and this adds the details.

use super::Checker;
use super::findings::Side;
use super::known::{Known, Listing, common, without_null};
use crate::lang::ast::Expr;
use crate::lang::builtins::{Builtin, Kinds};

impl<'a> Checker<'_, 'a> {
    pub(super) fn builtin(&mut self, builtin: &Builtin, written: &'a [Expr]) -> Known {
        let args: Vec<Side> = written.iter().map(|arg| self.side(arg)).collect();
        let accepted = builtin.accepts.iter().chain(builtin.accepts.last().into_iter().cycle());
        let mut fits = true;
        for (position, (arg, wanted)) in args.iter().zip(accepted).enumerate() {
            let user = || match builtin.parameters {
                [_] => format!("`{}` takes", builtin.name),
                all => format!("`{}` of `{}` must be", all.get(position).unwrap_or(&""), builtin.usage()),
            };
            fits &= self.require(written[position].span, arg, *wanted, user);
        }
        let plain = Known::of(builtin.gives().unwrap_or(Kinds::ANY));
        let known = if fits { self.details(builtin.name, &args, written) } else { None };
        known.unwrap_or(plain).resting_on(args.iter().map(|arg| &arg.known))
    }

    /// What a call's row does not say: how its arguments must agree, and what is inside its value.
    fn details(&mut self, name: &str, args: &[Side], written: &[Expr]) -> Option<Known> {
        let text = || Known::of(Kinds::TEXT);
        Some(match (name, args) {
            ("len" | "floor" | "ceil" | "hour" | "minute" | "weekday", _) => Known::whole(),
            ("split" | "texts" | "urls" | "emails", _) => Known::list(text()),
            ("find", _) => Known::list(text()),
            ("abs", [value]) => Known::of(common(value.known.kinds, Kinds::NUMBER.or(Kinds::DURATION))?),
            ("slice", [whole, ..]) => match common(whole.known.kinds, Kinds::TEXT.or(Kinds::LIST))? {
                Kinds::LIST => Known::list(whole.known.item()).bounded(),
                kinds => Known::of(kinds),
            },
            ("url", _) => {
                let null = Known::of(Kinds::NULL);
                let host = ("host".into(), text().or(&null));
                let port = ("port".into(), Known::whole().or(&null));
                let texts = ["scheme", "path", "query"].map(|name| (name.into(), text()));
                Known::record(texts.into_iter().chain([host, port]).collect(), Listing::Complete)
            }
            ("get", [whole, index, default]) => {
                let mut part = self.part(written[1].span, [whole, index]);
                part.kinds = without_null(part.kinds).filter(|_| part.kinds != Kinds::ANY)?;
                part.or(&default.known)
            }
            ("contains", [whole, part]) => {
                let member = match common(whole.known.kinds, Kinds::TEXT.or(Kinds::LIST).or(Kinds::RECORD))? {
                    Kinds::TEXT => Side::called(self.name(whole), text().resting_on([&whole.known])),
                    kinds if kinds.meets(Kinds::TEXT) => return None,
                    _ => self.member_of(whole),
                };
                self.equate(written[1].span, [part, &member], "`contains` never holds");
                return None;
            }
            _ => return None,
        })
    }
}

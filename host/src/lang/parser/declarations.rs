//! The arguments of events, actions and facts, with their types.

use foldhash::HashSet;

use super::{Parser, Result};
use crate::hint::did_you_mean;
use crate::lang::ast::{ItemKind, Parameter, Parameters};
use crate::lang::ir::Type;
use crate::lang::source::Problem;

const TYPES: &str = "the types are text, number, integer, boolean, time, duration, any, `[text]` and `{city: text}`";

/// What other languages call our types.
const SYNONYMS: [(&str, &[&str]); 7] = [
    ("text", &["string", "str"]),
    ("number", &["float", "double", "decimal"]),
    ("integer", &["int", "long"]),
    ("boolean", &["bool"]),
    ("time", &["date", "datetime", "timestamp"]),
    ("[any]", &["list", "array"]),
    ("{}", &["record", "object", "dict", "map"]),
];

impl Parser<'_> {
    pub(super) fn parameters(&mut self) -> Result<Parameters> {
        if self.eat("{") {
            return self.bracketed("}", Self::parameter).map(Parameters::Fields);
        }
        let parameters = self.after("(", |parser| parser.bracketed(")", Self::parameter))?;
        Ok(Parameters::Positional(parameters.unwrap_or_default()))
    }

    pub(super) fn fact(&mut self) -> Result<ItemKind> {
        let name = self.name()?;
        let mut keys = Vec::new();
        let mut values = Vec::new();
        if self.eat("(") {
            if !matches!(self.spelling(0), "->" | ")") {
                keys = self.separated(",", Self::parameter)?;
            }
            if self.eat("->") {
                values = self.separated(",", Self::parameter)?;
            }
            self.expect(")", "write `fact name(a, b).` or `fact name(key -> value).`")?;
        }
        Ok(ItemKind::Fact { name, keys, values })
    }

    fn parameter(&mut self) -> Result<Parameter> {
        let name = self.field_name()?;
        let is_optional = self.eat("?");
        let declared = self.after(":", Self::declared_type)?.unwrap_or_default();
        if self.spelling(0) == "?" {
            return Err(self.unexpected("`,`", "the `?` goes after the name, as in `cc?: text`"));
        }
        Ok(Parameter { name, declared: if is_optional { Type::Optional(declared.into()) } else { declared } })
    }

    fn declared_type(&mut self) -> Result<Type> {
        self.level(|parser| {
            parser.deepen()?;
            if parser.eat("[") {
                let item = parser.declared_type()?;
                parser.expect("]", "a list has one type for all its items, as in `[text]`")?;
                Ok(Type::List(item.into()))
            } else if parser.eat("{") {
                parser.record_type()
            } else {
                parser.plain_type()
            }
        })
    }

    fn record_type(&mut self) -> Result<Type> {
        let parameters = self.bracketed("}", Self::parameter)?;
        let mut seen = HashSet::default();
        if let Some(Parameter { name, .. }) = parameters.iter().find(|field| !seen.insert(&field.name.text)) {
            return Err(Problem::error(name.span, format!("the field `{}` is repeated", name.text), "remove one"));
        }
        Ok(Type::Record(parameters.iter().map(Parameter::as_field).collect()))
    }

    fn plain_type(&mut self) -> Result<Type> {
        if let Some(named) = Type::named(self.spelling(0)) {
            self.advance();
            return Ok(named);
        }
        let span = self.span();
        let word = self.text[span.start..span.end].to_lowercase();
        let hint = match SYNONYMS.iter().find(|(ours, theirs)| *ours == word || theirs.contains(&word.as_str())) {
            Some((ours, _)) => format!("write `{ours}`"),
            None => did_you_mean(&word, Type::names()).unwrap_or_else(|| TYPES.into()),
        };
        Err(self.unexpected("a type", &hint))
    }
}

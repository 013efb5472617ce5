//! What fits a declaration, and what it becomes as it comes in. `None` is a misfit.

use scruple::Value;

use super::arithmetic::time;
use crate::oracle::ast::{Call, Expr, Name, Policy, Typing};
use crate::oracle::schema::{ORDER_FIELDS, Type, declared};

/// The declared type of an argument, or of a part of one.
#[derive(Clone, Copy)]
struct Place {
    kind: Type,
    typing: Typing,
    is_optional: bool,
}

impl Place {
    fn item(self) -> Place {
        Place { kind: Type::Number, is_optional: false, ..self }
    }

    fn field(self, name: &str) -> Option<Place> {
        let (_, kind) = ORDER_FIELDS.iter().find(|(field, _)| *field == name)?;
        Some(Place { kind: *kind, is_optional: name == "memo", ..self })
    }

    fn convert(self, value: &Value) -> Option<Value> {
        let fits = match (self.kind, value) {
            (_, Value::Null) => self.is_optional,
            (Type::Time, Value::Text(text)) => {
                return i64::try_from(text.parse::<jiff::Timestamp>().ok()?.as_nanosecond()).ok().map(time);
            }
            (Type::Duration, Value::Text(text)) => {
                return i64::try_from(text.parse::<jiff::SignedDuration>().ok()?.as_nanos()).ok().map(Value::Duration);
            }
            (Type::Number, Value::Float(x)) => self.typing != Typing::Whole || x.fract() == 0.0,
            (Type::Number, Value::Int(_))
            | (Type::Word, Value::Text(_))
            | (Type::Time, Value::Time(_))
            | (Type::Duration, Value::Duration(_)) => true,
            (Type::List, Value::List(items)) => items.iter().all(|item| self.item().convert(item).is_some()),
            (Type::Order, Value::Record(record)) => ORDER_FIELDS.iter().all(|(name, _)| {
                let field = record.get(name).unwrap_or(&Value::Null);
                self.field(name).is_some_and(|place| place.convert(field).is_some())
            }),
            _ => false,
        };
        fits.then(|| value.clone())
    }

    fn convert_term(self, term: Expr) -> Option<Expr> {
        let field = |(name, term): (Name, Expr)| Some((name, self.field(name)?.convert_term(term)?));
        Some(match term {
            Expr::Value(value) => Expr::Value(self.convert(&value)?),
            Expr::List(terms) => {
                Expr::List(terms.into_iter().map(|term| self.item().convert_term(term)).collect::<Option<_>>()?)
            }
            Expr::Record(fields) => Expr::Record(fields.into_iter().map(field).collect::<Option<_>>()?),
            wildcard => wildcard,
        })
    }
}

impl Policy {
    /// `None` if the declaration has no types.
    fn places(&self, name: &str) -> Option<impl Iterator<Item = Place>> {
        let typing = *self.typed.get(name)?;
        let relation = declared(name)?;
        let is_optional = typing == Typing::Nullable && !relation.has_braces();
        Some(relation.types.iter().map(move |kind| Place { kind: *kind, typing, is_optional }))
    }

    /// Holds the arguments that are there against their types.
    pub fn convert(&self, call: &Call) -> Option<Call> {
        let Some(places) = self.places(call.name) else { return Some(call.clone()) };
        let args = places.zip(&call.args).map(|(place, arg)| place.convert(arg)).collect::<Option<_>>()?;
        Some(Call { args, ..*call })
    }

    fn map_typed(&self, call: &Call, change: impl Fn(Place, &Value) -> Option<Value>) -> Call {
        let mut call = call.clone();
        for (place, arg) in self.places(call.name).into_iter().flatten().zip(&mut call.args) {
            *arg = change(place, arg).unwrap_or(arg.clone());
        }
        call
    }

    /// An attempt that does not fit, as its denial has it.
    pub fn convert_what_fits(&self, call: &Call) -> Call {
        self.map_typed(&call.shaped().unwrap_or(call.clone()), Place::convert)
    }

    /// As an output has it, with text for each declared time and duration.
    pub fn written(&self, call: &Call) -> Call {
        self.map_typed(call, |place, arg| match (place.kind, arg) {
            (Type::Time, Value::Time(time)) => {
                Some(jiff::Timestamp::from_nanosecond(time.as_nanos().into()).ok()?.to_string().into())
            }
            (Type::Duration, Value::Duration(nanos)) => {
                Some(jiff::SignedDuration::from_nanos(*nanos).to_string().into())
            }
            _ => None,
        })
    }

    /// As [`Policy::convert`], for the values in the terms of a `retract`.
    pub fn convert_terms(&self, name: Name, terms: Vec<Expr>) -> Option<Vec<Expr>> {
        let Some(places) = self.places(name) else { return Some(terms) };
        places.zip(terms).map(|(place, term)| place.convert_term(term)).collect()
    }

    /// Holds a call against its whole declaration.
    pub fn fit(&self, call: &Call) -> Option<Call> {
        self.convert(&call.shaped()?)
    }
}

impl Call {
    /// Checks the number of arguments, and the fields. Those of a name that is declared with braces show as an object,
    /// however they came.
    fn shaped(&self) -> Option<Call> {
        let Some(relation) = declared(self.name) else { return Some(self.clone()) };
        let has_fields = || ORDER_FIELDS[..2].iter().all(|(field, _)| self.args[0].field(field).is_some());
        let fits = self.args.len() == relation.types.len() && (!relation.has_braces() || has_fields());
        fits.then(|| Call { object: self.object || relation.has_braces(), ..self.clone() })
    }
}

//! What declarations make known of their arguments.

use std::rc::Rc;

use super::Checker;
use super::findings::Side;
use super::known::{Known, Listing, Origin};
use crate::lang::ast::{Item, ItemKind, Name, Parameter, Parameters};
use crate::lang::builtins::Kinds;
use crate::lang::ir::Type;
use crate::value::{Call, Text};

/// Names are cut to this many characters in messages, since each part of a type repeats those above it.
const MAX_CHARS: usize = 80;

/// An event, an action or a fact.
pub(super) struct Declared<'a> {
    /// Its arguments, or with braces the fields of its one argument.
    pub parameters: Vec<&'a Parameter>,
    pub has_braces: bool,
    pub arguments: Rc<[Known]>,
    /// The origin of what `at` binds, and of a `count`. Only a declaration with types has one.
    pub origin: Option<Rc<Origin>>,
}

/// Turns the types of one declaration into what they make known.
struct Reader<'a> {
    owner: &'a Name,
    is_fact: bool,
}

impl<'a> Declared<'a> {
    pub fn of(item: &'a Item) -> Option<(Text, Declared<'a>)> {
        let (name, parameters, has_braces): (_, Vec<_>, _) = match &item.kind {
            ItemKind::Fact { name, keys, values } => (name, keys.iter().chain(values).collect(), false),
            ItemKind::Event { name, parameters: Parameters::Positional(all), .. } => {
                (name, all.iter().collect(), false)
            }
            ItemKind::Event { name, parameters: Parameters::Fields(all), .. } => (name, all.iter().collect(), true),
            _ => return None,
        };
        let reader = Reader { owner: name, is_fact: matches!(item.kind, ItemKind::Fact { .. }) };
        let has_types = parameters.iter().any(|parameter| *parameter.declared.required() != Type::Any);
        let whole = |typed: &str| {
            has_types.then(|| Rc::new(Origin { place: quoted(&name.text), typed: Some(typed.into()), span: name.span }))
        };
        let known = |Parameter { name, declared }: &Parameter| reader.known(declared, &cut(&name.text), name);
        let arguments = if has_braces {
            let fields = parameters.iter().map(|field| (field.name.text.clone(), known(field)));
            [Known::record(fields.collect(), Listing::Declared).with_origin(whole("declared with braces"))].into()
        } else {
            parameters.iter().map(|parameter| known(parameter)).collect()
        };
        Some((name.text.clone(), Declared { origin: whole("declared"), parameters, has_braces, arguments }))
    }
}

impl Reader<'_> {
    /// `path` leads from `argument` to this part of it.
    fn known(&self, declared: &Type, path: &str, argument: &Name) -> Known {
        let mut known = match declared.required() {
            Type::Any | Type::Optional(_) => Known::any(),
            Type::Text => Known::of(Kinds::TEXT),
            Type::Number => Known::of(Kinds::NUMBER),
            Type::Integer => Known::whole(),
            Type::Boolean => Known::of(Kinds::BOOLEAN),
            Type::Time => Known::of(Kinds::TIME),
            Type::Duration => Known::of(Kinds::DURATION),
            Type::List(item) => Known::list(self.known(item, &cut(&format!("{path}[…]")), argument)),
            Type::Record(fields) => {
                let field = |(name, field): &(Text, Type)| {
                    (name.clone(), self.known(field, &cut(&format!("{path}.{name}")), argument))
                };
                Known::record(fields.iter().map(field).collect(), Listing::Declared)
            }
        };
        if declared.is_optional() {
            known.kinds = known.kinds.or(Kinds::NULL);
        }
        let typed = match declared.required() {
            // Rules fill facts too, so one may well hold times.
            Type::Any if self.is_fact => return known,
            Type::Any => None,
            Type::List(_) => Some("declared as a list".into()),
            Type::Record(_) => Some("declared as a record".into()),
            plain => Some(format!("declared as `{plain}`")),
        };
        let place = format!("`{path}` of {}", quoted(&self.owner.text));
        known.with_origin(Some(Origin { place, typed, span: argument.span }.into()))
    }
}

fn cut(text: &str) -> String {
    text.chars().take(MAX_CHARS).collect()
}

pub(super) fn quoted(name: &str) -> String {
    format!("`{}`", Call(&cut(name), &[]).to_string().trim_matches('`'))
}

impl Checker<'_, '_> {
    /// The argument of a declaration at a position. Those of the built-in events may be anything.
    pub(super) fn argument(&self, owner: &Text, position: usize) -> Side {
        let known = self.declared.get(owner).and_then(|declared| declared.arguments.get(position));
        Side::declared(known.cloned().unwrap_or_else(Known::any))
    }

    /// A value that belongs to a declaration, though it is no argument.
    pub(super) fn belonging_to(&self, owner: &Text, known: Known) -> Known {
        known.with_origin(self.declared.get(owner).and_then(|declared| declared.origin.clone()))
    }
}

//! Takes types from a tool's JSON Schema.
//!
//! A type must admit all that the schema does, or the gate would deny good calls. A schema's keywords each narrow it,
//! so one that is not understood can be left out, and with none left the type is `any`.

use std::collections::BTreeMap;

use serde_json::Value as Json;

use super::types::{Field, MAX_DEPTH, Type};

/// What reading one schema may cost, and all of a server's. References let a small schema stand for a vast type.
const MAX_COST_OF_TOOL: usize = 200_000;
const MAX_COST: usize = 4_000_000;
/// What each schema and property costs, apart from the bytes of its name.
const COST_OF_PART: usize = 16;
/// How many schemas may lie inside each other, those that are referred to included.
const MAX_NESTING: usize = 40;

/// What a schema admits. With no type, that is at most null.
#[derive(Clone)]
struct Admitted {
    declared: Option<Type>,
    has_null: bool,
}

const ANYTHING: Admitted = Admitted { declared: Some(Type::Any), has_null: true };

/// Reads the schemas of one server.
#[derive(Default)]
pub struct Schemas {
    cost: usize,
}

struct Reader<'j> {
    /// The schemas that are being read, outermost first.
    open: Vec<&'j Json>,
    left: usize,
}

impl Schemas {
    /// The arguments of a tool.
    pub fn fields(&mut self, schema: &Json) -> Vec<Field> {
        let allowance = MAX_COST_OF_TOOL.min(MAX_COST - self.cost);
        let mut reader = Reader { open: vec![schema], left: allowance };
        // Its own properties are always named, so that rules can use them.
        let own = Admitted::of(Type::Record(reader.properties(schema, 1)));
        let all = own.and(reader.referred(schema, 0)).and(reader.combined(schema, 0));
        self.cost += allowance - reader.left;
        if let Some(Type::Record(fields)) = all.declared { fields } else { Vec::new() }
    }
}

impl<'j> Reader<'j> {
    fn pay(&mut self, cost: usize) -> bool {
        let can_pay = cost <= self.left;
        self.left = self.left.saturating_sub(cost);
        can_pay
    }

    /// `depth` counts the lists and records around the value.
    fn read(&mut self, schema: &'j Json, depth: usize) -> Admitted {
        let recurs = self.open.iter().any(|open| std::ptr::eq(*open, schema));
        if !self.pay(COST_OF_PART) || recurs || self.open.len() > MAX_NESTING {
            return ANYTHING;
        }
        self.open.push(schema);
        let mut admitted = match schema.get("$ref") {
            // Before 2019, what stood beside a reference had no meaning.
            Some(_) => self.referred(schema, depth),
            None => self.typed(schema, depth).and(self.listed(schema)).and(self.combined(schema, depth)),
        };
        // This is how OpenAPI says it.
        admitted.has_null |= schema["nullable"] == true;
        self.open.pop();
        admitted
    }

    fn referred(&mut self, schema: &'j Json, depth: usize) -> Admitted {
        let pointer = schema["$ref"].as_str().and_then(|reference| reference.strip_prefix('#'));
        let Some(pointer) = pointer.filter(|pointer| self.pay(pointer.len())) else { return ANYTHING };
        // A pointer starts at the nearest schema that has an address of its own.
        let has_address = |schema: &Json| schema["$id"].as_str().is_some_and(|id| !id.starts_with('#'));
        let root = self.open.iter().copied().rfind(|open| has_address(open)).unwrap_or(self.open[0]);
        root.pointer(pointer).map_or(ANYTHING, |target| self.read(target, depth))
    }

    fn typed(&mut self, schema: &'j Json, depth: usize) -> Admitted {
        let names = schema["type"].as_array().map_or(std::slice::from_ref(&schema["type"]), Vec::as_slice);
        if !self.pay(names.len()) {
            return ANYTHING;
        }
        let admitted = |name: &Json| match name.as_str().unwrap_or_default() {
            "null" => Admitted { declared: None, has_null: true },
            "string" if schema["format"] == "date-time" => Admitted::of(Type::Time),
            "string" => Admitted::of(Type::Text),
            "number" => Admitted::of(Type::Number),
            "integer" => Admitted::of(Type::Integer),
            "boolean" => Admitted::of(Type::Boolean),
            "array" if depth < MAX_DEPTH => Admitted::of(Type::List(self.item(schema, depth + 1).into())),
            "object" if depth < MAX_DEPTH && self.pay_for_names(schema) => {
                Admitted::of(Type::Record(self.properties(schema, depth + 1)))
            }
            _ => ANYTHING,
        };
        names.iter().map(admitted).reduce(Admitted::or).unwrap_or(ANYTHING)
    }

    /// An item cannot be declared with `?`, and those of a tuple differ.
    fn item(&mut self, schema: &'j Json, depth: usize) -> Type {
        match self.read(&schema["items"], depth) {
            Admitted { declared: Some(item), has_null: false } if schema.get("prefixItems").is_none() => item,
            _ => Type::Any,
        }
    }

    fn pay_for_names(&mut self, schema: &Json) -> bool {
        let properties = schema["properties"].as_object().into_iter().flatten().map(|(name, _)| name.as_str());
        let required = array(&schema["required"]).iter().map(|name| name.as_str().unwrap_or_default());
        properties.chain(required).all(|name| self.pay(COST_OF_PART + name.len()))
    }

    fn properties(&mut self, schema: &'j Json, depth: usize) -> Vec<Field> {
        let required = array(&schema["required"]).iter().filter_map(Json::as_str);
        let mut fields: BTreeMap<&str, Field> = required.map(|name| (name, Field::untyped(name))).collect();
        for (name, property) in schema["properties"].as_object().into_iter().flatten() {
            let Admitted { declared, has_null } = self.read(property, depth);
            let declared = declared.unwrap_or_default();
            let is_optional = !fields.contains_key(name.as_str()) || has_null && declared != Type::Any;
            fields.insert(name, Field { name: name.clone(), is_optional, declared });
        }
        fields.into_values().collect()
    }

    /// By `enum` or `const`.
    fn listed(&mut self, schema: &Json) -> Admitted {
        let values = schema.get("const").map_or(array(&schema["enum"]), std::slice::from_ref);
        let admitted = |value: &Json| match value {
            Json::Null => Admitted { declared: None, has_null: true },
            Json::Bool(_) => Admitted::of(Type::Boolean),
            Json::Number(number) => Admitted::of(if number.is_f64() { Type::Number } else { Type::Integer }),
            Json::String(_) => Admitted::of(Type::Text),
            Json::Array(_) | Json::Object(_) => Admitted::of(Type::Any),
        };
        if self.pay(values.len()) {
            values.iter().map(admitted).reduce(Admitted::or).unwrap_or(ANYTHING)
        } else {
            ANYTHING
        }
    }

    /// By `allOf`, `anyOf` and `oneOf`.
    fn combined(&mut self, schema: &'j Json, depth: usize) -> Admitted {
        let mut all = ANYTHING;
        for (keyword, join) in
            [("allOf", Admitted::and as fn(_, _) -> _), ("anyOf", Admitted::or), ("oneOf", Admitted::or)]
        {
            let members = array(&schema[keyword]);
            if self.pay(members.len()) {
                all = all.and(members.iter().map(|member| self.read(member, depth)).reduce(join).unwrap_or(ANYTHING));
            }
        }
        all
    }
}

fn array(json: &Json) -> &[Json] {
    json.as_array().map_or(&[], Vec::as_slice)
}

impl Admitted {
    fn of(declared: Type) -> Admitted {
        Admitted { declared: Some(declared), has_null: false }
    }

    fn or(self, other: Admitted) -> Admitted {
        let declared = match (self.declared, other.declared) {
            (Some(one), Some(other)) => Some(either(one, other)),
            (one, other) => one.or(other),
        };
        Admitted { declared, has_null: self.has_null || other.has_null }
    }

    /// Where only one of two types has null, its author surely meant to allow it.
    fn and(self, other: Admitted) -> Admitted {
        match (self.declared, other.declared) {
            (Some(Type::Any), declared) => Admitted { declared, has_null: other.has_null },
            (declared, Some(Type::Any)) => Admitted { declared, has_null: self.has_null },
            (Some(one), Some(two)) => {
                Admitted { declared: Some(both(one, two)), has_null: self.has_null || other.has_null }
            }
            (one, two) => Admitted { declared: one.or(two), has_null: true },
        }
    }
}

fn by_name(fields: Vec<Field>) -> BTreeMap<String, Field> {
    fields.into_iter().map(|field| (field.name.clone(), field)).collect()
}

/// A type that admits what either does.
fn either(one: Type, other: Type) -> Type {
    match (one, other) {
        (Type::Integer, Type::Number) | (Type::Number, Type::Integer) => Type::Number,
        (Type::Time, Type::Text) | (Type::Text, Type::Time) => Type::Text,
        (Type::List(one), Type::List(other)) => Type::List(either(*one, *other).into()),
        (Type::Record(one), Type::Record(other)) => {
            // A record that does not name a field may have anything there.
            let loose = |name: &str| Field { is_optional: true, ..Field::untyped(name) };
            let mut others = by_name(other);
            let mut fields = Vec::new();
            for own in one {
                let theirs = others.remove(&own.name).unwrap_or_else(|| loose(&own.name));
                let is_optional = own.is_optional || theirs.is_optional;
                fields.push(Field { is_optional, declared: either(own.declared, theirs.declared), ..own });
            }
            fields.extend(others.keys().map(|name| loose(name)));
            Type::Record(by_name(fields).into_values().collect())
        }
        (one, other) => {
            if one == other {
                one
            } else {
                Type::Any
            }
        }
    }
}

/// A type that admits what both do.
fn both(one: Type, other: Type) -> Type {
    match (one, other) {
        (Type::Any, other) => other,
        (Type::List(one), Type::List(other)) => Type::List(both(*one, *other).into()),
        (Type::Record(one), Type::Record(other)) => {
            let mut fields = by_name(one);
            for theirs in other {
                let field = match fields.remove(&theirs.name) {
                    // A required field with no type may still be null, so a `?` from either stays.
                    Some(own) => {
                        let declared = both(own.declared, theirs.declared);
                        let is_optional = own.is_optional || theirs.is_optional;
                        Field { name: theirs.name, is_optional, declared }
                    }
                    None => theirs,
                };
                fields.insert(field.name.clone(), field);
            }
            Type::Record(fields.into_values().collect())
        }
        (one, _) => one,
    }
}

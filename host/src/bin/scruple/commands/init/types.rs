//! The types that `init` can declare, and how they are written.

use super::folder::spelled;

/// Types are declared this many lists and records deep. What lies deeper is `any`.
pub const MAX_DEPTH: usize = 6;
/// What would pass this column is broken into lines.
pub const WIDTH: usize = 100;

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Type {
    #[default]
    Any,
    Text,
    Number,
    Integer,
    Boolean,
    Time,
    List(Box<Type>),
    Record(Vec<Field>),
}

/// An argument, or a field of a record.
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    pub name: String,
    /// It may be null, or be left out.
    pub is_optional: bool,
    pub declared: Type,
}

impl Field {
    pub fn untyped(name: &str) -> Field {
        Field { name: name.into(), is_optional: false, declared: Type::Any }
    }

    /// `None` if rules cannot spell its name. With a `depth` in brackets it may take several lines.
    pub fn written(&self, depth: Option<usize>) -> Option<String> {
        let name = spelled(&self.name)? + if self.is_optional { "?" } else { "" };
        Some(match &self.declared {
            Type::Any => name,
            declared => format!("{name}: {}", declared.written(depth.map(|depth| (depth, 2 * depth + name.len() + 2)))),
        })
    }
}

impl Type {
    /// `place` is its depth in brackets and its column, unless it must stay on one line.
    fn written(&self, place: Option<(usize, usize)>) -> String {
        match self {
            Type::Any => "any".into(),
            Type::Text => "text".into(),
            Type::Number => "number".into(),
            Type::Integer => "integer".into(),
            Type::Boolean => "boolean".into(),
            Type::Time => "time".into(),
            Type::List(item) => format!("[{}]", item.written(place.map(|(depth, column)| (depth + 1, column + 2)))),
            Type::Record(fields) => braced(fields, place),
        }
    }
}

/// Fields in braces, indented as `fmt` does it. One that rules cannot spell is left out, since a record may have more
/// fields than are declared.
pub fn braced(fields: &[Field], place: Option<(usize, usize)>) -> String {
    let line = fields.iter().filter_map(|field| field.written(None)).collect::<Vec<_>>().join(", ");
    let Some((depth, _)) = place.filter(|(_, column)| !line.is_empty() && column + line.len() + 3 > WIDTH) else {
        return format!("{{{line}}}");
    };
    let indent = "  ".repeat(depth);
    let lines = fields.iter().filter_map(|field| Some(format!("{indent}  {},\n", field.written(Some(depth + 1))?)));
    format!("{{\n{}{indent}}}", lines.collect::<String>())
}

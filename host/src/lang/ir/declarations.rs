//! Facts, events and actions as they are declared, and which arguments fit them.

use super::Types;
use crate::value::{Text, Value};

#[derive(Clone, Debug)]
pub(crate) struct Fact {
    pub name: Text,
    pub columns: Vec<Text>,
    /// How many leading columns identify a tuple.
    pub key: usize,
    pub types: Types,
}

impl Fact {
    /// Whether the two have the same arguments and key, whatever their types.
    pub fn has_shape_of(&self, other: &Fact) -> bool {
        self.columns == other.columns && self.key == other.key
    }

    /// Why it cannot be changed, if its rows come from a file.
    pub fn read_only(&self) -> String {
        format!("the fact `{}` is read-only, since its rows come from a file", self.name)
    }

    /// Converts the text that stands for times in a tuple or its key, and says how it differs from the types, if it does.
    #[inline(always)]
    pub fn conform(&self, tuple: &mut [Value]) -> Result<(), String> {
        self.types.convert(tuple);
        self.types.misfit(&self.name, &self.columns, tuple).map_or(Ok(()), Err)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Stream {
    pub name: Text,
    pub is_action: bool,
    pub shape: Shape,
    pub types: Types,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Shape {
    Positional(Vec<Text>),
    /// One record: each field, and whether it is optional.
    Fields(Vec<(Text, bool)>),
}

impl Shape {
    /// Whether `args` are as many as it has, or have the fields that it needs, whatever their types.
    pub fn fits(&self, args: &[Value]) -> bool {
        match (self, args) {
            (Shape::Positional(columns), _) => columns.len() == args.len(),
            (Shape::Fields(fields), [Value::Record(record)]) => {
                fields.iter().all(|(field, optional)| *optional || record.find(field).is_some())
            }
            (Shape::Fields(_), _) => false,
        }
    }

    pub fn arity(&self) -> usize {
        match self {
            Shape::Positional(columns) => columns.len(),
            Shape::Fields(_) => 1,
        }
    }
}

impl Stream {
    /// How `args` differ from the declaration, if they do. They must have been [converted](Types::convert).
    #[inline]
    pub fn misfit(&self, args: &[Value]) -> Option<String> {
        let name = &self.name;
        match (&self.shape, args) {
            (Shape::Positional(columns), _) if columns.len() == args.len() => self.types.misfit(name, columns, args),
            (Shape::Positional(columns), _) => Some(wrong_count(name, columns.len(), args.len())),
            (Shape::Fields(fields), [Value::Record(record)]) => {
                match fields.iter().find(|(field, optional)| !optional && record.find(field).is_none()) {
                    Some((missing, _)) => Some(format!("`{name}` needs the field `{missing}`")),
                    None => self.types.misfit(name, &[], args),
                }
            }
            (Shape::Fields(_), _) => Some(format!("`{name}` takes an object with named fields, not a list")),
        }
    }
}

pub(crate) fn wrong_count(name: &str, wanted: usize, given: usize) -> String {
    format!("`{name}` takes {wanted} argument{}, not {given}", if wanted == 1 { "" } else { "s" })
}

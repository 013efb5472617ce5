//! Moves a row from one declaration to another, by the names of the arguments.

use super::pairing::pair;
use crate::lang::ir::Shape;
use crate::value::{Record, Text, Tuple, Value};

/// Two declarations of one fact, event or action.
#[derive(Clone)]
pub(super) struct Reshape {
    pub old: Shape,
    pub new: Shape,
    /// For each new argument, the old one that it is.
    sources: Vec<Option<usize>>,
    /// An old argument that is no new one, and so might be any that is added.
    gone: Option<usize>,
    /// An argument that is taken as renamed, but that may as well be another.
    questioned: Option<usize>,
}

/// A new argument that some row has no certain value for.
pub(super) struct Gap {
    /// To follow "rows that have".
    pub what: String,
    pub position: usize,
    pub may_be_renamed: bool,
}

/// What to do about a [`Gap`] that may be a renaming.
pub(super) const RENAME_ALONE: &str =
    "rename arguments in a reload of its own, which moves none and changes no rule's use of them";

pub(super) fn arguments(shape: &Shape) -> Vec<&Text> {
    match shape {
        Shape::Positional(columns) => columns.iter().collect(),
        Shape::Fields(fields) => fields.iter().map(|(field, _)| field).collect(),
    }
}

fn argument(shape: &Shape, position: usize) -> &Text {
    match shape {
        Shape::Positional(columns) => &columns[position],
        Shape::Fields(fields) => &fields[position].0,
    }
}

pub(super) fn has_fields(shape: &Shape) -> bool {
    matches!(shape, Shape::Fields(_))
}

pub(super) fn is_optional(shape: &Shape, position: usize) -> bool {
    matches!(shape, Shape::Fields(fields) if fields[position].1)
}

impl Reshape {
    pub fn between(old: Shape, new: Shape) -> Reshape {
        let before = arguments(&old);
        let after = arguments(&new);
        let may_rename = before.len() == after.len() && has_fields(&old) == has_fields(&new);
        let same_name = |was: usize, is: usize| before[was] == after[is];
        let same_place = |was: usize, is: usize| may_rename && was == is;
        let sources = pair(before.len(), after.len(), &[&same_name, &same_place]);
        let gone = (0..before.len()).find(|was| !sources.contains(&Some(*was)));
        Reshape { old, new, sources, gone, questioned: None }
    }

    /// The same for rows that no rule has read lately. No use of an argument can show that two were not swapped.
    pub fn by_name_alone(old: Shape, new: Shape) -> Reshape {
        let reshape = Reshape::between(old, new);
        let renamed = reshape.renamed();
        Reshape { questioned: renamed.first().copied().filter(|_| renamed.len() > 1), ..reshape }
    }

    /// The positions of the arguments that have only their place in common with an old one.
    pub fn renamed(&self) -> Vec<usize> {
        let is_renamed =
            |is: &usize| self.sources[*is].is_some_and(|was| argument(&self.old, was) != argument(&self.new, *is));
        (0..self.sources.len()).filter(is_renamed).collect()
    }

    pub fn question(&mut self, renamed: usize) {
        self.questioned.get_or_insert(renamed);
    }

    /// The old argument that a new one is.
    pub fn source(&self, is: usize) -> Option<usize> {
        self.sources[is]
    }

    /// Whether old rows may have no value for some argument.
    pub fn leaves_gaps(&self) -> bool {
        self.sources.contains(&None) || has_fields(&self.old) && !has_fields(&self.new)
    }

    /// Whether a row can be other than it was.
    pub fn moves_rows(&self) -> bool {
        let mut sources = self.sources.iter().enumerate();
        match (&self.old, &self.new) {
            _ if self.questioned.is_some() => true,
            (Shape::Positional(_), Shape::Positional(_)) => {
                self.gone.is_some() || sources.any(|(is, was)| *was != Some(is))
            }
            (Shape::Fields(_), Shape::Fields(_)) => {
                sources.any(|(is, was)| was.is_none_or(|was| argument(&self.old, was) != argument(&self.new, is)))
            }
            _ => true,
        }
    }

    /// What an old argument is called now.
    pub fn new_name(&self, old: &Text) -> Option<&Text> {
        let is_source = |was: &Option<usize>| was.is_some_and(|was| argument(&self.old, was) == old);
        self.sources.iter().position(is_source).map(|is| argument(&self.new, is))
    }

    /// The value that an old row has for a new argument.
    pub fn value<'r>(&self, row: &'r [Value], is: usize) -> Option<&'r Value> {
        match (&self.old, row) {
            // A record may have had a field before it was declared.
            (Shape::Fields(_), [Value::Record(record)]) => self.sources[is]
                .and_then(|was| record.find(argument(&self.old, was)))
                .or_else(|| record.find(argument(&self.new, is))),
            _ => row.get(self.sources[is]?),
        }
    }

    /// An old row as the new declaration has it. An argument that it has no value for is null, unless it is optional.
    pub fn apply(&self, row: &[Value]) -> Tuple {
        let Shape::Fields(fields) = &self.new else {
            return (0..self.sources.len()).map(|is| self.value(row, is).cloned().unwrap_or_default()).collect();
        };
        let mut all: Vec<(Text, Value)> = Vec::new();
        if let (Shape::Fields(_), [Value::Record(record)]) = (&self.old, row) {
            let is_spare = |field: &Text| self.new_name(field).is_none() && fields.iter().all(|(own, _)| own != field);
            all.extend(record.iter().filter(|(field, _)| is_spare(field)).map(|(f, value)| (f.clone(), value.clone())));
        }
        for (is, (field, optional)) in fields.iter().enumerate() {
            let value = self.value(row, is).cloned().or((!optional).then_some(Value::Null));
            all.extend(value.map(|value| (field.clone(), value)));
        }
        Tuple::One([Value::Record(all.into_iter().collect())])
    }

    /// The same for a plugin's pattern, where each argument is a list of its value, or empty to match anything.
    /// There is none if that is uncertain.
    pub fn apply_to_pattern(&self, pattern: &[Value]) -> Option<Vec<Value>> {
        if self.questioned.is_some() || self.gone.is_some() && self.sources.contains(&None) {
            return None;
        }
        let given = |position: usize| pattern.get(position)?.members().ok()?.first().cloned();
        let value = |is: usize| match (&self.old, self.sources[is]?) {
            (Shape::Positional(_), was) => given(was),
            (Shape::Fields(fields), was) => given(0)?.field(&fields[was].0).cloned(),
        };
        let as_argument = |value: Option<Value>| Value::List(value.into_iter().collect());
        let positions = 0..self.sources.len();
        if !has_fields(&self.new) {
            return Some(positions.map(|is| as_argument(value(is))).collect());
        }
        let record: Record = positions.filter_map(|is| Some((argument(&self.new, is).clone(), value(is)?))).collect();
        Some(vec![as_argument(Some(Value::Record(record)))])
    }

    /// Why it is not certain what an old row becomes, if it is not. `need` tells why an argument must have a value.
    pub fn doubt(&self, row: &[Value], need: impl Fn(usize, &Text) -> Option<&'static str>) -> Option<Gap> {
        if let Some(position) = self.questioned {
            let was = argument(&self.old, position);
            let is = argument(&self.new, position);
            let what =
                format!("no `{is}`, unless that is their `{was}` renamed, which its use by the rules does not confirm");
            return Some(Gap { what, position, may_be_renamed: true });
        }
        let keeps_record = has_fields(&self.old) && has_fields(&self.new);
        (0..self.sources.len()).filter(|is| self.value(row, *is).is_none()).find_map(|is| {
            let name = argument(&self.new, is);
            match (self.sources[is], self.gone) {
                (Some(_), _) if keeps_record => None,
                (None, Some(gone)) if !keeps_record => {
                    let what = format!("no `{name}`, unless that is their `{}` renamed", argument(&self.old, gone));
                    Some(Gap { what, position: is, may_be_renamed: true })
                }
                _ => {
                    let what = format!("no `{name}`, which {}", need(is, name)?);
                    Some(Gap { what, position: is, may_be_renamed: false })
                }
            }
        })
    }

    /// What happens to the rows of `name`, for a note, unless nothing does.
    pub fn describe(&self, name: &Text) -> Option<String> {
        let before = arguments(&self.old);
        let mut changes = Vec::new();
        for (is, now) in arguments(&self.new).into_iter().enumerate() {
            match self.sources[is] {
                None => changes.push(format!("have no value for `{now}`")),
                Some(was) if before[was] != now => changes.push(format!("have their `{}` as `{now}`", before[was])),
                Some(_) => {}
            }
        }
        if !(has_fields(&self.old) && has_fields(&self.new)) {
            let gone = (0..before.len()).filter(|was| !self.sources.contains(&Some(*was)));
            changes.extend(gone.map(|was| format!("lose their `{}`", before[was])));
        }
        if changes.is_empty() && self.moves_rows() {
            changes.push("follow the new declaration by the names of their arguments".into());
        }
        (!changes.is_empty()).then(|| format!("the stored rows of `{name}` {}", changes.join(", and ")))
    }
}

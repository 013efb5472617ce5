//! What a policy declares about a name, for a host that must shape its own data into inputs.

use super::Policy;
use crate::lang::ir::{DENIED, Shape, Type, Types};
use crate::value::Text;

/// An event, action or fact, as a policy [declares](Policy::declaration) it.
#[derive(Clone, Debug)]
pub struct Declaration {
    is_action: bool,
    is_fact: bool,
    has_fields: bool,
    parameters: Vec<String>,
    types: Types,
}

impl Declaration {
    /// Whether it is an action.
    pub fn is_action(&self) -> bool {
        self.is_action
    }

    /// Whether it is a fact.
    pub fn is_fact(&self) -> bool {
        self.is_fact
    }

    /// Whether it is declared with braces, and so takes one record.
    pub fn has_fields(&self) -> bool {
        self.has_fields
    }

    /// The names of its arguments or fields, in the order of the declaration.
    pub fn parameters(&self) -> &[String] {
        &self.parameters
    }

    /// The type of the parameter at a position.
    #[cfg_attr(not(feature = "formats"), expect(dead_code, reason = "only the readers of files need it"))]
    pub(crate) fn type_at(&self, position: usize) -> &Type {
        match self.types.at(0) {
            Type::Record(fields) if self.has_fields => fields.get(position).map_or(&Type::Any, |(_, field)| field),
            _ => self.types.at(position),
        }
    }
}

impl Policy {
    /// The event, action or fact of this name, if the rules declare one.
    pub fn declaration(&self, name: &str) -> Option<Declaration> {
        let rules = &self.0.program.rules;
        let owned = |name: &Text| name.as_str().to_owned();
        let Some(stream) = rules.streams.iter().skip(DENIED + 1).find(|stream| stream.name.as_str() == name) else {
            let fact = rules.facts.iter().find(|fact| fact.name.as_str() == name)?;
            let parameters = fact.columns.iter().map(owned).collect();
            let types = fact.types.clone();
            return Some(Declaration { is_action: false, is_fact: true, has_fields: false, parameters, types });
        };
        let (has_fields, parameters) = match &stream.shape {
            Shape::Positional(columns) => (false, columns.iter().map(owned).collect()),
            Shape::Fields(fields) => (true, fields.iter().map(|(field, _)| owned(field)).collect()),
        };
        Some(Declaration {
            is_action: stream.is_action,
            is_fact: false,
            has_fields,
            parameters,
            types: stream.types.clone(),
        })
    }

    /// The manifest's `timezone`, such as `Europe/Rome`.
    pub fn timezone(&self) -> &str {
        self.0.program.settings.zone.iana_name().unwrap_or("UTC")
    }
}

//! How an event was declared, as it is stored once the policy no longer says.

use serde::{Deserialize, Serialize};

use crate::lang::ir::{Shape, Stream, Types};
use crate::value::Text;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct StreamImage {
    name: String,
    is_action: bool,
    has_fields: bool,
    /// Each argument, and whether it is optional.
    arguments: Vec<(String, bool)>,
    /// The number of the agent's last event under this declaration.
    through: u64,
}

impl From<&(Stream, u64)> for StreamImage {
    fn from((stream, through): &(Stream, u64)) -> Self {
        let arguments = match &stream.shape {
            Shape::Positional(columns) => columns.iter().map(|column| (column.to_string(), false)).collect(),
            Shape::Fields(fields) => fields.iter().map(|(field, optional)| (field.to_string(), *optional)).collect(),
        };
        let has_fields = matches!(stream.shape, Shape::Fields(_));
        let name = stream.name.to_string();
        StreamImage { name, is_action: stream.is_action, has_fields, arguments, through: *through }
    }
}

impl From<StreamImage> for (Stream, u64) {
    fn from(StreamImage { name, is_action, has_fields, arguments, through }: StreamImage) -> Self {
        let arguments = arguments.into_iter().map(|(name, optional)| (Text::from(name), optional));
        let shape = if has_fields {
            Shape::Fields(arguments.collect())
        } else {
            Shape::Positional(arguments.map(|(name, _)| name).collect())
        };
        (Stream { name: name.into(), is_action, shape, types: Types::default() }, through)
    }
}

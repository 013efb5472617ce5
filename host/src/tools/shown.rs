//! What the rules are told of an answer: all that the model is shown, and its structure.

use std::borrow::Cow;

use crate::value::Value;
use crate::wire::json::{mend, parse_data};

/// Looking for more values than this in the text would take too long.
const MAX_SOUGHT: usize = 64;

/// JSON as a tool wrote it, in the form in which the rules read a result: an integer past 64 bits is text, `NaN` and
/// `Infinity` are null, and half a surrogate pair is U+FFFD. It is for a host whose own parser would refuse those.
pub fn strict_json(json: &str) -> Cow<'_, str> {
    mend(json)
}

/// The `text` and `data` of an answer.
///
/// Some clients show the model the text, and others the structured result. So where the second says more than the
/// first, it is added to it. Otherwise a rule about the text would miss what the model has read.
pub(super) fn text_and_data(text: &str, structured: Option<&str>) -> (String, Value) {
    let parsed = parse_data(text);
    let Some(json) = structured.filter(|json| json.trim() != "null") else { return (text.into(), parsed) };
    let data = parse_data(json);
    if text.is_empty() {
        return (json.into(), data);
    }
    let is_said = data != Value::Null && (data == parsed || says(text, &data, &mut { MAX_SOUGHT }));
    (if is_said { text.into() } else { format!("{text}\n{json}") }, data)
}

/// Whether each text and number of `value` occurs in `text`, and there are no more of them than are `left`.
fn says(text: &str, value: &Value, left: &mut usize) -> bool {
    let mut seek = |part: &str| {
        *left = left.saturating_sub(1);
        *left > 0 && text.contains(part)
    };
    match value {
        Value::Text(part) => seek(part),
        Value::Int(_) | Value::Float(_) => seek(&value.to_string()),
        Value::List(items) => items.iter().all(|item| says(text, item, left)),
        Value::Record(record) => record.iter().all(|(_, field)| says(text, field, left)),
        _ => true,
    }
}

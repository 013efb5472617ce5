//! What stands in a fact for a value that is not kept: `[redacted DIGEST]`.
//!
//! Though no rule reads such a value, a `retract` of the whole tuple must still tell it from another, and so must an
//! `assert`. With one text for all, a wrong code would lift a ban. These digests are in state files, and cannot change.

use sha2::{Digest, Sha256};

use super::REDACTED;
use crate::value::Value;

const OPENING: &str = "[redacted ";

/// `None` if the value is a stand-in already.
pub(super) fn stand_in(value: &Value) -> Option<Value> {
    digest_in(value).is_none().then(|| format!("{OPENING}{:032x}]", digest(value)).into())
}

/// Whether this is what an event or a fact has in place of a value.
pub(crate) fn is_stand_in(value: &Value) -> bool {
    value.as_str() == Some(REDACTED) || digest_in(value).is_some()
}

/// Whether it, or any part of it, is one.
pub(crate) fn has_stand_in(value: &Value) -> bool {
    has_part(value, is_stand_in)
}

/// Whether two values were equal before any of their parts were replaced. Two versions may have replaced different ones.
#[inline]
pub(crate) fn stands_for_same(a: &Value, b: &Value) -> bool {
    a == b || (has_digest(a) || has_digest(b)) && digest(a) == digest(b)
}

fn has_digest(value: &Value) -> bool {
    has_part(value, |part| digest_in(part).is_some())
}

fn has_part(value: &Value, is_wanted: fn(&Value) -> bool) -> bool {
    match value {
        Value::List(items) => items.iter().any(|item| has_part(item, is_wanted)),
        Value::Record(record) => record.iter().any(|(_, field)| has_part(field, is_wanted)),
        _ => is_wanted(value),
    }
}

fn digest_in(value: &Value) -> Option<u128> {
    let digits = value.as_str()?.strip_prefix(OPENING)?.strip_suffix(']').filter(|digits| digits.len() == 32)?;
    u128::from_str_radix(digits, 16).ok()
}

/// Equal for equal values. A list or record goes by the digests of its parts, so replacing one leaves it the same.
fn digest(value: &Value) -> u128 {
    if let Some(known) = digest_in(value) {
        return known;
    }
    let mut hasher = Sha256::new();
    let mut add = |kind: u8, bytes: &[u8]| {
        hasher.update([kind]);
        hasher.update((bytes.len() as u64).to_le_bytes());
        hasher.update(bytes);
    };
    match value {
        Value::Null => add(b'0', &[]),
        Value::Bool(flag) => add(b'b', &[u8::from(*flag)]),
        Value::Int(n) => add(b'i', &n.to_le_bytes()),
        Value::Float(x) => match value.as_integer() {
            Some(n) => add(b'i', &n.to_le_bytes()),
            None => add(b'f', &x.to_le_bytes()),
        },
        Value::Text(text) => add(b'x', text.as_bytes()),
        Value::Time(time) => add(b't', &time.0.to_le_bytes()),
        Value::Duration(nanos) => add(b'd', &nanos.to_le_bytes()),
        Value::Steps(count) => add(b's', &count.to_le_bytes()),
        Value::List(items) => {
            add(b'l', &[]);
            for item in items.iter() {
                add(b'p', &digest(item).to_le_bytes());
            }
        }
        Value::Record(record) => {
            add(b'r', &[]);
            for (name, field) in record.iter() {
                add(b'n', name.as_bytes());
                add(b'p', &digest(field).to_le_bytes());
            }
        }
    }
    hasher.finalize().iter().take(16).fold(0, |number, byte| number << 8 | u128::from(*byte))
}

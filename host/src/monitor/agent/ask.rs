//! An ask as a host sees it, and what names one: its ID, and the digest of its action.

use std::fmt;

use sha2::{Digest, Sha256};

use crate::input::{Args, Atom};
use crate::value::{Text, Time, Value};
use crate::wire::json::{write_args, write_list, write_seconds, write_text};

/// An attempt that waits for a person to approve or refuse it. `to_string` gives it as JSON.
///
/// ```
/// use scruple::{Engine, Input, Policy};
///
/// let engine = Engine::new(Policy::parse("action pay(amount). rule large ask pay(A) if A > 100.")?);
/// let decision = engine.attempt(Input::attempt("pay", [500]))?;
/// assert!(!decision.is_allowed());
///
/// let waiting = engine.asks()?;
/// assert_eq!(decision.ask(), Some(waiting[0].id.as_str()));
/// engine.submit(Input::approve(waiting[0].id.clone()).by("ann"))?;
///
/// // The approval is good for that very action, once.
/// assert!(engine.attempt(Input::attempt("pay", [500]))?.is_allowed());
/// assert!(!engine.attempt(Input::attempt("pay", [500]))?.is_allowed());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ask {
    /// What to [approve](crate::Input::approve) or [refuse](crate::Input::refuse) it by.
    pub id: Text,
    /// The agent that made the attempt.
    pub agent: Text,
    /// The agent's clock when it first did.
    pub time: Time,
    /// The action's name.
    pub action: Text,
    /// Its arguments, after any rewrite, and without what `audit.redact` names.
    pub args: Args,
    /// The rules that ask, in source order.
    pub rules: Vec<Text>,
    /// Why they do.
    pub why: String,
    /// Its time came from an engine's clock, and not from its input.
    pub(crate) is_live: bool,
}

impl fmt::Display for Ask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = String::from("{\"ask\":");
        write_text(&mut out, &self.id);
        out.push_str(",\"agent\":");
        write_text(&mut out, &self.agent);
        out.push_str(",\"time\":");
        write_seconds(&mut out, self.time.0);
        out.push_str(",\"action\":");
        write_text(&mut out, &self.action);
        out.push_str(",\"args\":");
        write_args(&mut out, &self.args);
        out.push_str(",\"rules\":");
        write_list(&mut out, *b"[]", &self.rules, |out, rule| write_text(out, rule));
        out.push_str(",\"why\":");
        write_text(&mut out, &self.why);
        write!(f, "{out}}}")
    }
}

/// Equal for actions of one name with equal arguments. These digests are in state files, and cannot change.
pub(crate) fn digest_of(action: &Atom) -> String {
    let mut hasher = Sha256::new();
    add(&mut hasher, b'n', action.name.as_bytes());
    for value in action.args.values() {
        add_value(&mut hasher, value);
    }
    hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The ID of an agent's ask, such as `k3f9-x2mq-7hdt`. `number` counts the asks under the agent's name, from 1.
///
/// The action goes into it too, so that an answer which meets another history can never approve another action.
pub(crate) fn ask_id(agent: &str, number: u64, digest: &str) -> String {
    // Crockford's digits, which leave out the letters that are easily misread.
    const DIGITS: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
    let mut hasher = Sha256::new();
    add(&mut hasher, b'a', agent.as_bytes());
    add(&mut hasher, b'i', &number.to_le_bytes());
    add(&mut hasher, b'x', digest.as_bytes());
    let group = |bytes: &[u8]| bytes.iter().map(|byte| char::from(DIGITS[usize::from(byte & 31)])).collect();
    hasher.finalize().chunks(4).take(3).map(group).collect::<Vec<String>>().join("-")
}

fn add(hasher: &mut Sha256, kind: u8, bytes: &[u8]) {
    hasher.update([kind]);
    hasher.update((bytes.len() as u64).to_le_bytes());
    hasher.update(bytes);
}

/// Unlike the digest of a redacted fact, this lets no text stand for another value.
fn add_value(hasher: &mut Sha256, value: &Value) {
    match value {
        Value::Null => add(hasher, b'0', &[]),
        Value::Bool(flag) => add(hasher, b'b', &[u8::from(*flag)]),
        Value::Int(n) => add(hasher, b'i', &n.to_le_bytes()),
        Value::Float(x) => match value.as_integer() {
            Some(n) => add(hasher, b'i', &n.to_le_bytes()),
            None => add(hasher, b'f', &x.to_le_bytes()),
        },
        Value::Text(text) => add(hasher, b'x', text.as_bytes()),
        Value::Time(time) => add(hasher, b't', &time.0.to_le_bytes()),
        Value::Duration(nanos) => add(hasher, b'd', &nanos.to_le_bytes()),
        Value::Steps(count) => add(hasher, b's', &count.to_le_bytes()),
        Value::List(items) => {
            add(hasher, b'l', &(items.len() as u64).to_le_bytes());
            for item in items.iter() {
                add_value(hasher, item);
            }
        }
        Value::Record(record) => {
            add(hasher, b'r', &(record.iter().len() as u64).to_le_bytes());
            for (name, field) in record.iter() {
                add(hasher, b'n', name.as_bytes());
                add_value(hasher, field);
            }
        }
    }
}

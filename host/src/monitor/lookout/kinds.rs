//! Two values that a rule compares, and that have only ever been of different kinds.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering::Relaxed};

use super::doubt::Evidence;
use crate::lang::Kinds;
use crate::value::{Record, Time, Value};

/// A set of kinds, with a bit for each. Null has none, since any optional value may be null.
pub(super) type Bits = u16;

pub(super) const ALL: Bits = Bits::MAX;
/// How many of a list's constants are held against a value of another kind.
const MAX_CONSTANTS: usize = 64;
/// No longer text is read as a number.
const LONGEST_NUMBER: usize = 40;

/// A value of each kind, in the order of the bits.
static SPECIMENS: LazyLock<[Value; 8]> = LazyLock::new(|| {
    let list = Vec::new().into();
    let record = Record::default().into();
    [true.into(), 0.into(), "".into(), Time(0).into(), Value::Duration(0), Value::Steps(0), list, record]
});

pub(super) fn bit(value: &Value) -> Bits {
    match value {
        Value::Null => 0,
        Value::Bool(_) => 1,
        Value::Int(_) | Value::Float(_) => 1 << 1,
        Value::Text(_) => 1 << 2,
        Value::Time(_) => 1 << 3,
        Value::Duration(_) => 1 << 4,
        Value::Steps(_) => 1 << 5,
        Value::List(_) => 1 << 6,
        Value::Record(_) => 1 << 7,
    }
}

pub(super) fn bits<'v>(values: impl IntoIterator<Item = &'v Value>) -> Bits {
    values.into_iter().fold(0, |bits, value| bits | bit(value))
}

pub(super) fn bits_of(kinds: Kinds) -> Bits {
    bits(SPECIMENS.iter().filter(|specimen| kinds.meets(Kinds::of(specimen))))
}

/// The value of another kind that some text spells. A list or a record is given empty.
pub(super) fn unquoted(value: &Value) -> Option<Value> {
    let text = value.as_str()?.trim();
    match (text.as_bytes().first()?, text.as_bytes().last()?) {
        (b'{', b'}') => Some(Record::default().into()),
        (b'[', b']') => Some(Vec::new().into()),
        _ if text.len() > LONGEST_NUMBER => None,
        _ if text.eq_ignore_ascii_case("true") => Some(true.into()),
        _ if text.eq_ignore_ascii_case("false") => Some(false.into()),
        _ if let Ok(whole) = text.parse() => Some(Value::Int(whole)),
        _ => text.parse().ok().filter(|x: &f64| x.is_finite()).map(Value::Float),
    }
}

#[derive(Default)]
pub(super) struct Mismatch {
    /// The kinds that each side has had.
    seen: [AtomicU16; 2],
    /// Some of one side's constants, if it is constant.
    constants: Vec<Value>,
    /// The kinds that the policy shows it expects there too.
    pub tolerated: Bits,
    /// A value was a constant's kind in disguise, as `"13"` is a number. No expectation excuses that.
    is_disguised: AtomicBool,
    /// The fields that lead to it in its pattern.
    pub label: String,
}

impl Mismatch {
    pub fn add_kinds(&mut self, side: usize, kinds: Bits) {
        *self.seen[side].get_mut() |= kinds;
    }

    pub fn add_constants(&mut self, side: usize, constants: &[Value]) {
        self.add_kinds(side, bits(constants));
        let room = MAX_CONSTANTS - self.constants.len();
        self.constants.extend(constants.iter().take(room).cloned());
    }

    pub fn see(&self, side: usize, value: &Value) -> Evidence {
        let kind = bit(value);
        if kind & !self.seen[side].load(Relaxed) != 0 {
            self.seen[side].fetch_or(kind, Relaxed);
        }
        if kind == 0 || self.is_settled() {
            return Evidence::Nothing;
        }
        let spelled = unquoted(value);
        let mut evidence = Evidence::Hint;
        for constant in &self.constants {
            let own = unquoted(constant);
            let holds_it = matches!(value, Value::List(items) if items.contains(constant));
            let is_equal = holds_it || own.as_ref() == Some(value) || spelled.as_ref() == Some(constant);
            let is_alike = bits(&own) == kind || bits(&spelled) & bit(constant) != 0;
            if (is_equal || is_alike) && !self.is_disguised.load(Relaxed) {
                self.is_disguised.store(true, Relaxed);
            }
            if is_equal {
                evidence = Evidence::Clear;
            }
        }
        evidence
    }

    fn kinds(&self) -> [Bits; 2] {
        [self.seen[0].load(Relaxed), self.seen[1].load(Relaxed)]
    }

    pub fn is_settled(&self) -> bool {
        let [left, right] = self.kinds();
        left & right != 0
    }

    pub fn stands(&self) -> bool {
        let [left, right] = self.kinds();
        let is_unexpected = (left | right) & !self.tolerated != 0 || self.is_disguised.load(Relaxed);
        left != 0 && right != 0 && left & right == 0 && is_unexpected
    }

    pub fn words(&self) -> (String, String) {
        let [left, right] = self.kinds().map(|kinds| {
            let names: Vec<_> = SPECIMENS.iter().filter(|value| bit(value) & kinds != 0).map(Value::kind).collect();
            names.join(" or ")
        });
        let place = if self.label.is_empty() { String::new() } else { format!("at `{}`, ", self.label) };
        let message = format!("{place}this has only compared {left} with {right}, and those are never equal");
        let hint = "make the kinds agree, as with `number(X)`, `text(X)` or `in`, or declare a type, so that any other is refused";
        (message, hint.into())
    }
}

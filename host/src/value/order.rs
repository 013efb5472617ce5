//! Equality, order and hashing, which agree with each other and never round an integer.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::Value;

/// 2^63, the first float above every `i64`.
const INT_END: f64 = 9_223_372_036_854_775_808.0;

impl Value {
    fn rank(&self) -> u8 {
        match self {
            Value::Null => 0,
            Value::Bool(_) => 1,
            Value::Int(_) | Value::Float(_) => 2,
            Value::Text(_) => 3,
            Value::Time(_) => 4,
            Value::Duration(_) => 5,
            Value::Steps(_) => 6,
            Value::List(_) => 7,
            Value::Record(_) => 8,
        }
    }

    pub(crate) fn same_kind(&self, other: &Value) -> bool {
        self.rank() == other.rank()
    }

    /// Whether both are one list or record in memory, so that comparing them takes no time.
    #[inline]
    pub(crate) fn is_shared_with(&self, other: &Value) -> bool {
        match (self, other) {
            (Value::List(a), Value::List(b)) => Arc::ptr_eq(a, b),
            (Value::Record(a), Value::Record(b)) => Arc::ptr_eq(&a.0, &b.0),
            _ => false,
        }
    }

    /// The integer that this number equals, if there is one.
    pub(crate) fn as_integer(&self) -> Option<i64> {
        match *self {
            Value::Int(n) => Some(n),
            Value::Float(x) if x.fract() == 0.0 && (-INT_END..INT_END).contains(&x) => Some(x as i64),
            _ => None,
        }
    }
}

fn compare_floats(a: f64, b: f64) -> Ordering {
    a.partial_cmp(&b).unwrap_or_else(|| a.total_cmp(&b))
}

fn compare_mixed(int: i64, float: f64) -> Ordering {
    if (-INT_END..INT_END).contains(&float) {
        int.cmp(&(float as i64)).then(compare_floats(0.0, float.fract()))
    } else {
        compare_floats(0.0, float)
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Value) -> Ordering {
        use Value::*;
        match (self, other) {
            (Int(a), Int(b)) | (Duration(a), Duration(b)) | (Steps(a), Steps(b)) => a.cmp(b),
            (Bool(a), Bool(b)) => a.cmp(b),
            (Float(a), Float(b)) => compare_floats(*a, *b),
            (Int(a), Float(b)) => compare_mixed(*a, *b),
            (Float(a), Int(b)) => compare_mixed(*b, *a).reverse(),
            (Text(a), Text(b)) => a.cmp(b),
            (Time(a), Time(b)) => a.cmp(b),
            (List(_) | Record(_), _) if self.is_shared_with(other) => Ordering::Equal,
            (List(a), List(b)) => a.cmp(b),
            (Record(a), Record(b)) => a.cmp(b),
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Value) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    #[inline(always)]
    fn eq(&self, other: &Value) -> bool {
        #[inline(never)]
        fn any(a: &Value, b: &Value) -> bool {
            if let (Value::Text(a), Value::Text(b)) = (a, b) { a == b } else { a.cmp(b).is_eq() }
        }
        if let (Value::Int(a), Value::Int(b)) = (self, other) { a == b } else { any(self, other) }
    }
}

impl Eq for Value {}

impl Hash for Value {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        if let Value::Int(n) = self { state.write_i64(*n) } else { self.hash_any(state) }
    }
}

impl Value {
    #[inline(never)]
    fn hash_any<H: Hasher>(&self, state: &mut H) {
        match self {
            Value::Int(n) | Value::Duration(n) | Value::Steps(n) => state.write_i64(*n),
            Value::Text(text) => text.hash(state),
            Value::Time(time) => state.write_i64(time.0),
            Value::Null => state.write_u8(2),
            Value::Bool(b) => state.write_u8(u8::from(*b)),
            Value::Float(x) => state.write_i64(self.as_integer().unwrap_or(x.to_bits() as i64)),
            Value::List(items) => items.hash(state),
            Value::Record(record) => record.hash(state),
        }
    }
}

/// A value that differs from an equal one whose numbers are written another way, as `1` does from `1.0`.
#[derive(Clone, Debug)]
pub(crate) struct Spelled(pub Value);

/// For two equal values. An integer comes before a float.
fn compare_spellings(a: &Value, b: &Value) -> Ordering {
    let first_difference = match (a, b) {
        (Value::Int(_), Value::Float(_)) => Some(Ordering::Less),
        (Value::Float(_), Value::Int(_)) => Some(Ordering::Greater),
        (Value::Float(a), Value::Float(b)) => Some(a.total_cmp(b)),
        (Value::List(a), Value::List(b)) => {
            a.iter().zip(b.iter()).map(|(a, b)| compare_spellings(a, b)).find(|order| order.is_ne())
        }
        (Value::Record(a), Value::Record(b)) => {
            a.iter().zip(b.iter()).map(|(a, b)| compare_spellings(a.1, b.1)).find(|order| order.is_ne())
        }
        _ => None,
    };
    first_difference.unwrap_or(Ordering::Equal)
}

impl Ord for Spelled {
    #[inline]
    fn cmp(&self, other: &Spelled) -> Ordering {
        self.0.cmp(&other.0).then_with(|| compare_spellings(&self.0, &other.0))
    }
}

impl PartialOrd for Spelled {
    fn partial_cmp(&self, other: &Spelled) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Spelled {
    fn eq(&self, other: &Spelled) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Spelled {}

impl Hash for Spelled {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

#[cfg(test)]
mod tests {
    use std::hash::BuildHasher;

    use super::*;

    #[test]
    fn numbers_compare_exactly() {
        let big = 1i64 << 53;
        assert_eq!(Value::Int(big), Value::Float(big as f64));
        assert!(Value::Int(big + 1) > Value::Float(big as f64));
        assert!(Value::Int(i64::MAX) < Value::Float(INT_END));
        assert!(Value::Int(-1) > Value::Float(-1.5));
        assert_eq!(Value::Float(-0.0), Value::Int(0));
    }

    #[test]
    fn equal_numbers_hash_alike() {
        let hasher = foldhash::fast::RandomState::default();
        assert_eq!(hasher.hash_one(Value::Int(7)), hasher.hash_one(Value::Float(7.0)));
        assert_eq!(hasher.hash_one(Value::Float(-0.0)), hasher.hash_one(Value::Float(0.0)));
    }
}

//! Short lists of values. A step makes and drops dozens, so the usual sizes need no allocation and no loop.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::ops::{Deref, DerefMut};

use super::Value;

/// The arguments of a fact or event, or the bindings of an instance.
#[derive(Clone, Debug, Default)]
#[repr(u64)]
pub(crate) enum Tuple {
    #[default]
    Empty,
    One([Value; 1]),
    Two([Value; 2]),
    Many(Vec<Value>),
}

impl Tuple {
    #[inline]
    pub fn new() -> Tuple {
        Tuple::Empty
    }

    /// The values that `make` gives for `items`, unless it fails for one.
    #[inline(always)]
    pub fn try_map<T, E>(items: &[T], mut make: impl FnMut(&T) -> Result<Value, E>) -> Result<Tuple, E> {
        Ok(match items {
            [] => Tuple::Empty,
            [a] => Tuple::One([make(a)?]),
            [a, b] => Tuple::Two([make(a)?, make(b)?]),
            _ => Tuple::Many(items.iter().map(make).collect::<Result<_, _>>()?),
        })
    }

    #[inline(always)]
    fn map<T>(items: &[T], make: impl Fn(&T) -> Value) -> Tuple {
        let Ok(tuple) = Tuple::try_map(items, |item| Ok::<_, std::convert::Infallible>(make(item)));
        tuple
    }

    #[inline]
    pub fn copy_of(values: &[Value]) -> Tuple {
        Tuple::map(values, Value::clone)
    }

    /// The values at some positions.
    #[inline]
    pub fn pick(values: &[Value], positions: &[usize]) -> Tuple {
        Tuple::map(positions, |position| values[*position].clone())
    }

    #[inline]
    pub fn push(&mut self, value: Value) {
        match self {
            Tuple::Empty => *self = Tuple::One([value]),
            Tuple::One([a]) => *self = Tuple::Two([std::mem::take(a), value]),
            Tuple::Two([a, b]) => {
                let mut values = Vec::with_capacity(4);
                values.extend([std::mem::take(a), std::mem::take(b), value]);
                *self = Tuple::Many(values);
            }
            Tuple::Many(values) => values.push(value),
        }
    }

    pub fn pop(&mut self) -> Option<Value> {
        let (rest, last) = match std::mem::take(self) {
            Tuple::Empty => return None,
            Tuple::One([a]) => (Tuple::Empty, Some(a)),
            Tuple::Two([a, b]) => (Tuple::One([a]), Some(b)),
            Tuple::Many(mut values) => {
                let last = values.pop();
                (Tuple::Many(values), last)
            }
        };
        *self = rest;
        last
    }
}

impl Deref for Tuple {
    type Target = [Value];

    #[inline(always)]
    fn deref(&self) -> &[Value] {
        match self {
            Tuple::Empty => &[],
            Tuple::One(values) => values,
            Tuple::Two(values) => values,
            Tuple::Many(values) => values,
        }
    }
}

impl DerefMut for Tuple {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Value] {
        match self {
            Tuple::Empty => &mut [],
            Tuple::One(values) => values,
            Tuple::Two(values) => values,
            Tuple::Many(values) => values,
        }
    }
}

impl Borrow<[Value]> for Tuple {
    fn borrow(&self) -> &[Value] {
        self
    }
}

impl PartialEq for Tuple {
    #[inline]
    fn eq(&self, other: &Tuple) -> bool {
        **self == **other
    }
}

impl Eq for Tuple {}

impl Ord for Tuple {
    fn cmp(&self, other: &Tuple) -> std::cmp::Ordering {
        (**self).cmp(other)
    }
}

impl PartialOrd for Tuple {
    fn partial_cmp(&self, other: &Tuple) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Tuple {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

impl Extend<Value> for Tuple {
    fn extend<I: IntoIterator<Item = Value>>(&mut self, values: I) {
        for value in values {
            self.push(value);
        }
    }
}

impl FromIterator<Value> for Tuple {
    #[inline]
    fn from_iter<I: IntoIterator<Item = Value>>(values: I) -> Tuple {
        let mut tuple = Tuple::new();
        tuple.extend(values);
        tuple
    }
}

impl<'a> IntoIterator for &'a Tuple {
    type Item = &'a Value;
    type IntoIter = std::slice::Iter<'a, Value>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl IntoIterator for Tuple {
    type Item = Value;
    type IntoIter = IntoValues;

    fn into_iter(self) -> IntoValues {
        IntoValues { tuple: self, next: 0 }
    }
}

pub(crate) struct IntoValues {
    tuple: Tuple,
    next: usize,
}

impl Iterator for IntoValues {
    type Item = Value;

    fn next(&mut self) -> Option<Value> {
        self.next += 1;
        self.tuple.get_mut(self.next - 1).map(std::mem::take)
    }
}

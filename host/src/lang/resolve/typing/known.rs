//! What is known of a value before any input has come, and how that combines.

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::lang::builtins::Kinds;
use crate::lang::source::Span;
use crate::value::{Call, Text, Value};

/// The inside of a computed list or record is forgotten beyond this many parts, and larger ones are not compared.
const MAX_PARTS: usize = 256;

pub(super) const KINDS: [(Kinds, &str); 9] = [
    (Kinds::BOOLEAN, "a boolean"),
    (Kinds::NUMBER, "a number"),
    (Kinds::TEXT, "text"),
    (Kinds::TIME, "a time"),
    (Kinds::DURATION, "a duration"),
    (Kinds::STEPS, "a step count"),
    (Kinds::LIST, "a list"),
    (Kinds::RECORD, "a record"),
    (Kinds::NULL, "null"),
];

/// The values that something may have. It may allow too many, but never too few.
#[derive(Clone)]
pub(super) struct Known {
    pub kinds: Kinds,
    /// If it is a number: whether that is surely whole, or surely not.
    pub is_whole: Option<bool>,
    /// If it is a list.
    pub item: Option<Rc<Known>>,
    /// If it is a record.
    pub fields: Option<Rc<Fields>>,
    /// The value itself, unless that is a list or a record.
    pub constant: Option<Value>,
    pub origin: Option<Rc<Origin>>,
    /// Itself, and all that is known inside it.
    parts: usize,
}

pub(super) struct Fields {
    pub known: BTreeMap<Text, Known>,
    pub listing: Listing,
}

/// What it says of a field that a record's list lacks it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Listing {
    /// Nothing.
    Partial,
    /// The policy does not expect the field, though the record may have it.
    Declared,
    /// The record does not have it.
    Complete,
}

/// The part of a declaration that a value comes from.
pub(super) struct Origin {
    /// As in "`amount` of `pay`".
    pub place: String,
    /// As in "declared as `number`". There is none for an argument of an event or action that has no type.
    pub typed: Option<String>,
    pub span: Span,
}

/// The parts of two values that can never be equal.
pub(super) struct Clash {
    /// From the part to the whole, as in "an item of ".
    pub path: String,
    pub sides: [Known; 2],
}

/// The kinds that are in both sets. There is no empty set.
pub(super) fn common(a: Kinds, b: Kinds) -> Option<Kinds> {
    KINDS.iter().map(|(kind, _)| *kind).filter(|kind| kind.meets(a) && kind.meets(b)).reduce(Kinds::or)
}

pub(super) fn without_null(kinds: Kinds) -> Option<Kinds> {
    KINDS.iter().map(|(kind, _)| *kind).filter(|kind| *kind != Kinds::NULL && kind.meets(kinds)).reduce(Kinds::or)
}

/// As in "text, a list or null".
pub(super) fn listed(kinds: Kinds) -> String {
    let names: Vec<&str> = KINDS.iter().filter(|(kind, _)| kind.meets(kinds)).map(|(_, name)| *name).collect();
    match names.split_last() {
        _ if kinds == Kinds::ANY => "any value".into(),
        Some((last, others @ [_, ..])) => format!("{} or {last}", others.join(", ")),
        _ => names.concat(),
    }
}

impl Known {
    pub fn of(kinds: Kinds) -> Known {
        Known { kinds, is_whole: None, item: None, fields: None, constant: None, origin: None, parts: 1 }
    }

    pub fn any() -> Known {
        Known::of(Kinds::ANY)
    }

    pub fn whole() -> Known {
        Known { is_whole: Some(true), ..Known::of(Kinds::NUMBER) }
    }

    pub fn list(item: Known) -> Known {
        Known { parts: 1 + item.parts, item: Some(item.into()), ..Known::of(Kinds::LIST) }
    }

    pub fn record(known: BTreeMap<Text, Known>, listing: Listing) -> Known {
        let parts = 1 + known.values().map(|field| field.parts).sum::<usize>();
        Known { parts, fields: Some(Fields { known, listing }.into()), ..Known::of(Kinds::RECORD) }
    }

    pub fn value(value: &Value) -> Known {
        let plain = Known { constant: Some(value.clone()), ..Known::of(Kinds::of(value)) };
        match value {
            Value::List(items) => Known::list_of(items.iter().map(Known::value)),
            Value::Record(record) => {
                let fields = record.iter().map(|(name, field)| (name.clone(), Known::value(field)));
                Known::record(fields.collect(), Listing::Complete).bounded()
            }
            Value::Int(_) => Known { is_whole: Some(true), ..plain },
            Value::Float(x) => Known { is_whole: Some(x.fract() == 0.0), ..plain },
            _ => plain,
        }
    }

    pub fn list_of(items: impl IntoIterator<Item = Known>) -> Known {
        match items.into_iter().reduce(|all, item| all.or(&item)) {
            Some(item) => Known::list(item.clone()).resting_on([&item]).bounded(),
            None => Known::of(Kinds::LIST),
        }
    }

    /// A rule can double the size of a value with each literal.
    pub fn bounded(self) -> Known {
        if self.parts > MAX_PARTS { Known { item: None, fields: None, parts: 1, ..self } } else { self }
    }

    pub fn with_origin(self, origin: Option<Rc<Origin>>) -> Known {
        Known { origin, ..self }
    }

    /// Whether it rests on a declared type.
    pub fn is_typed(&self) -> bool {
        self.origin.as_ref().is_some_and(|origin| origin.typed.is_some())
    }

    /// Whether it is as the host sent it, with no type to make a time of its text.
    pub fn is_raw(&self) -> bool {
        self.kinds == Kinds::ANY && self.origin.is_some() && !self.is_typed()
    }

    /// For a value that is computed from `sources`: it rests on the first declared type among them.
    pub fn resting_on<'k>(self, sources: impl IntoIterator<Item = &'k Known>) -> Known {
        match sources.into_iter().find(|source| source.is_typed()) {
            Some(source) if self.origin.is_none() && self.kinds != Kinds::ANY => {
                self.with_origin(source.origin.clone())
            }
            _ => self,
        }
    }

    /// Of an item, if this is a list.
    pub fn item(&self) -> Known {
        self.part(self.item.as_deref())
    }

    /// Of a field, if this is a record that has it.
    pub fn field(&self, name: &Text) -> Known {
        self.part(self.fields.as_ref().and_then(|fields| fields.known.get(name)))
    }

    fn part(&self, known: Option<&Known>) -> Known {
        match known {
            Some(known) => known.clone().resting_on([self]),
            None if self.is_raw() => self.clone(),
            None => Known::any(),
        }
    }

    /// What is known of a value that is one or the other.
    pub fn or(&self, other: &Known) -> Known {
        // What only one of the two can be stays as that one has it.
        let only = |kind| match (self.kinds.meets(kind), other.kinds.meets(kind)) {
            (true, true) => None,
            (is_own, _) => Some(if is_own { self } else { other }),
        };
        let is_small = self.parts.min(other.parts) <= MAX_PARTS;
        let item = match (only(Kinds::LIST), &self.item, &other.item) {
            (Some(one), ..) => one.item.clone(),
            (_, Some(a), Some(b)) if Rc::ptr_eq(a, b) => Some(a.clone()),
            (_, Some(a), Some(b)) if is_small => Some(a.or(b).into()),
            _ => None,
        };
        let fields = match (only(Kinds::RECORD), &self.fields, &other.fields) {
            (Some(one), ..) => one.fields.clone(),
            (_, Some(a), Some(b)) if Rc::ptr_eq(a, b) => Some(a.clone()),
            (_, Some(a), Some(b)) if is_small => Some(a.or(b).into()),
            _ => None,
        };
        let agreed = self.is_whole.filter(|_| self.is_whole == other.is_whole);
        let inside = item.as_ref().map_or(0, |item| item.parts)
            + fields.as_ref().map_or(0, |fields| fields.known.values().take(MAX_PARTS).map(|field| field.parts).sum());
        Known {
            kinds: self.kinds.or(other.kinds),
            is_whole: only(Kinds::NUMBER).map_or(agreed, |one| one.is_whole),
            constant: self.constant.clone().filter(|_| self.constant == other.constant),
            origin: self.origin.clone().filter(|_| self.is_raw() && other.is_raw()),
            parts: 1 + inside,
            item,
            fields,
        }
        .resting_on([self, other])
    }

    /// What is known of a value that is both.
    pub fn and(&self, other: &Known) -> Known {
        let tells_more = other.kinds != Kinds::ANY || self.origin.is_none();
        let main = if self.kinds == Kinds::ANY && tells_more { other } else { self };
        let kinds = common(self.kinds, other.kinds).unwrap_or(self.kinds);
        Known { kinds, ..main.clone() }.resting_on([self, other])
    }

    /// Why the two can never be equal. Two declared types that share only null, or only the empty list, count as such.
    pub fn clash(&self, other: &Known) -> Option<Clash> {
        let whole = || Some(Clash { path: String::new(), sides: [self.clone(), other.clone()] });
        let Some(shared) = common(self.kinds, other.kinds) else { return whole() };
        let is_declared = |known: &Known| known.is_typed() && known.kinds != Kinds::NULL;
        if shared.meets(Kinds::NULL) && !(is_declared(self) && is_declared(other)) {
            return None;
        }
        match without_null(shared) {
            None => whole(),
            Some(Kinds::NUMBER) if self.is_whole? != other.is_whole? => whole(),
            _ if self.parts.min(other.parts) > MAX_PARTS => None,
            Some(Kinds::LIST) => Some(self.item.as_ref()?.clash(other.item.as_ref()?)?.in_item()),
            Some(Kinds::RECORD) => {
                let mut shared = self.fields.as_ref()?.shared(other.fields.as_ref()?);
                shared.find_map(|(name, own, theirs)| Some(own.clash(theirs)?.in_field(name)))
            }
            _ => None,
        }
    }

    /// Whether the two allow the same values.
    pub fn is_same(&self, other: &Known) -> bool {
        let same_item = match (&self.item, &other.item) {
            (Some(a), Some(b)) => Rc::ptr_eq(a, b) || a.is_same(b),
            (a, b) => a.is_none() && b.is_none(),
        };
        let same_fields = match (&self.fields, &other.fields) {
            (Some(a), Some(b)) => Rc::ptr_eq(a, b) || a.is_same(b),
            (a, b) => a.is_none() && b.is_none(),
        };
        same_item
            && same_fields
            && (self.kinds, self.is_whole, &self.constant) == (other.kinds, other.is_whole, &other.constant)
    }
}

impl Fields {
    /// The fields that both list, found by going through the shorter list.
    pub fn shared<'f>(&'f self, other: &'f Fields) -> impl Iterator<Item = (&'f Text, &'f Known, &'f Known)> {
        let shorter = if self.known.len() <= other.known.len() { self } else { other };
        shorter.known.keys().filter_map(|name| Some((name, self.known.get(name)?, other.known.get(name)?)))
    }

    fn or(&self, other: &Fields) -> Fields {
        let known: BTreeMap<_, _> = self.shared(other).map(|(name, a, b)| (name.clone(), a.or(b))).collect();
        let is_alike = self.listing == other.listing && known.len() == self.known.len().max(other.known.len());
        Fields { known, listing: if is_alike { self.listing } else { Listing::Partial } }
    }

    fn is_same(&self, other: &Fields) -> bool {
        self.listing == other.listing
            && self.known.keys().eq(other.known.keys())
            && self.shared(other).all(|(_, own, theirs)| own.is_same(theirs))
    }
}

impl Clash {
    pub fn in_item(self) -> Clash {
        Clash { path: self.path + "an item of ", ..self }
    }

    pub fn in_field(self, name: &str) -> Clash {
        Clash { path: format!("{}`{}` of ", self.path, Call(name, &[])), ..self }
    }
}

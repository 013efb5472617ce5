//! What an index is keyed on, and how a lookup finds its key.
//!
//! An index holds only hashes. Whoever reads one matches each row against its pattern anyway, which rules out
//! collisions.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::LazyLock;

use crate::lang::ir::Pat;
use crate::value::{Text, Value};

static HASHER: LazyLock<foldhash::fast::RandomState> = LazyLock::new(Default::default);

/// A place in a tuple: a column, and then fields and items inside it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Path {
    pub column: usize,
    inside: Vec<Segment>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Segment {
    Field(Text),
    Item(usize),
}

impl Path {
    pub fn column(column: usize) -> Path {
        Path { column, inside: Vec::new() }
    }

    #[inline(always)]
    pub fn find<'a>(&self, tuple: &'a [Value]) -> Option<&'a Value> {
        if self.inside.is_empty() { tuple.get(self.column) } else { self.find_inside(tuple) }
    }

    fn find_inside<'a>(&self, tuple: &'a [Value]) -> Option<&'a Value> {
        self.inside.iter().try_fold(tuple.get(self.column)?, |value, segment| match (segment, value) {
            (Segment::Field(name), Value::Record(record)) => record.find(name),
            (Segment::Item(position), Value::List(items)) => items.get(*position),
            _ => None,
        })
    }
}

/// The places in `pats` whose value is known before they are matched, each with its `Const` or `Check`.
pub(crate) fn bound_paths(pats: &[Pat]) -> Vec<(Path, &Pat)> {
    let mut own = Vec::new();
    for pat in pats {
        pat.binds(&mut own);
    }
    let mut rest: Vec<(Path, &Pat)> =
        pats.iter().enumerate().map(|(column, pat)| (Path::column(column), pat)).collect();
    let mut found = Vec::new();
    while let Some((path, pat)) = rest.pop() {
        let deeper = |segment| Path { column: path.column, inside: [&path.inside[..], &[segment]].concat() };
        match pat {
            Pat::List(items) => rest.extend(items.iter().enumerate().map(|(n, item)| (deeper(Segment::Item(n)), item))),
            Pat::Record(fields) => {
                rest.extend(fields.iter().map(|(name, field)| (deeper(Segment::Field(name.clone())), field)))
            }
            Pat::Check(slot) if own.contains(slot) => {}
            Pat::Check(_) | Pat::Const(_) => found.push((path, pat)),
            Pat::Any | Pat::Bind(_) => {}
        }
    }
    found.sort_by(|a, b| a.0.cmp(&b.0));
    found
}

#[inline(always)]
#[expect(clippy::manual_flatten, reason = "`flatten` is not optimised away, and this is the hottest loop")]
pub(super) fn hash<'a>(values: impl IntoIterator<Item = Option<&'a Value>>) -> u32 {
    let mut hasher = HASHER.build_hasher();
    for value in values {
        if let Some(value) = value {
            value.hash(&mut hasher);
        }
    }
    let hash = hasher.finish();
    (hash ^ (hash >> 32)) as u32
}

#[inline]
pub(super) fn hash_at(paths: &[Path], tuple: &[Value]) -> u32 {
    hash(paths.iter().map(|path| path.find(tuple)))
}

/// Spreads a stored hash over the 64 bits that the hash table draws on.
#[inline]
pub(super) fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(26)
}

/// The position of `item` in `items`, where it is added unless an equal one is there.
pub(crate) fn intern<T: PartialEq>(items: &mut Vec<T>, item: T) -> usize {
    items.iter().position(|known| *known == item).unwrap_or_else(|| {
        items.push(item);
        items.len() - 1
    })
}

/// The indexes of one table or log.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Indexes {
    pub keys: Vec<Vec<Path>>,
    /// How many leading columns identify a row, if rows are unique. Unless that is none, the first index is on them.
    pub identity: Option<usize>,
}

impl Indexes {
    pub fn unique(columns: usize) -> Indexes {
        let keys = (columns > 0).then(|| (0..columns).map(Path::column).collect());
        Indexes { keys: keys.into_iter().collect(), identity: Some(columns) }
    }

    /// A lookup of the rows that have these values at these places. It adds the index that it needs.
    pub fn probe(&mut self, mut parts: Vec<(Path, Part)>) -> Probe {
        parts.sort_by(|a, b| a.0.cmp(&b.0));
        parts.dedup_by(|a, b| a.0 == b.0);
        let identifies =
            |&columns: &usize| (0..columns).all(|n| parts.get(n).is_some_and(|part| part.0 == Path::column(n)));
        let identity = self.identity.filter(identifies);
        parts.truncate(identity.unwrap_or(usize::MAX));
        let (key, parts): (Vec<Path>, Vec<Part>) = parts.into_iter().unzip();
        let index = if key.is_empty() { None } else { Some(intern(&mut self.keys, key)) };
        Probe { index, parts, is_unique: identity.is_some() }
    }

    /// A lookup, from slots, of the rows that could match `pats`.
    pub fn probe_for(&mut self, pats: &[Pat]) -> Probe {
        let part = |pat: &Pat| match pat {
            Pat::Check(slot) => Some(Part::At(Path::column(*slot))),
            Pat::Const(value) => Some(Part::Const(value.clone())),
            _ => None,
        };
        self.probe(bound_paths(pats).into_iter().filter_map(|(path, pat)| Some((path, part(pat)?))).collect())
    }

    /// As [`probe_for`](Self::probe_for), but it scans where it would need a new index.
    pub fn existing_probe_for(&self, pats: &[Pat]) -> Probe {
        Some(self.clone().probe_for(pats)).filter(|probe| probe.index < Some(self.keys.len())).unwrap_or_default()
    }

    /// The reverse: a lookup, from an event's arguments, of the rows that as inputs could make `pats` match it.
    pub fn probe_from(&mut self, pats: &[Pat]) -> Probe {
        let part = |(path, pat): (Path, &Pat)| {
            if let Pat::Check(slot) = pat { Some((Path::column(*slot), Part::At(path))) } else { None }
        };
        self.probe(bound_paths(pats).into_iter().filter_map(part).collect())
    }

    /// A lookup of the rows whose columns equal slots: each pair is a column and its slot.
    pub fn probe_columns(&mut self, pairs: impl IntoIterator<Item = (usize, usize)>) -> Probe {
        self.probe(
            pairs.into_iter().map(|(column, slot)| (Path::column(column), Part::At(Path::column(slot)))).collect(),
        )
    }
}

/// Where one value of a key comes from.
#[derive(Clone, Debug, PartialEq)]
#[repr(u8)]
pub(crate) enum Part {
    Const(Value),
    At(Path),
}

/// A planned lookup: which index to use, and where the values of its key come from.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Probe {
    /// With none, every row is a candidate.
    pub index: Option<usize>,
    parts: Vec<Part>,
    /// At most one row can match.
    pub is_unique: bool,
}

impl Probe {
    pub fn scans(&self) -> bool {
        self.index.is_none() && !self.is_unique
    }

    #[inline]
    pub(super) fn hash(&self, source: &[Value]) -> u32 {
        hash(self.parts.iter().map(|part| match part {
            Part::Const(value) => Some(value),
            Part::At(path) => path.find(source),
        }))
    }
}

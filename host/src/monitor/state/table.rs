//! Rows with any number of hash indexes, where adding and removing a row take constant time.

use std::ops::{Index, IndexMut};

use hashbrown::HashTable;
use smallvec::SmallVec;

use super::PushSparingly;
use super::key::{self, Indexes, Probe, widen};
use crate::value::{Tuple, Value};

pub(crate) type RowId = u32;
/// Rows picked out to be changed. Usually there are few.
pub(crate) type Rows = SmallVec<[RowId; 4]>;

const NONE: RowId = RowId::MAX;

#[derive(Clone, Copy, Debug)]
struct Link {
    previous: RowId,
    next: RowId,
}

#[derive(Clone, Debug)]
pub(crate) struct Row<T> {
    pub tuple: Tuple,
    pub data: T,
    /// Among all rows, oldest first. For a free row, `next` is the next free one.
    link: Link,
}

/// Chains together the rows whose keys hash alike.
#[derive(Clone, Debug, Default)]
struct Chains {
    heads: HashTable<(u32, RowId)>,
    links: Vec<(u32, Link)>,
}

/// A removed row keeps its place, with default data, until a new row takes it.
#[derive(Clone, Debug)]
pub(crate) struct Table<T> {
    rows: Vec<Row<T>>,
    chains: Vec<Chains>,
    oldest: RowId,
    newest: RowId,
    free: RowId,
    len: u32,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Table { rows: Vec::new(), chains: Vec::new(), oldest: NONE, newest: NONE, free: NONE, len: 0 }
    }
}

impl<T: Default> Table<T> {
    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// An empty table whose next rows take these places, as [`places`](Self::places) gave them.
    /// `None` unless they are the first so many numbers, each once.
    pub fn with_places(indexes: &Indexes, places: &[RowId]) -> Option<Table<T>> {
        let Some(&free) = places.first() else { return Some(Table::default()) };
        let mut links = vec![None; places.len()];
        for (position, place) in places.iter().enumerate() {
            let next = places.get(position + 1).copied().unwrap_or(NONE);
            *links.get_mut(*place as usize)? = Some(Link { previous: NONE, next });
        }
        let free_row = |link: Option<Link>| Some(Row { tuple: Tuple::new(), data: T::default(), link: link? });
        let rows = links.into_iter().map(free_row).collect::<Option<_>>()?;
        let unlinked = vec![(0, Link { previous: NONE, next: NONE }); places.len()];
        let chains = vec![Chains { heads: HashTable::new(), links: unlinked }; indexes.keys.len()];
        Some(Table { rows, chains, free, ..Table::default() })
    }

    /// The place of each row, oldest first, and then the free ones in the order in which they will be taken.
    /// It is empty if adding the rows to a new table would give the same.
    pub fn places(&self) -> Vec<RowId> {
        if self.free == NONE && self.all().eq(0..self.len) {
            return Vec::new();
        }
        self.all().chain(Cursor { table: self, chains: None, next: self.free }).collect()
    }

    /// Whether the table can be indexed by this, which holds for a free place too.
    pub fn has_place(&self, id: RowId) -> bool {
        (id as usize) < self.rows.len()
    }

    pub fn insert(&mut self, indexes: &Indexes, tuple: Tuple, data: T) -> RowId {
        let id = if self.free == NONE { self.rows.len() as RowId } else { self.free };
        if self.chains.len() < indexes.keys.len() {
            self.chains = vec![Chains::default(); indexes.keys.len()];
        }
        for (chains, paths) in self.chains.iter_mut().zip(&indexes.keys) {
            chains.link(id, key::hash_at(paths, &tuple));
        }
        let row = Row { tuple, data, link: Link { previous: self.newest, next: NONE } };
        match self.rows.get_mut(id as usize) {
            Some(place) => self.free = std::mem::replace(place, row).link.next,
            None => self.rows.push_sparingly(row),
        }
        *self.rows.get_mut(self.newest as usize).map_or(&mut self.oldest, |row| &mut row.link.next) = id;
        self.newest = id;
        self.len += 1;
        id
    }

    pub fn remove(&mut self, id: RowId) -> (Tuple, T) {
        for chains in &mut self.chains {
            chains.unlink(id);
        }
        let row = &mut self.rows[id as usize];
        let removed = (std::mem::take(&mut row.tuple), std::mem::take(&mut row.data));
        let Link { previous, next } = std::mem::replace(&mut row.link, Link { previous: NONE, next: self.free });
        *self.rows.get_mut(previous as usize).map_or(&mut self.oldest, |row| &mut row.link.next) = next;
        *self.rows.get_mut(next as usize).map_or(&mut self.newest, |row| &mut row.link.previous) = previous;
        self.free = id;
        self.len -= 1;
        removed
    }

    /// The row that starts with `identity`, in a table of [unique](Indexes::unique) rows.
    #[inline]
    pub fn find(&self, identity: &[Value]) -> Option<RowId> {
        if identity.is_empty() {
            return self.all().next();
        }
        self.chain(0, || key::hash(identity.iter().map(Some))).find(|&id| self[id].tuple.starts_with(identity))
    }

    /// The rows that may have the key that `probe` reads from `source`.
    #[inline]
    pub fn candidates(&self, probe: &Probe, source: &[Value]) -> Cursor<'_, T> {
        match probe.index {
            Some(index) => self.chain(index, || probe.hash(source)),
            None => self.all(),
        }
    }

    /// Oldest first.
    #[inline]
    pub fn all(&self) -> Cursor<'_, T> {
        Cursor { table: self, chains: None, next: self.oldest }
    }

    pub fn newest_first(&self) -> impl Iterator<Item = RowId> {
        let existing = |id: RowId| (id != NONE).then_some(id);
        std::iter::successors(existing(self.newest), move |&id| existing(self[id].link.previous))
    }

    #[inline]
    fn chain(&self, index: usize, hash: impl FnOnce() -> u32) -> Cursor<'_, T> {
        let chains = self.chains.get(index).filter(|_| self.len > 0);
        let head = chains.and_then(|chains| {
            let hash = hash();
            chains.heads.find(widen(hash), |head| head.0 == hash)
        });
        Cursor { table: self, chains, next: head.map_or(NONE, |head| head.1) }
    }
}

impl Chains {
    #[inline]
    fn link(&mut self, id: RowId, hash: u32) {
        let head = self.heads.entry(widen(hash), |head| head.0 == hash, |head| widen(head.0)).or_insert((hash, NONE));
        let next = std::mem::replace(&mut head.into_mut().1, id);
        if let Some((_, link)) = self.links.get_mut(next as usize) {
            link.previous = id;
        }
        let link = (hash, Link { previous: NONE, next });
        match self.links.get_mut(id as usize) {
            Some(place) => *place = link,
            None => self.links.push_sparingly(link),
        }
    }

    #[inline]
    fn unlink(&mut self, id: RowId) {
        let (hash, Link { previous, next }) = self.links[id as usize];
        if let Some((_, link)) = self.links.get_mut(next as usize) {
            link.previous = previous;
        }
        if let Some((_, link)) = self.links.get_mut(previous as usize) {
            link.next = next;
        } else if let Ok(mut head) = self.heads.find_entry(widen(hash), |head| head.0 == hash) {
            if next == NONE {
                head.remove();
            } else {
                head.get_mut().1 = next;
            }
        }
    }
}

/// Goes through all rows, or through one chain of an index.
pub(crate) struct Cursor<'a, T> {
    table: &'a Table<T>,
    chains: Option<&'a Chains>,
    next: RowId,
}

impl<T> Iterator for Cursor<'_, T> {
    type Item = RowId;

    #[inline]
    fn next(&mut self) -> Option<RowId> {
        let id = self.next;
        self.next = match self.chains {
            Some(chains) => chains.links.get(id as usize)?.1.next,
            None => self.table.rows.get(id as usize)?.link.next,
        };
        Some(id)
    }
}

impl<T> Index<RowId> for Table<T> {
    type Output = Row<T>;

    #[inline]
    fn index(&self, id: RowId) -> &Row<T> {
        &self.rows[id as usize]
    }
}

impl<T> IndexMut<RowId> for Table<T> {
    #[inline]
    fn index_mut(&mut self, id: RowId) -> &mut Row<T> {
        &mut self.rows[id as usize]
    }
}

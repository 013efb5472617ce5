//! A map for what a peer may never come back to, which forgets its oldest entry when it is full.

use std::collections::{BTreeMap, HashMap};

const CAPACITY: usize = 10_000;

pub struct Recent<V> {
    entries: HashMap<String, (u64, V)>,
    by_age: BTreeMap<u64, String>,
}

impl<V> Default for Recent<V> {
    fn default() -> Self {
        Recent { entries: HashMap::new(), by_age: BTreeMap::new() }
    }
}

impl<V> Recent<V> {
    pub fn insert(&mut self, key: String, value: V) {
        self.remove(&key);
        if self.entries.len() == CAPACITY
            && let Some((_, oldest)) = self.by_age.pop_first()
        {
            self.entries.remove(&oldest);
        }
        let age = self.by_age.last_key_value().map_or(0, |(newest, _)| newest + 1);
        self.by_age.insert(age, key.clone());
        self.entries.insert(key, (age, value));
    }

    pub fn get(&self, key: &str) -> Option<&V> {
        self.entries.get(key).map(|(_, value)| value)
    }

    pub fn remove(&mut self, key: &str) -> Option<V> {
        let (age, value) = self.entries.remove(key)?;
        self.by_age.remove(&age);
        Some(value)
    }

    /// Removes the oldest value that fits.
    pub fn take(&mut self, fits: impl Fn(&V) -> bool) -> Option<V> {
        let key = self.by_age.values().find(|key| self.get(key).is_some_and(&fits))?.clone();
        self.remove(&key)
    }
}

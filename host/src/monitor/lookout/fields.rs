//! A field that a rule looks for and no record has had, though one had a name very like it.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::doubt::Evidence;
use crate::hint::is_near_miss;
use crate::value::{Record, Text, Value};

/// How many names are remembered as harmless, and how long each may be.
const MAX_USUAL: usize = 8;
const LONGEST_USUAL: usize = 64;

pub(super) struct Missing {
    name: Text,
    /// Names like it that the policy knows to be other fields.
    others: Vec<Text>,
    /// It is looked for with `in` or `contains`, so a list or text shows that no field was meant.
    is_loose: bool,
    is_settled: AtomicBool,
    /// It is so like the policy's own name that it gives nothing away.
    near: OnceLock<Text>,
    /// Names of the first record, which most others have too, and which need not be compared again.
    usual: OnceLock<Vec<Text>>,
}

impl Missing {
    pub fn new(name: Text, others: Vec<Text>, is_loose: bool) -> Missing {
        Missing {
            name,
            others,
            is_loose,
            is_settled: AtomicBool::new(false),
            near: OnceLock::new(),
            usual: OnceLock::new(),
        }
    }

    pub fn see(&self, value: &Value) -> Evidence {
        let is_settled = match value {
            Value::Record(record) => record.find(&self.name).is_some(),
            Value::Text(_) | Value::List(_) => self.is_loose,
            _ => false,
        };
        if is_settled {
            self.is_settled.store(true, Relaxed);
        } else if let (Value::Record(record), None) = (value, self.near.get()) {
            return self.look_for_near_miss(record);
        }
        Evidence::Nothing
    }

    fn look_for_near_miss(&self, record: &Record) -> Evidence {
        let usual = self.usual.get().map_or(&[][..], Vec::as_slice);
        for (name, _) in record.iter() {
            if !usual.contains(name) && is_near_miss(&self.name, name) && !self.others.contains(name) {
                self.near.get_or_init(|| name.clone());
                return Evidence::Clear;
            }
        }
        if usual.is_empty() {
            let names = record.iter().map(|(name, _)| name).filter(|name| name.len() <= LONGEST_USUAL);
            self.usual.get_or_init(|| names.take(MAX_USUAL).cloned().collect());
        }
        Evidence::Nothing
    }

    pub fn is_settled(&self) -> bool {
        self.is_settled.load(Relaxed)
    }

    pub fn stands(&self) -> bool {
        self.near.get().is_some() && !self.is_settled()
    }

    pub fn words(&self) -> (String, String) {
        let near = self.near.get().map_or("", Text::as_str);
        let message = format!("no value has had the field `{}`, but one had `{near}`", self.name);
        (message, format!("write `{near}`, if that is the field that is meant"))
    }
}

//! Which of the engine's shortcuts the generated cases take. Agreement says nothing about one that they never reach.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, Mutex};

use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

use crate::support::{read, root};

const PREFIX: &str = "scruple::shortcut::";

#[derive(Clone, Default)]
pub struct Taken(Arc<Mutex<BTreeSet<&'static str>>>);

impl Taken {
    /// The shortcuts that the source names but that were not taken.
    pub fn missing(&self) -> Vec<String> {
        let mut names = named_in(&root().join("host/src/monitor"));
        assert!(names.len() >= 15, "the source names only {names:?}");
        names.retain(|name| !self.0.lock().unwrap().contains(name.as_str()));
        names
    }
}

fn named_in(path: &Path) -> Vec<String> {
    if path.is_dir() {
        return path.read_dir().unwrap().flat_map(|entry| named_in(&entry.unwrap().path())).collect();
    }
    read(path).split("shortcut!(\"").skip(1).map(|rest| rest.split('"').next().unwrap().into()).collect()
}

impl Subscriber for Taken {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with(PREFIX)
    }

    fn event(&self, event: &Event<'_>) {
        self.0.lock().unwrap().extend(event.metadata().target().strip_prefix(PREFIX));
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

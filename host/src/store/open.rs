//! Chooses the backend. This is the only file outside a backend's own folder that names one.

use std::{path::Path, sync::Arc};

use super::sqlite::Sqlite;
use super::{AuditLog, Result, Store};

impl Store {
    /// Becomes the one writer of a state file, which is made if there is none.
    pub fn open(path: &Path, retain: Option<i64>) -> Result<Store> {
        Store::new(Arc::new(Sqlite::open(path)?), retain)
    }

    /// A state file that is only read, whether or not an engine is writing to it.
    pub fn open_to_read(path: &Path) -> Result<Store> {
        Store::new(Arc::new(Sqlite::open_to_read(path)?), None)
    }

    /// A store that has only the log, the answers and the owed actions, and only the newest of each.
    pub fn in_memory(retain: Option<i64>) -> Result<Store> {
        Store::new(Arc::new(Sqlite::in_memory()?), retain)
    }
}

impl AuditLog {
    /// Opens the log in a state file, which it never changes.
    ///
    /// # Errors
    ///
    /// If the file is missing, is not a state file or is of a newer format.
    pub fn open(path: impl AsRef<Path>) -> Result<AuditLog> {
        Ok(AuditLog(Arc::new(Sqlite::open_to_read(path.as_ref())?)))
    }
}

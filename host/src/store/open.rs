//! Chooses the backend. This is the only file outside a backend's own folder that names one.

use std::{path::Path, sync::Arc};

use super::sqlite::Sqlite;
pub(crate) use super::sqlite::Upkeep;
use super::{AuditLog, Result, Store};

/// Whether other engines may have a state open too.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Exclusive,
    Shared,
}

impl Store {
    /// Opens a state file, which is made if there is none.
    pub fn open(path: &Path, access: Access) -> Result<Store> {
        Ok(Store::new(Arc::new(Sqlite::open(path, access)?)))
    }

    /// Opens a state file only to read its agents, also while engines use it.
    pub fn open_to_read(path: &Path) -> Result<Store> {
        Ok(Store::new(Arc::new(Sqlite::open_to_read(path)?)))
    }

    /// A store that has only the log, the answers and the owed actions, and only the newest of each.
    pub fn in_memory() -> Result<Store> {
        Ok(Store::new(Arc::new(Sqlite::in_memory()?)))
    }
}

impl AuditLog {
    /// Opens the log in a state file, which it never changes.
    ///
    /// # Errors
    ///
    /// If the file is missing, is not a state file or is of a newer format.
    pub fn open(path: impl AsRef<Path>) -> Result<AuditLog> {
        let path = path.as_ref();
        Ok(AuditLog(Arc::new(Sqlite::open_log(path).map_err(|error| error.in_file(path))?)))
    }
}

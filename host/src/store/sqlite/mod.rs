//! The state file: an SQLite database in write-ahead mode, which several local processes can share.
//!
//! | Module | Job |
//! |---|---|
//! | [`schema`], [`read`], [`mod@write`], [`prune`] | The tables and their rows |
//! | [`asks`] | The tables that find an ask by its ID |
//! | [`open`], [`upgrade`], [`connect`] | Making a file, refusing one, and bringing an older one up to date |
//! | [`writer`] | Transactions |
//! | [`files`], [`wal`] | The files beside it, and noticing that one is missing or stale |
//! | [`check`], [`upkeep`] | Verifying, copying and erasing |

mod asks;
mod check;
mod connect;
mod files;
mod open;
mod prune;
mod read;
mod schema;
mod upgrade;
mod upkeep;
mod wal;
mod write;
mod writer;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use rusqlite::Connection;

use self::connect::Readers;
pub(crate) use self::upkeep::Upkeep;
use self::writer::Writer;
use super::Result;
use super::backend::{Backend, Head, Position, Scope, StoredAgent, StoredPolicy, Transaction, Which};
use crate::lock;

/// A state file or a database in memory.
pub(super) struct Sqlite {
    /// `None` in memory, where the writer serves reads too. They come first so that the writer closes last, and tidies
    /// up.
    readers: Option<Readers>,
    writer: Mutex<Writer>,
    /// Only the writer can see an upgrade that has not been committed.
    is_upgrading: AtomicBool,
    was_alone: bool,
}

impl Sqlite {
    fn new(readers: Option<Readers>, writer: Writer) -> Sqlite {
        Sqlite { readers, writer: Mutex::new(writer), is_upgrading: false.into(), was_alone: true }
    }

    fn read<T>(&self, query: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        match &self.readers {
            Some(readers) if !self.is_upgrading() => readers.with(query),
            _ => query(lock(&self.writer).db()?),
        }
    }
}

impl Backend for Sqlite {
    fn is_durable(&self) -> bool {
        self.readers.is_some()
    }

    fn transact(&self, retain: Option<i64>, work: &mut dyn FnMut(&mut dyn Transaction) -> Result<()>) -> Result<()> {
        lock(&self.writer).transact(retain, |writing| work(writing))
    }

    fn reserve(&self) -> Result<()> {
        lock(&self.writer).reserve()
    }

    fn release(&self) {
        lock(&self.writer).release();
    }

    fn was_alone(&self) -> bool {
        self.was_alone
    }

    fn check(&self) -> Result<()> {
        // A transaction in hand has just done so.
        self.writer.try_lock().map_or(Ok(()), |mut writer| writer.check_files())
    }

    fn is_upgrading(&self) -> bool {
        self.is_upgrading.load(SeqCst)
    }

    fn start(&self) -> Result<()> {
        if self.is_upgrading() {
            lock(&self.writer).confirm()?;
            self.is_upgrading.store(false, SeqCst);
        }
        Ok(())
    }

    fn rest(&self) -> Result<()> {
        lock(&self.writer).rest()
    }

    fn head(&self) -> Result<Head> {
        self.read(read::head)
    }

    fn agent(&self, name: &str, known: Option<Position>) -> Result<(Head, Option<StoredAgent>)> {
        self.read(|db| read::at_one_moment(db, || Ok((read::head(db)?, read::agent(db, name, known)?))))
    }

    fn agent_names(&self, which: Which<'_>) -> Result<Vec<String>> {
        self.read(|db| read::agent_names(db, which))
    }

    fn next_due(&self) -> Result<i64> {
        self.read(read::next_due)
    }

    fn policy(&self, version: &str) -> Result<Option<StoredPolicy>> {
        self.read(|db| read::at_one_moment(db, || read::policy(db, version)))
    }

    fn answer(&self, agent: &str, id: &str) -> Result<Option<(Scope, String)>> {
        self.read(|db| read::answer(db, agent, id))
    }

    fn agents_with_ask(&self, id: &str) -> Result<Vec<String>> {
        self.read(|db| asks::agents_with(db, id))
    }

    fn asking_agents(&self) -> Result<Vec<String>> {
        self.read(asks::asking_agents)
    }

    fn asks_raised(&self, agent: &str) -> Result<u64> {
        self.read(|db| asks::raised(db, agent))
    }

    fn owed(&self, after: u64, most: usize) -> Result<Vec<String>> {
        self.read(|db| read::owed(db, after, most))
    }

    fn log(&self, from: u64, most: usize) -> Result<Vec<(u64, String)>> {
        self.read(|db| read::log(db, from, most))
    }
}

fn signed(number: u64) -> i64 {
    i64::try_from(number).unwrap_or(i64::MAX)
}

//! Blocks: actions that a countermeasure has forbidden, for a time or until its rule is restored.

use super::Held;
use crate::monitor::state::{Clock, Indexes, RowId, Sparse, Stamp, Table};
use crate::value::{Text, Tuple, Value};

#[derive(Clone, Debug, Default)]
pub(crate) struct Block {
    /// The last time or step at which a timed block holds.
    pub until: i64,
    /// When it was placed, or last made longer. An old state file does not say.
    pub placed: Option<Stamp>,
    /// The `because` of the violation that placed it.
    pub because: Option<Text>,
}

/// What ends a block. It is the last column of the block's key, so blocks that end differently are kept apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BlockEnd {
    /// This clock passes [`Block::until`].
    Timed(Clock),
    /// The instance with this serial is restored, or ends.
    WithInstance(u64),
}

// These numbers are stored in state files.
impl BlockEnd {
    pub fn to_column(self) -> Value {
        Value::Int(match self {
            BlockEnd::Timed(Clock::Time) => 0,
            BlockEnd::Timed(Clock::Steps) => -1,
            BlockEnd::WithInstance(serial) => serial as i64,
        })
    }

    /// Reads the last column of a block's key.
    pub fn of(key: &[Value]) -> Option<BlockEnd> {
        Some(match key.last()?.as_integer()? {
            -1 => BlockEnd::Timed(Clock::Steps),
            ..=0 => BlockEnd::Timed(Clock::Time),
            serial => BlockEnd::WithInstance(serial as u64),
        })
    }
}

/// The blocks in force, in a table for each [`BlockPlan`](crate::monitor::program::BlockPlan). A block's key is the
/// values that it captured, and then its [`BlockEnd`].
#[derive(Clone, Debug, Default)]
pub(crate) struct Blocks(Sparse<Table<Block>>);

impl Blocks {
    #[inline]
    pub fn get(&self, plan: usize) -> Option<&Table<Block>> {
        self.0.get(plan)
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &Table<Block>)> {
        self.0.iter()
    }

    /// Gives a plan a table with no rows yet, as [`Table::with_places`].
    pub fn reserve(&mut self, plan: usize, indexes: &Indexes, places: &[RowId]) -> Option<()> {
        self.0.put(plan, Table::with_places(indexes, places)?.into());
        Some(())
    }

    /// Makes the block with this key last at least `until`. Returns whether there is one.
    pub fn extend(&mut self, plan: usize, key: &[Value], until: i64, placed: Option<Stamp>) -> bool {
        let table = self.table(plan);
        let Some(row) = table.find(key) else { return false };
        let block = &mut table[row].data;
        if until > block.until {
            block.until = until;
            block.placed = placed;
        }
        true
    }

    pub(super) fn insert(
        &mut self,
        plan: usize,
        indexes: &Indexes,
        key: Tuple,
        block: Block,
        held: &mut Held,
    ) -> RowId {
        held.add();
        self.table(plan).insert(indexes, key, block)
    }

    pub(super) fn remove(&mut self, plan: usize, row: RowId, held: &mut Held) {
        held.release();
        self.table(plan).remove(row);
    }

    pub(super) fn until(&mut self, plan: usize, row: RowId) -> i64 {
        self.table(plan)[row].data.until
    }

    /// As [`Sparse::renumber`].
    pub(super) fn renumber(&mut self, plans: &[Option<usize>]) -> bool {
        self.0.renumber(plans)
    }

    fn table(&mut self, plan: usize) -> &mut Table<Block> {
        self.0.or_make(plan, Table::default)
    }
}

//! The memory that one instance may take.

use wasmtime::{ResourceLimiter, Result, format_err};

use super::address_space::{self, Reservation};

/// How many core instances, memories and tables one component may have, of each.
const MAX_CORE_ITEMS: usize = 128;
const TABLE_ELEMENT_BYTES: usize = 8;

/// One budget for all of an instance's memories and tables, so that adding more of them gains nothing.
pub(super) struct MemoryBudget {
    limit: usize,
    used: usize,
    reservation: Reservation,
}

impl MemoryBudget {
    pub fn new(limit: usize) -> Self {
        MemoryBudget { limit, used: 0, reservation: Reservation::default() }
    }

    /// Traps past the limit. A mere refusal would reach the user as whatever the guest's allocator makes of it.
    fn grow(&mut self, current: usize, desired: usize, maximum: Option<usize>, unit: usize) -> Result<bool> {
        if maximum.is_some_and(|maximum| desired > maximum) {
            return Ok(false);
        }
        let used = self.used.saturating_add(desired.saturating_sub(current).saturating_mul(unit));
        if used > self.limit {
            return Err(match self.limit % (1 << 20) {
                0 => format_err!("it needs more than its `memory` of {}MiB", self.limit >> 20),
                _ => format_err!("it needs more than its `memory` of {}KiB", self.limit >> 10),
            });
        }
        self.used = used;
        Ok(true)
    }
}

impl ResourceLimiter for MemoryBudget {
    fn memory_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        let may_grow = self.grow(current, desired, maximum, 1)?;
        if may_grow && desired > current {
            self.reservation.note_growth(current, desired);
        }
        Ok(may_grow)
    }

    /// Traps if the fault is the host's, so that no answer depends on how much address space was free.
    fn memory_grow_failed(&mut self, error: wasmtime::Error) -> Result<()> {
        if address_space::has_run_out(&error) { Err(error) } else { Ok(()) }
    }

    fn table_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        self.grow(current, desired, maximum, TABLE_ELEMENT_BYTES)
    }

    fn instances(&self) -> usize {
        MAX_CORE_ITEMS
    }

    fn tables(&self) -> usize {
        MAX_CORE_ITEMS
    }

    fn memories(&self) -> usize {
        MAX_CORE_ITEMS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memories_and_tables_share_the_budget() {
        let mut budget = MemoryBudget::new(2048);
        assert!(budget.memory_growing(0, 1024, None).unwrap());
        assert!(!budget.memory_growing(1024, 2048, Some(1024)).unwrap());
        assert!(budget.table_growing(0, 128, None).unwrap());
        assert_eq!(
            budget.table_growing(128, 129, None).unwrap_err().to_string(),
            "it needs more than its `memory` of 2KiB"
        );
        assert!(budget.memory_growing(0, 1, None).is_err());
    }
}

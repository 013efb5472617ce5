//! How much of the process's address space instances reserve, and what to say when it runs out.
//!
//! Reserving 4 GiB for each memory spares the compiled code all checks of bounds, and costs nothing while address
//! space is free. Under a limit such as `ulimit -v`, a memory reserves little more than it uses, and code checks.

use std::sync::{
    LazyLock,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use wasmtime::Config;

/// What instances may reserve before spare ones are dropped, if there is no limit. A limit above it counts as none.
const PLENTY: u64 = 1 << 40;
const FULL_RESERVATION: u64 = 4 << 30;
/// Under a limit, how far a memory can grow before it has to move.
const ROOM_TO_GROW: u64 = 16 << 20;
const GUARD_BYTES: u64 = 64 << 10;

pub(super) const RAN_OUT: &str = "the process is out of address space";
pub(super) const ADVICE: &str = "raise its limit (`ulimit -v`, or `LimitAS` in systemd), or load fewer plugins";

/// Read once, since the engine's settings follow from it.
static LIMIT: LazyLock<Option<u64>> = LazyLock::new(|| {
    #[cfg(unix)]
    let limit = rustix::process::getrlimit(rustix::process::Resource::As).current;
    #[cfg(not(unix))]
    let limit = None;
    limit.filter(|limit| *limit < PLENTY)
});

static RESERVED: AtomicU64 = AtomicU64::new(0);

pub(super) fn is_limited() -> bool {
    LIMIT.is_some()
}

/// These settings are part of the key of the cache of compiled code.
pub(super) fn configure(config: &mut Config) {
    if is_limited() {
        config.memory_reservation(0).memory_reservation_for_growth(ROOM_TO_GROW).memory_guard_size(GUARD_BYTES);
    }
}

/// Whether instances hold so much that an idle one should make way.
#[inline]
pub(super) fn is_crowded() -> bool {
    RESERVED.load(Relaxed) > LIMIT.map_or(PLENTY, |limit| limit / 4)
}

/// Whether an error is the system's refusal to map memory, or under a limit, a thread's stack.
pub(super) fn has_run_out(error: &wasmtime::Error) -> bool {
    // The system's error comes in several types, some private, which all print its number.
    let cause = error.root_cause().to_string();
    error.is::<wasmtime::OutOfMemory>()
        || cause.ends_with("(os error 12)")
        || is_limited() && cause.ends_with("(os error 11)")
}

/// About what one instance has reserved. It counts towards [`is_crowded`] until this is dropped.
#[derive(Default)]
pub(super) struct Reservation(u64);

impl Reservation {
    /// A memory that is made grows from 0.
    pub fn note_growth(&mut self, current: usize, desired: usize) {
        let grown = desired.saturating_sub(current) as u64;
        let more = match (is_limited(), current) {
            (true, 0) => grown.saturating_add(ROOM_TO_GROW),
            (true, _) => grown,
            (false, 0) => FULL_RESERVATION,
            (false, _) => 0,
        };
        self.0 = self.0.wrapping_add(more);
        RESERVED.fetch_add(more, Relaxed);
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        RESERVED.fetch_sub(self.0, Relaxed);
    }
}

//! The one wasmtime engine of the process, and the thread that drives its timeouts.
//!
//! Every call asks to be interrupted at the next tick, which costs it one load of a flag. Only a call that is still
//! running at that tick reads the clock, and holds a [`KeepTicking`]. With neither, the thread sleeps.

use std::{
    sync::{
        LazyLock, OnceLock,
        atomic::{AtomicBool, AtomicUsize, Ordering, fence},
    },
    thread::{self, Thread},
    time::{Duration, Instant},
};

use wasmtime::{Config, Engine};

use super::{address_space, fuel};

const TICK: Duration = Duration::from_millis(5);
/// A thread that calls plugins needs this much free stack.
const MAX_WASM_STACK: usize = 512 << 10;

/// Whether a call has begun since the last tick.
static TICK_WANTED: AtomicBool = AtomicBool::new(false);
static LONG_CALLS: AtomicUsize = AtomicUsize::new(0);

/// The clock by which steps are held to `limits.time`.
pub(crate) fn wall_clock() -> Duration {
    static FIRST_READ: LazyLock<Instant> = LazyLock::new(Instant::now);
    FIRST_READ.elapsed()
}

pub(super) struct Runtime {
    pub engine: Engine,
    ticker: Thread,
}

impl Runtime {
    /// Starts the runtime on first use.
    pub fn get() -> Result<&'static Runtime, &'static wasmtime::Error> {
        static RUNTIME: OnceLock<wasmtime::Result<Runtime>> = OnceLock::new();
        RUNTIME.get_or_init(Runtime::start).as_ref()
    }

    fn start() -> wasmtime::Result<Runtime> {
        let mut config = Config::new();
        config.consume_fuel(true).epoch_interruption(true).max_wasm_stack(MAX_WASM_STACK);
        config.operator_cost(fuel::instruction_prices());
        address_space::configure(&mut config);
        config.wasm_backtrace_max_frames(None);
        // A replay must reach the same verdicts on any processor.
        config.cranelift_nan_canonicalization(true).relaxed_simd_deterministic(true);
        let engine = Engine::new(&config)?;
        let ticked = engine.clone();
        let ticker = thread::Builder::new().name("scruple-timeouts".into()).spawn(move || tick(&ticked))?;
        Ok(Runtime { engine, ticker: ticker.thread().clone() })
    }

    /// Makes sure that a tick follows. Call it after setting a store's deadline.
    #[inline]
    pub fn want_tick(&self) {
        // The deadline was read from the epoch. That read must not move past the flag's, or it could see the very
        // tick that the flag promises.
        fence(Ordering::Acquire);
        if !TICK_WANTED.load(Ordering::SeqCst) {
            TICK_WANTED.store(true, Ordering::SeqCst);
            self.ticker.unpark();
        }
    }

    pub fn keep_ticking(&self) -> KeepTicking {
        LONG_CALLS.fetch_add(1, Ordering::SeqCst);
        self.ticker.unpark();
        KeepTicking(())
    }
}

fn tick(engine: &Engine) -> ! {
    loop {
        thread::sleep(TICK);
        let busy = TICK_WANTED.swap(false, Ordering::SeqCst);
        fence(Ordering::Release);
        engine.increment_epoch();
        if !busy && LONG_CALLS.load(Ordering::SeqCst) == 0 {
            thread::park();
        }
    }
}

/// Ticks go on until this is dropped.
pub(super) struct KeepTicking(());

impl Drop for KeepTicking {
    fn drop(&mut self) {
        LONG_CALLS.fetch_sub(1, Ordering::SeqCst);
    }
}

//! Turns signals into calls on ordinary threads.

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::{iterator::Signals, low_level::emulate_default_handler};

use super::{Failure, cannot_start, spawn};

/// From now on SIGHUP does not end the process, and is kept for [`on_each`].
pub(super) fn hangups() -> Result<Signals, Failure> {
    Signals::new([SIGHUP]).map_err(|error| cannot_start(&error))
}

/// Calls `handle` for each signal, on a thread of its own.
pub(super) fn on_each(mut signals: Signals, mut handle: impl FnMut(i32) + Send + 'static) -> Result<(), Failure> {
    spawn("signals", move || {
        for signal in signals.forever() {
            handle(signal);
        }
    })
}

/// Calls `stop`, which must not wait, at the first SIGTERM or SIGINT. A second one ends the process at once.
pub fn on_termination(stop: impl FnOnce() + Send + 'static) -> Result<(), Failure> {
    let signals = Signals::new([SIGTERM, SIGINT]).map_err(|error| cannot_start(&error))?;
    let mut stop = Some(stop);
    on_each(signals, move |signal| match stop.take() {
        Some(stop) => stop(),
        None => _ = emulate_default_handler(signal),
    })
}

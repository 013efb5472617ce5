//! Turns signals into calls on ordinary threads.

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::{iterator::Signals, low_level::emulate_default_handler};

use super::{Failure, cannot_start, spawn};

/// From now on SIGHUP does not end the process, and is kept for [`on_each`].
pub(super) fn hangups() -> Result<Signals, Failure> {
    Signals::new([SIGHUP]).map_err(|error| cannot_start(&error))
}

pub(super) fn on_each(mut signals: Signals, handle: impl FnMut(i32) + Send + 'static) -> Result<(), Failure> {
    spawn("signals", move || signals.forever().for_each(handle))
}

/// Calls `stop`, which must not wait, at the first SIGTERM or SIGINT. A second one ends the process at once.
pub fn on_termination(stop: impl FnOnce() + Send + 'static) -> Result<(), Failure> {
    let mut stop = Some(stop);
    on_each(Signals::new([SIGTERM, SIGINT]).map_err(|error| cannot_start(&error))?, move |signal| match stop.take() {
        Some(stop) => stop(),
        None => _ = emulate_default_handler(signal),
    })
}

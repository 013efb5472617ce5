//! Agent state, the gate, the scheduler and repairs. No I/O and no clock: inputs in, outputs out.

pub(crate) mod plugins;

//! What a plugin can reach: the `agent` interface, and the log. What a read costs the host is charged to the call's fuel.

use std::ops::ControlFlow;

use wasmtime::{Engine, StoreContextMut, component::Linker};

use super::{
    fuel::{self, Received},
    instance::State,
    wire,
};
use crate::{
    monitor::plugins::{AgentView, PluginPattern, RowVisitor},
    value::{Time, Value},
};

const FUEL_PER_ROW_SEEN: u64 = 20;
/// Each row that a read looks at costs one more for this much of the pattern that it is compared with.
const PATTERN_FUEL_PER_FUEL: u64 = 256;
const MAX_LOG_LINES: u32 = 32;

// A store's data must be `'static`, and the agent is borrowed for one call.
scoped_tls_hkt::scoped_thread_local!(static AGENT: for<'a> &'a (dyn AgentView + 'a));

/// Lets plugins on this thread read `agent` while `call` runs.
#[inline]
pub(super) fn lend<T>(agent: &dyn AgentView, call: impl FnOnce() -> T) -> T {
    AGENT.set(agent, call)
}

/// Fails if the step that this thread's call is for has run out of time.
pub(super) fn check_step_time() -> Result<(), String> {
    if AGENT.is_set() { AGENT.with(|agent| agent.check_time()) } else { Ok(()) }
}

pub(super) fn linker(engine: &Engine) -> wasmtime::Result<Linker<State>> {
    let mut linker = Linker::new(engine);
    let mut agent = linker.instance("scruple:plugin/agent@0.1.0")?;
    agent.func_wrap("facts", |store, (matching,): (wire::Pattern,)| {
        read(store, matching, usize::MAX, |agent, matching, visit| agent.facts(matching, visit), |args, _| args)
    })?;
    agent.func_wrap("past", |store, (matching, limit): (wire::Pattern, u32)| {
        let occurrence = |args, at: Time| wire::Occurrence { args, at: at.as_nanos() };
        read(store, matching, limit as usize, |agent, matching, visit| agent.past(matching, visit), occurrence)
    })?;
    agent.func_wrap("log", |store, (message,): (String,)| log(store, &message))?;
    Ok(linker)
}

fn read<Row>(
    mut store: StoreContextMut<'_, State>,
    matching: wire::Pattern,
    limit: usize,
    scan: impl FnOnce(&dyn AgentView, &PluginPattern, RowVisitor<'_>) -> Result<u64, String>,
    make_row: impl Fn(Vec<wire::Value>, Time) -> Row,
) -> wasmtime::Result<(Result<Vec<Row>, String>,)> {
    let pattern_fuel = matching.fuel();
    fuel::charge_call(&mut store, pattern_fuel)?;
    let mut rows = Vec::new();
    let mut room = wire::MAX_SENT_BYTES;
    let mut overflowed = false;
    let mut visit = |args: &[Value], at: Time| {
        if rows.len() < limit {
            overflowed = wire::spend_row(&mut room, args).is_none();
            if overflowed {
                return ControlFlow::Break(());
            }
            rows.push(make_row(args.iter().map(wire::Value::from).collect(), at));
        }
        if rows.len() < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let seen = if store.data().is_started && AGENT.is_set() {
        wire::pattern(matching).and_then(|matching| AGENT.with(|agent| scan(agent, &matching, &mut visit)))
    } else {
        Err("there is no agent to read at start-up".into())
    };
    let per_row = FUEL_PER_ROW_SEEN + pattern_fuel / PATTERN_FUEL_PER_FUEL;
    let bytes = (wire::MAX_SENT_BYTES - room) as u64;
    let price = seen.as_ref().map_or(0, |seen| seen.saturating_mul(per_row)).saturating_add(bytes);
    let rows = seen.and_then(|_| if overflowed { Err(wire::too_much_sent("what it read is")) } else { Ok(rows) });
    if let Err(refusal) = &rows {
        store.data_mut().call.refused_read.get_or_insert_with(|| refusal.clone());
    }
    fuel::charge(&mut store, price)?;
    Ok((rows,))
}

fn log(mut store: StoreContextMut<'_, State>, message: &str) -> wasmtime::Result<()> {
    fuel::charge_call(&mut store, message.len() as u64)?;
    log_line(store.data_mut(), message);
    Ok(())
}

/// Logs what a plugin writes to stdout or stderr, a line at a time.
#[cfg(feature = "wasi")]
pub(super) fn print(mut store: StoreContextMut<'_, State>, bytes: &[u8]) -> wasmtime::Result<()> {
    fuel::charge(&mut store, bytes.len() as u64)?;
    for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
        let printed = &mut store.data_mut().call.printed;
        let text = piece.strip_suffix(b"\n");
        // A character more than is kept, so that the cut is marked.
        let room = (wire::MAX_LINE_BYTES + 4).saturating_sub(printed.len());
        printed.extend(text.unwrap_or(piece).iter().take(room));
        if text.is_some() {
            fuel::charge(&mut store, fuel::CALL)?;
            end_printed_line(store.data_mut());
        }
    }
    Ok(())
}

#[cold]
pub(super) fn end_printed_line(state: &mut State) {
    let line = std::mem::take(&mut state.call.printed);
    if !line.trim_ascii().is_empty() {
        log_line(state, &String::from_utf8_lossy(&line));
    }
}

fn log_line(State { spec, call, .. }: &mut State, message: &str) {
    let line = call.last_log.insert(wire::one_line(message));
    call.logged_lines = call.logged_lines.saturating_add(1);
    if call.logged_lines <= MAX_LOG_LINES {
        tracing::info!(target: "scruple::plugin", plugin = %spec.name, "{line}");
    } else if call.logged_lines == MAX_LOG_LINES + 1 {
        tracing::warn!(target: "scruple::plugin", plugin = %spec.name, "dropping this call's log after {MAX_LOG_LINES} lines");
    }
}

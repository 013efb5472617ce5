//! One running copy of a component. Every entry into it goes through [`metered`], so nothing runs without limits.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use wasmtime::{
    Store, StoreContextMut, Trap, UpdateDeadline,
    component::{ResourceTableError, TypedFunc},
    format_err,
};

use super::{
    address_space,
    compile::Prepared,
    fuel, imports,
    limits::MemoryBudget,
    runtime::{KeepTicking, Runtime},
    spec::{DEFAULT_FUEL, PluginSpec},
    wire::{self, Arg, Reply},
};
use crate::value::Value;

/// The least that start-up is given, which is room for an interpreter to import its libraries.
const START_FUEL: u64 = 500_000_000;
const START_TIMEOUT: Duration = Duration::from_secs(2);
/// Handles of all kinds, which wasmtime keeps outside the instance's memory. One that is lent to a call counts again.
const MAX_HANDLES: usize = 4096;

/// What the host keeps for an instance.
pub(super) struct State {
    pub spec: Arc<PluginSpec>,
    pub call: CallState,
    /// Whether [`fuel::on_crossing`] charges for its calls of the host.
    pub is_hooked: bool,
    /// Until it is, it may read no agent.
    pub is_started: bool,
    /// Made when the plugin first needs it.
    #[cfg(feature = "wasi")]
    pub wasi: Option<Box<super::wasi::Context>>,
    runtime: &'static Runtime,
    memory: MemoryBudget,
    timeout: Duration,
    trapped: bool,
}

/// What lasts for one call.
#[derive(Default)]
pub(super) struct CallState {
    /// The first read that was refused. It fails the call, so that a plugin cannot mistake it for "no such facts".
    pub refused_read: Option<String>,
    pub logged_lines: u32,
    pub last_log: Option<String>,
    /// The line that stdout or stderr has begun.
    pub printed: Vec<u8>,
    /// The host is running because of a tick, and not because the plugin called it.
    pub is_in_tick: bool,
    has_timed_out: bool,
    /// When a tick first found the call running.
    first_tick: Option<(Instant, KeepTicking)>,
}

/// `'static` stands for any lifetime: the type is covariant.
type Export<T> = TypedFunc<(u32, &'static [Arg<'static>]), (Result<T, String>,)>;

/// A component that is instantiated and configured. It takes one call at a time, and none after it has trapped.
pub(super) struct Instance {
    store: Store<State>,
    component: wasmtime::component::Instance,
    holds: Export<wire::Verdict>,
    evaluate: Export<Vec<Vec<wire::Value>>>,
    repair: Export<Vec<wire::Effect>>,
}

impl Instance {
    /// Instantiates and configures. Limits that were lowered for calls do not apply to this.
    pub fn start(prepared: &Prepared, spec: &Arc<PluginSpec>, burned: &mut u64) -> Result<Box<Instance>, String> {
        let state = State {
            spec: spec.clone(),
            call: CallState::default(),
            is_hooked: prepared.needs_hook,
            is_started: false,
            #[cfg(feature = "wasi")]
            wasi: None,
            runtime: prepared.runtime,
            memory: MemoryBudget::new(spec.memory_bytes),
            timeout: Duration::ZERO,
            trapped: false,
        };
        let mut store = Store::new(&prepared.runtime.engine, state);
        store.limiter(|state| &mut state.memory);
        store.set_hostcall_fuel(wire::MAX_RECEIVED_BYTES);
        store.set_max_component_handles(MAX_HANDLES);
        store.epoch_deadline_callback(on_tick);
        if prepared.needs_hook {
            store.call_hook(fuel::on_crossing);
        }
        *burned = burned.saturating_add(fuel::INSTANCE);
        let (component, holds, evaluate, repair) = starting(&mut store, burned, |store| {
            let component = prepared.linked.instantiate(&mut *store)?;
            let holds = component.get_typed_func(&mut *store, prepared.holds)?;
            let evaluate = component.get_typed_func(&mut *store, prepared.evaluate)?;
            let repair = component.get_typed_func(&mut *store, prepared.repair)?;
            let configure: TypedFunc<(&str,), (Result<(), String>,)> =
                component.get_typed_func(&mut *store, prepared.configure)?;
            Ok(configure.call(store, (&spec.settings,))?.0.map(|()| (component, holds, evaluate, repair)))
        })?;
        store.data_mut().is_started = true;
        Ok(Box::new(Instance { store, component, holds, evaluate, repair }))
    }

    pub fn describe(&mut self, prepared: &Prepared) -> Result<Vec<wire::Signature>, String> {
        starting(&mut self.store, &mut 0, |store| {
            let describe: TypedFunc<(), (Vec<wire::Signature>,)> =
                self.component.get_typed_func(&mut *store, prepared.describe)?;
            Ok(Ok(describe.call(store, ())?.0))
        })
    }

    /// Runs `call`, which is one of the three methods below, under the manifest's limits.
    #[inline]
    pub fn run<T>(&mut self, burned: &mut u64, call: impl FnOnce(&mut Instance) -> Reply<T>) -> Result<T, String> {
        let PluginSpec { fuel, timeout, .. } = *self.store.data().spec;
        metered(self, |instance| &mut instance.store, (fuel, timeout), burned, call)
    }

    #[inline]
    pub fn holds(&mut self, index: u32, args: &[Arg<'_>]) -> Reply<wire::Verdict> {
        Ok(TypedFunc::call(&self.holds, &mut self.store, (index, args))?.0)
    }

    pub fn evaluate(&mut self, index: u32, args: &[Arg<'_>]) -> Reply<Vec<Vec<wire::Value>>> {
        Ok(TypedFunc::call(&self.evaluate, &mut self.store, (index, args))?.0)
    }

    pub fn repair(&mut self, index: u32, args: &[Arg<'_>]) -> Reply<Vec<wire::Effect>> {
        Ok(TypedFunc::call(&self.repair, &mut self.store, (index, args))?.0)
    }

    #[inline]
    pub fn has_trapped(&self) -> bool {
        self.store.data().trapped
    }
}

fn starting<T>(
    store: &mut Store<State>,
    burned: &mut u64,
    call: impl FnOnce(&mut Store<State>) -> Reply<T>,
) -> Result<T, String> {
    let spec = &store.data().spec;
    let limits = (spec.fuel.max(START_FUEL), spec.timeout.max(START_TIMEOUT));
    metered(store, |store| store, limits, burned, call)
}

/// Runs `call` on the `owner` of a store, with this much fuel and time.
#[inline]
fn metered<Owner, T>(
    owner: &mut Owner,
    store_of: impl Fn(&mut Owner) -> &mut Store<State>,
    (fuel, timeout): (u64, Duration),
    burned: &mut u64,
    call: impl FnOnce(&mut Owner) -> Reply<T>,
) -> Result<T, String> {
    let store = store_of(owner);
    store.set_fuel(fuel).map_err(|error| error.to_string())?;
    store.set_epoch_deadline(1);
    let state = store.data_mut();
    state.timeout = timeout;
    state.runtime.want_tick();

    let reply = call(owner);

    let store = store_of(owner);
    let counted = fuel.saturating_sub(store.get_fuel().unwrap_or(0));
    let state = store.data_mut();
    if !state.call.printed.is_empty() {
        imports::end_printed_line(state);
    }
    let CallState { refused_read, last_log, has_timed_out, .. } = std::mem::take(&mut state.call);
    *burned = burned.saturating_add(match &reply {
        Ok(Ok(_)) => counted,
        Ok(Err(message)) => counted.saturating_add(message.len() as u64),
        Err(trap) => crash_fuel(trap, has_timed_out, counted, fuel),
    });
    state.trapped |= reply.is_err();
    match (reply, refused_read) {
        (_, Some(refusal)) => Err(wire::one_line(&refusal)),
        (Ok(Ok(result)), None) => Ok(result),
        (Ok(Err(message)), None) => Err(wire::one_line(&message)),
        (Err(trap), None) => Err(explain(&trap, fuel, last_log)),
    }
}

/// What a call that crashed is charged, given that wasmtime has `counted` this much of its `fuel`.
#[cold]
fn crash_fuel(error: &wasmtime::Error, has_timed_out: bool, counted: u64, fuel: u64) -> u64 {
    // A plugin that is given fuel without end must not use up the whole step by one crash.
    let presumed = fuel.min(DEFAULT_FUEL);
    match error.downcast_ref::<Trap>() {
        // How far it got depends on the machine.
        _ if has_timed_out => presumed,
        Some(Trap::OutOfFuel | Trap::UnreachableCodeReached) => counted,
        // At any other trap, the count leaves out all that the function did since it last made a call.
        _ => counted.max(presumed),
    }
}

fn on_tick(mut store: StoreContextMut<'_, State>) -> wasmtime::Result<UpdateDeadline> {
    let State { call, runtime, timeout, .. } = store.data_mut();
    let (since, _) = call.first_tick.get_or_insert_with(|| (Instant::now(), runtime.keep_ticking()));
    let outcome = if since.elapsed() >= *timeout {
        let timeout = Value::Duration(i64::try_from(timeout.as_nanos()).unwrap_or(i64::MAX));
        Err(format!("it ran past its `timeout` of {timeout}"))
    } else {
        imports::check_step_time()
    };
    call.is_in_tick = true;
    call.has_timed_out = outcome.is_err();
    outcome.map(|()| UpdateDeadline::Continue(1)).map_err(|cause| format_err!("{cause}"))
}

#[cold]
fn explain(error: &wasmtime::Error, fuel: u64, last_log: Option<String>) -> String {
    let cause = error.root_cause().to_string();
    wire::one_line(&match (error.downcast_ref::<Trap>(), last_log) {
        (Some(Trap::OutOfFuel), _) => format!("it used up its `fuel` of {fuel}"),
        (Some(Trap::StackOverflow), _) => "it overflowed its stack".into(),
        // A guest that panics logs the reason, and then traps.
        (Some(Trap::UnreachableCodeReached), Some(line)) => format!("it trapped after logging: {line}"),
        (Some(_), _) => format!("it trapped: {}", cause.trim_start_matches("wasm trap: ")),
        // Wasmtime keeps this error's type private.
        (None, _) if cause.contains("fuel allocated for hostcalls") => {
            format!("it sent more than {} MiB at once", wire::MAX_RECEIVED_BYTES >> 20)
        }
        (None, _) if cause.contains("store handle limit exceeded") => {
            format!("it holds more than {MAX_HANDLES} handles")
        }
        (None, _) if address_space::has_run_out(error) => {
            format!("{}; {}", address_space::RAN_OUT, address_space::ADVICE)
        }
        (None, _) if error.is::<ResourceTableError>() => {
            format!("it holds too many WASI handles, or a stale one: {cause}")
        }
        (None, _) => format!("{error:#}"),
    })
}

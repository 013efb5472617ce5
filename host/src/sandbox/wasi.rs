//! WASI with nothing behind it, so that a language's usual runtime starts: no files, sockets, environment or arguments.
//!
//! Wasmtime's functions that wait do so in tokio, which would block the host, or panic inside the host's own runtime.
//! Each one that a plugin can reach is replaced here by one that returns at once. So is each whose work grows with its
//! arguments, to charge for that. The functions of files and sockets need a handle that no plugin can get.

use std::time::Duration;

use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};
use wasmtime::{
    Result, StoreContextMut,
    component::{Linker, LinkerInstance, Resource, ResourceTable, ResourceType},
    ensure,
};
use wasmtime_wasi::{
    HostMonotonicClock, HostWallClock, WasiCtx, WasiCtxView, WasiView,
    p2::{
        self, DynInputStream, DynOutputStream, DynPollable, Network, TcpSocket, UdpSocket,
        bindings::{
            random::{insecure::Host as _, random::Host as _},
            sockets::ip_name_lookup::ResolveAddressStream,
            sockets::network::{ErrorCode, IpAddressFamily},
            sync::io::streams::StreamError,
        },
    },
};

use super::{fuel, imports, instance::State};

/// The version under which wasmtime defines WASI. A component may ask for any 0.2.
const VERSION: &str = "0.2.12";
const PACKAGES: [&str; 6] = ["cli", "clocks", "filesystem", "io", "random", "sockets"];
const MAX_RESOURCES: usize = 1024;
const MAX_RANDOM_BYTES: u64 = 1 << 20;
const FUEL_PER_RANDOM_BYTE: u64 = 4;
const FUEL_PER_POLLABLE: u64 = 50;
/// How much a stream says that it takes in one write.
const WRITE_BYTES: u64 = 64 << 10;

type Store<'a> = StoreContextMut<'a, State>;
type Input = Resource<DynInputStream>;
type Output = Resource<DynOutputStream>;
type Pollable = Resource<DynPollable>;
type Streamed<T> = Result<(Result<T, StreamError>,)>;

/// What WASI keeps for one instance.
pub(super) struct Context {
    wasi: WasiCtx,
    table: ResourceTable,
}

impl Context {
    fn new() -> Box<Context> {
        let mut builder = WasiCtx::builder();
        builder.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        builder.wall_clock(Stopped).monotonic_clock(Stopped);
        builder.secure_random(Xoshiro256PlusPlus::seed_from_u64(0)).max_random_size(MAX_RANDOM_BYTES);
        builder.insecure_random(Xoshiro256PlusPlus::seed_from_u64(1)).insecure_random_seed(2);
        let mut table = ResourceTable::new();
        table.set_max_capacity(MAX_RESOURCES);
        Box::new(Context { wasi: builder.build(), table })
    }
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        let Context { wasi, table } = &mut **self.wasi.get_or_insert_with(Context::new);
        WasiCtxView { ctx: wasi, table }
    }
}

struct Stopped;

impl HostWallClock for Stopped {
    fn resolution(&self) -> Duration {
        Duration::from_nanos(1)
    }

    fn now(&self) -> Duration {
        Duration::ZERO
    }
}

impl HostMonotonicClock for Stopped {
    fn resolution(&self) -> u64 {
        1
    }

    fn now(&self) -> u64 {
        0
    }
}

/// Whether [`link`] answers for this import.
pub(super) fn offers(import: &str) -> bool {
    let package = import.strip_prefix("wasi:").and_then(|rest| rest.split_once('/'));
    package.is_some_and(|(package, interface)| PACKAGES.contains(&package) && interface.contains("@0.2."))
}

pub(super) fn link(linker: &mut Linker<State>) -> Result<()> {
    p2::add_to_linker_sync(linker)?;
    linker.allow_shadowing(true);
    never_wait(interface(linker, "io/poll")?)?;
    log_streams(interface(linker, "io/streams")?)?;
    charge_for_random_bytes(linker)?;
    interface(linker, "sockets/tcp-create-socket")?
        .func_wrap("create-tcp-socket", |_, _: (IpAddressFamily,)| denied::<TcpSocket>())?;
    interface(linker, "sockets/udp-create-socket")?
        .func_wrap("create-udp-socket", |_, _: (IpAddressFamily,)| denied::<UdpSocket>())?;
    interface(linker, "sockets/ip-name-lookup")?.func_wrap(
        "resolve-addresses",
        |mut store, (_, name): (Resource<Network>, String)| {
            fuel::charge(&mut store, name.len() as u64)?;
            denied::<ResolveAddressStream>()
        },
    )
}

fn charge_for_random_bytes(linker: &mut Linker<State>) -> Result<()> {
    fn charge(store: &mut Store<'_>, bytes: u64) -> Result<()> {
        // A request that is too large fails with a message of its own.
        if bytes > MAX_RANDOM_BYTES { Ok(()) } else { fuel::charge(store, bytes * FUEL_PER_RANDOM_BYTE) }
    }
    interface(linker, "random/random")?.func_wrap("get-random-bytes", |mut store, (bytes,): (u64,)| {
        charge(&mut store, bytes)?;
        Ok((store.data_mut().ctx().ctx.random().get_random_bytes(bytes)?,))
    })?;
    interface(linker, "random/insecure")?.func_wrap("get-insecure-random-bytes", |mut store, (bytes,): (u64,)| {
        charge(&mut store, bytes)?;
        Ok((store.data_mut().ctx().ctx.random().get_insecure_random_bytes(bytes)?,))
    })
}

fn interface<'a>(linker: &'a mut Linker<State>, name: &str) -> Result<LinkerInstance<'a, State>> {
    linker.instance(&format!("wasi:{name}@{VERSION}"))
}

fn denied<T>() -> Result<(Result<Resource<T>, ErrorCode>,)> {
    Ok((Err(ErrorCode::AccessDenied),))
}

/// Everything is ready, so a sleep ends at once.
fn never_wait(mut poll: LinkerInstance<'_, State>) -> Result<()> {
    poll.func_wrap("[method]pollable.ready", |_, _: (Pollable,)| Ok((true,)))?;
    poll.func_wrap("[method]pollable.block", |_, _: (Pollable,)| Ok(()))?;
    poll.func_wrap("poll", |mut store, (pollables,): (Vec<Pollable>,)| {
        ensure!(!pollables.is_empty(), "it polled an empty list");
        fuel::charge(&mut store, pollables.len() as u64 * FUEL_PER_POLLABLE)?;
        Ok(((0..).take(pollables.len()).collect::<Vec<u32>>(),))
    })
}

/// The only streams are stdin, which is at its end, and stdout and stderr, which go to the log.
fn log_streams(mut streams: LinkerInstance<'_, State>) -> Result<()> {
    fn ended<T>() -> Streamed<T> {
        Ok((Err(StreamError::Closed),))
    }
    fn release<T: 'static>(mut store: Store<'_>, handle: u32) -> Result<()> {
        store.data_mut().ctx().table.delete(Resource::<T>::new_own(handle))?;
        Ok(())
    }
    fn write(store: Store<'_>, (_, bytes): (Output, Vec<u8>)) -> Streamed<()> {
        imports::print(store, &bytes).map(|()| (Ok(()),))
    }
    streams.resource("input-stream", ResourceType::host::<DynInputStream>(), release::<DynInputStream>)?;
    streams.resource("output-stream", ResourceType::host::<DynOutputStream>(), release::<DynOutputStream>)?;
    for (blocking, and_flush) in [("", ""), ("blocking-", "-and-flush")] {
        let input = |name| format!("[method]input-stream.{blocking}{name}");
        let output = |name, suffix| format!("[method]output-stream.{blocking}{name}{suffix}");
        streams.func_wrap(&input("read"), |_, _: (Input, u64)| ended::<Vec<u8>>())?;
        streams.func_wrap(&input("skip"), |_, _: (Input, u64)| ended::<u64>())?;
        streams.func_wrap(&output("splice", ""), |_, _: (Output, Input, u64)| ended::<u64>())?;
        streams.func_wrap(&output("write", and_flush), write)?;
        streams.func_wrap(&output("write-zeroes", and_flush), |_, _: (Output, u64)| Streamed::Ok((Ok(()),)))?;
        streams.func_wrap(&output("flush", ""), |_, _: (Output,)| Streamed::Ok((Ok(()),)))?;
    }
    streams.func_wrap("[method]output-stream.check-write", |_, _: (Output,)| Streamed::Ok((Ok(WRITE_BYTES),)))
}

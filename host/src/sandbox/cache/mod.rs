//! Compiling takes up to half a minute, so it is done once: code is shared in memory while in use, and kept on disk.

#[cfg(unix)]
mod disk;

use std::{
    path::Path,
    sync::{Arc, Mutex, OnceLock, Weak, mpsc},
    time::{Duration, Instant},
};

use sha2::{Digest, Sha256};
use wasmtime::{Engine, Result, component::Component, format_err};

use super::address_space;

/// A compile that ends sooner is not worth a message.
const LONG_COMPILE: Duration = Duration::from_millis(500);

static IN_USE: Mutex<Vec<Weak<Code>>> = Mutex::new(Vec::new());

/// A component's bytes, with the code compiled from them. Every load of the same bytes shares one.
pub(super) struct Code {
    /// Comparing them with a file's is several times quicker than hashing it.
    pub bytes: Arc<Vec<u8>>,
    sha256: OnceLock<[u8; 32]>,
    /// Locked while it is made, so that loads in parallel compile once.
    compiled: Mutex<Option<Component>>,
}

impl Code {
    pub fn of(bytes: Arc<Vec<u8>>) -> Arc<Code> {
        let mut in_use = crate::lock(&IN_USE);
        in_use.retain(|code| code.strong_count() > 0);
        if let Some(code) = in_use.iter().filter_map(Weak::upgrade).find(|code| code.bytes == bytes) {
            return code;
        }
        let code = Arc::new(Code { bytes, sha256: OnceLock::new(), compiled: Mutex::new(None) });
        in_use.push(Arc::downgrade(&code));
        code
    }

    pub fn sha256(&self) -> &[u8; 32] {
        self.sha256.get_or_init(|| Sha256::digest(&self.bytes[..]).into())
    }

    /// The compiled component. `name` is for messages, and nothing is cached inside `policy_folder`.
    pub fn component(self: &Arc<Self>, engine: &Engine, name: &str, policy_folder: Option<&Path>) -> Result<Component> {
        let mut compiled = crate::lock(&self.compiled);
        if let Some(component) = &*compiled {
            return Ok(component.clone());
        }
        let compile = || compile(engine, self.clone(), name);
        #[cfg(unix)]
        let component = disk::load_or(engine, self.sha256(), policy_folder, compile)?;
        #[cfg(not(unix))]
        let component = compile()?;
        let _ = policy_folder;
        Ok(compiled.insert(component).clone())
    }
}

/// Compiles on threads of its own, which yield to those that make decisions.
fn compile(engine: &Engine, code: Arc<Code>, name: &str) -> Result<Component> {
    // The allocator reserves address space for each thread. Rayon takes 0 to mean one thread for each processor.
    let count = if address_space::is_limited() { 2 } else { 0 };
    let threads = rayon::ThreadPoolBuilder::new()
        .num_threads(count)
        .thread_name(|_| "scruple-compile".into())
        .start_handler(|_| lower_priority())
        // The dropped sender reports it.
        .panic_handler(drop)
        .build()?;
    let engine = engine.clone();
    let started = Instant::now();
    let (sender, receiver) = mpsc::channel();
    let megabytes = code.bytes.len() as f64 / 1e6;
    threads.spawn(move || _ = sender.send(Component::from_binary(&engine, &code.bytes)));
    tracing::debug!(target: "scruple::compile", plugin = %name, "compiling");
    if let Ok(result) = receiver.recv_timeout(LONG_COMPILE) {
        tracing::debug!(target: "scruple::compile", plugin = %name, "compiled");
        return result;
    }
    tracing::info!(target: "scruple::compile", plugin = %name, "compiling {megabytes:.1} MB");
    let component = receiver.recv().map_err(|_| format_err!("the compiler failed on it"))??;
    tracing::info!(target: "scruple::compile", plugin = %name, "compiled in {:.1}s", started.elapsed().as_secs_f64());
    Ok(component)
}

/// Only Linux gives each thread a priority of its own. Elsewhere this would lower the whole host's.
fn lower_priority() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}

pub(super) fn hex(digest: &[u8; 32]) -> String {
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}

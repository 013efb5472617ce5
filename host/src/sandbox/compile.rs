//! From a file to a component that is compiled, linked and known to have the plugin interface.

use std::{io, sync::Arc};

use wasmtime::component::{ComponentExportIndex, InstancePre};

use super::{
    ReadFile, address_space,
    cache::{self, Code},
    fuel,
    instance::State,
    link::link,
    load::Refusal,
    runtime::Runtime,
    spec::{PluginSpec, VariantSpec},
};

pub(crate) const MAX_COMPONENT_BYTES: usize = 256 << 20;
const GUEST_INTERFACE: &str = "scruple:plugin/guest@0.1.0";
const BUILD_HINT: &str = "build it for the `plugin` world of scruple:plugin@0.1.0, as the `scruple-guest` crate does";

/// All that is needed to make an instance.
pub(super) struct Prepared {
    pub runtime: &'static Runtime,
    pub code: Arc<Code>,
    pub linked: InstancePre<State>,
    /// See [`fuel::needs_hook`].
    pub needs_hook: bool,
    pub describe: ComponentExportIndex,
    pub configure: ComponentExportIndex,
    pub holds: ComponentExportIndex,
    pub evaluate: ComponentExportIndex,
    pub repair: ComponentExportIndex,
}

pub(super) fn prepare(plugin: &PluginSpec, variant: &VariantSpec, read: ReadFile<'_>) -> Result<Prepared, Refusal> {
    let bytes = read(&variant.path).and_then(|bytes| check_size(bytes.len()).map(|()| bytes)).map_err(|error| {
        if error.kind() == io::ErrorKind::OutOfMemory {
            return Refusal::out_of_address_space();
        }
        Refusal::new(format!("cannot be read: {error}"), "`path` is relative to the folder of the manifest")
    })?;
    let code = Code::of(bytes);
    if let Some(pin) = &variant.sha256 {
        check_pin(&code, pin)?;
    }
    check_header(&code.bytes)?;
    let runtime = Runtime::get()
        .map_err(|error| refuse(error, "cannot run", "plugins need a platform that wasmtime supports"))?;
    let component = code
        .component(&runtime.engine, &plugin.name, plugin.policy_folder.as_deref())
        .map_err(|error| refuse(&error, "is not a valid component", BUILD_HINT))?;
    let linked = link(&runtime.engine, &component).map_err(|error| {
        Refusal::new(format!("needs an import that the sandbox does not offer: {error:#}"), BUILD_HINT)
    })?;
    let guest = component.get_export_index(None, GUEST_INTERFACE);
    let export = |name: &str| {
        let found = guest.as_ref().and_then(|guest| component.get_export_index(Some(guest), name));
        found.ok_or_else(|| Refusal::new(format!("does not export `{name}` of {GUEST_INTERFACE}"), BUILD_HINT))
    };
    Ok(Prepared {
        runtime,
        needs_hook: fuel::needs_hook(&runtime.engine, &component, &code.bytes),
        code,
        linked,
        describe: export("describe")?,
        configure: export("configure")?,
        holds: export("holds")?,
        evaluate: export("evaluate")?,
        repair: export("repair")?,
    })
}

/// Blames `fault`, unless the error is only for lack of address space.
fn refuse(error: &wasmtime::Error, fault: &str, hint: &str) -> Refusal {
    if address_space::has_run_out(error) {
        return Refusal::out_of_address_space();
    }
    Refusal::new(format!("{fault}: {error:#}"), hint)
}

fn check_size(bytes: usize) -> io::Result<()> {
    if bytes > MAX_COMPONENT_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_COMPONENT_BYTES >> 20)));
    }
    Ok(())
}

fn check_pin(code: &Code, pin: &str) -> Result<(), Refusal> {
    let actual = cache::hex(code.sha256());
    if actual == pin {
        return Ok(());
    }
    Err(Refusal::new(
        "does not match its `sha256`",
        format!("the file's is {actual}; change the pin only if you trust this file"),
    ))
}

fn check_header(bytes: &[u8]) -> Result<(), Refusal> {
    if bytes.starts_with(b"\0asm\x01\0\0\0") {
        return Err(Refusal::new("is a core module, not a component", "wrap it with `wasm-tools component new`"));
    } else if !bytes.starts_with(b"\0asm") {
        return Err(Refusal::new("is not WebAssembly", "`path` must name the built `.wasm` file"));
    }
    Ok(())
}

//! From a file to a component that is compiled, linked and known to have the plugin interface.

use std::{fs, io::Read, path::Path};

use sha2::{Digest, Sha256};
use wasmtime::component::{Component, ComponentExportIndex, InstancePre};

use super::{Refusal, imports, instance::State, runtime::Runtime, spec::VariantSpec};

const MAX_FILE_BYTES: u64 = 256 << 20;
const GUEST_INTERFACE: &str = "scruple:plugin/guest@0.1.0";
const BUILD_HINT: &str = "build it for the `plugin` world of scruple:plugin@0.1.0, as the `scruple-guest` crate does";

/// All that is needed to make an instance.
pub(super) struct Prepared {
    pub runtime: &'static Runtime,
    pub linked: InstancePre<State>,
    pub describe: ComponentExportIndex,
    pub configure: ComponentExportIndex,
    pub holds: ComponentExportIndex,
    pub evaluate: ComponentExportIndex,
    pub repair: ComponentExportIndex,
}

pub(super) fn prepare(variant: &VariantSpec) -> Result<Prepared, Refusal> {
    let bytes = read(&variant.path).map_err(|error| {
        Refusal::new(format!("cannot be read: {error}"), "`path` is relative to the folder of the manifest")
    })?;
    if let Some(pin) = &variant.sha256 {
        check_pin(&bytes, pin)?;
    }
    let runtime = Runtime::get().map_err(|error| {
        Refusal::new(format!("cannot run: {error}"), "plugins need a platform that wasmtime supports")
    })?;
    let component = compile(runtime, &bytes)?;
    let linked =
        imports::linker(&runtime.engine).and_then(|linker| linker.instantiate_pre(&component)).map_err(|error| {
            Refusal::new(format!("needs an import that the sandbox does not offer: {error:#}"), BUILD_HINT)
        })?;
    let guest = component.get_export_index(None, GUEST_INTERFACE);
    let export = |name: &str| {
        let found = guest.as_ref().and_then(|guest| component.get_export_index(Some(guest), name));
        found.ok_or_else(|| Refusal::new(format!("does not export `{name}` of {GUEST_INTERFACE}"), BUILD_HINT))
    };
    Ok(Prepared {
        runtime,
        linked,
        describe: export("describe")?,
        configure: export("configure")?,
        holds: export("holds")?,
        evaluate: export("evaluate")?,
        repair: export("repair")?,
    })
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    // Opening a pipe would wait for ever.
    let metadata = fs::metadata(path)?;
    anyhow::ensure!(metadata.is_file(), "it is not a file");
    anyhow::ensure!(metadata.len() <= MAX_FILE_BYTES, "it is larger than {} MiB", MAX_FILE_BYTES >> 20);
    let mut bytes = Vec::new();
    fs::File::open(path)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn check_pin(bytes: &[u8], pin: &str) -> Result<(), Refusal> {
    let actual: String = Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect();
    if actual == pin {
        return Ok(());
    }
    Err(Refusal::new(
        "does not match its `sha256`",
        format!("the file's is {actual}; change the pin only if you trust this file"),
    ))
}

fn compile(runtime: &Runtime, bytes: &[u8]) -> Result<Component, Refusal> {
    if bytes.starts_with(b"\0asm\x01\0\0\0") {
        return Err(Refusal::new("is a core module, not a component", "wrap it with `wasm-tools component new`"));
    } else if !bytes.starts_with(b"\0asm") {
        return Err(Refusal::new("is not WebAssembly", "`path` must name the built `.wasm` file"));
    }
    Component::from_binary(&runtime.engine, bytes)
        .map_err(|error| Refusal::new(format!("is not a valid component: {error:#}"), BUILD_HINT))
}

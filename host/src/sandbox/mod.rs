//! Runs plugins as WebAssembly components, under limits.
//!
//! A plugin has one compiled component for each variant, and each of those a pool of instances. A call takes an
//! instance, runs it under the manifest's limits, and puts it back unless it trapped.

mod backoff;
mod cache;
mod compile;
mod describe;
mod imports;
mod instance;
mod limits;
mod link;
mod plugin;
mod pool;
mod runtime;
pub(crate) mod spec;
#[cfg(feature = "wasi")]
mod wasi;
mod wire;

use std::{io, path::Path, sync::Arc};

pub(crate) use self::compile::MAX_COMPONENT_BYTES;
pub use self::plugin::{Plugin, PluginError, PluginFunction};
use self::{
    backoff::BackOff,
    instance::Instance,
    pool::Pool,
    spec::{PluginSpec, VariantSpec},
    wire::{Arg, Reply},
};
use crate::{
    lang::{Diagnostic, PluginInfo, Signature},
    monitor::plugins::{PluginCall, PluginEffect, Plugins, Verdict},
    value::Tuple,
};

/// Gives the bytes of a component's file.
type ReadFile<'a> = &'a dyn Fn(&Path) -> io::Result<std::sync::Arc<Vec<u8>>>;

/// A policy's plugins, compiled and ready to call from any thread.
pub(crate) struct Sandbox {
    infos: Vec<PluginInfo>,
    /// By plugin, then by variant.
    variants: Vec<Vec<Variant>>,
    digests: Vec<[u8; 32]>,
}

struct Variant {
    pool: Pool,
    /// For each of the default variant's functions, where this component keeps it, and how it has been failing.
    functions: Vec<(u32, BackOff)>,
}

impl Sandbox {
    /// Compiles, starts and questions every variant of every plugin.
    pub fn load(specs: &[PluginSpec], read: ReadFile<'_>) -> Result<Sandbox, Diagnostic> {
        let (infos, variants): (_, Vec<_>) =
            specs.iter().map(|spec| load_plugin(spec, read)).collect::<Result<_, _>>()?;
        let digest = |(spec, variants): (&PluginSpec, &Vec<Variant>)| {
            spec.digest(variants.iter().map(|variant| variant.pool.prepared.code.sha256()))
        };
        Ok(Sandbox { infos, digests: specs.iter().zip(&variants).map(digest).collect(), variants })
    }

    /// For each plugin, one hash over its variants' bytes, its settings, its limits and its grants.
    pub fn digests(&self) -> &[[u8; 32]] {
        &self.digests
    }

    /// The plugins, in the order of their specs.
    pub fn infos(&self) -> &[PluginInfo] {
        &self.infos
    }

    /// Runs `export` in an instance, and turns its reply into the monitor's types with `convert`.
    #[inline]
    fn call<Raw, T>(
        &self,
        call: PluginCall<'_>,
        fuel: &mut u64,
        export: impl FnOnce(&mut Instance, u32, &[Arg<'_>]) -> Reply<Raw>,
        convert: impl FnOnce(Raw, &Signature) -> Result<T, String>,
    ) -> Result<T, String> {
        let info = &self.infos[call.plugin];
        let variant = &self.variants[call.plugin][call.variant];
        let signature = &info.functions[call.function];
        let run = || {
            let mut args = smallvec::SmallVec::<[Arg<'_>; 6]>::new();
            let mut room = wire::MAX_SENT_BYTES;
            for value in call.args {
                wire::spend(&mut room, value).ok_or_else(|| wire::too_much_sent("its arguments are"))?;
                args.push(Arg::from(value));
            }
            let (index, back_off) = &variant.functions[call.function];
            let raw = variant.pool.run(call.agent, back_off, fuel, |instance| export(instance, *index, &args))?;
            convert(raw, signature).map_err(|fault| format!("it returned a bad result: {fault}"))
        };
        run().map_err(|cause| match call.variant {
            0 => format!("plugin {}.{} failed: {cause}", info.name, signature.name),
            n => format!("plugin {}.{} (variant \"{}\") failed: {cause}", info.name, signature.name, info.variants[n]),
        })
    }
}

impl Plugins for Sandbox {
    fn holds(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Verdict, String> {
        self.call(call, fuel, Instance::holds, |verdict, _| {
            Ok(Verdict { holds: verdict.holds, reason: verdict.reason.as_deref().map(wire::one_line) })
        })
    }

    fn evaluate(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<Tuple>, String> {
        self.call(call, fuel, Instance::evaluate, |rows, signature| {
            rows.into_iter().map(|row| wire::row(row, signature.outputs)).collect()
        })
    }

    fn repair(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<PluginEffect>, String> {
        self.call(call, fuel, Instance::repair, |effects, _| effects.into_iter().map(wire::effect).collect())
    }
}

fn load_plugin(spec: &PluginSpec, read: ReadFile<'_>) -> Result<(PluginInfo, Vec<Variant>), Diagnostic> {
    let spec = Arc::new(spec.clone());
    let mut functions = None;
    let mut variants = Vec::new();
    for variant in &spec.variants {
        let loaded = load_variant(&spec, variant, read, &mut functions);
        variants.push(loaded.map_err(|refusal| refusal.about(&spec, variant))?);
    }
    let info = PluginInfo {
        name: spec.name.clone(),
        functions: functions.unwrap_or_default(),
        variants: spec.variants.iter().map(|variant| variant.name.clone()).collect(),
        reads: spec.reads.clone(),
        effects: spec.effects.clone(),
    };
    Ok((info, variants))
}

/// The first variant to load sets the `functions` that the others must offer.
fn load_variant(
    spec: &Arc<PluginSpec>,
    variant: &VariantSpec,
    read: ReadFile<'_>,
    functions: &mut Option<Vec<Signature>>,
) -> Result<Variant, Refusal> {
    let (pool, described) = Pool::start(compile::prepare(spec, variant, read)?, spec.clone()).map_err(|cause| {
        let hint = match spec.policy_folder {
            Some(_) => "check the plugin's `settings` and limits in the manifest",
            None => "give it the settings that it needs, as a JSON object (`--settings` on the command line)",
        };
        Refusal::new(format!("did not start: {cause}"), hint)
    })?;
    let offered = describe::check(described)?;
    let indexes = describe::locate(functions.get_or_insert_with(|| offered.clone()), &offered)?;
    Ok(Variant { pool, functions: indexes.into_iter().map(|index| (index, BackOff::default())).collect() })
}

/// Why a component cannot be loaded. The message continues a sentence that starts with the plugin's name.
struct Refusal {
    message: String,
    hint: String,
}

impl Refusal {
    fn new(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Refusal { message: message.into(), hint: hint.into() }
    }

    fn about(self, plugin: &PluginSpec, variant: &VariantSpec) -> Diagnostic {
        let subject = match variant.name.as_str() {
            "default" => format!("plugin `{}`", plugin.name),
            name => format!("variant \"{name}\" of plugin `{}`", plugin.name),
        };
        Diagnostic::error(wire::one_line(&format!("{subject} {}", self.message)))
            .with_hint(self.hint)
            .in_file(variant.path.display().to_string())
    }
}

#[cfg(test)]
mod tests;

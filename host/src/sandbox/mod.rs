//! Runs plugins as WebAssembly components, so that code which the host does not trust can take part in a decision.
//!
//! The monitor knows only the trait [`Plugins`], which [`Sandbox`] implements. A plugin reaches nothing but its
//! arguments, its settings, the log, and those facts and events of one agent that the manifest grants ([`imports`]).
//! WASI is there so that a language's runtime starts, but has no files, network or running clock behind it.
//!
//! Loading ([`load`]) does the slow and fallible work before any input comes. Each variant's file is checked and
//! compiled ([`compile`], through the [`cache`]), given its imports ([`link`]), started once, and asked which functions
//! it offers ([`describe`]). The rules are then checked against that answer.
//!
//! A call takes an [`instance`] from the variant's [`pool`], or starts one, so no thread waits for another's call. It
//! runs under the manifest's fuel, memory ([`limits`]) and timeout ([`runtime`]). What crosses in either direction is
//! bounded, and what comes back is checked ([`wire`]). Whatever goes wrong becomes an error of one line, which rules
//! treat like any other. An instance that trapped is dropped, and a function that keeps trapping is paused
//! ([`backoff`]). All that the host does for a plugin has a price in [`fuel`].
//!
//! [`Plugin`] is the same sandbox around one component with no policy, for tools that try a plugin out.

mod address_space;
mod backoff;
mod cache;
mod compile;
mod describe;
mod fuel;
mod imports;
mod instance;
mod limits;
mod link;
mod load;
mod plugin;
mod pool;
mod runtime;
pub(crate) mod spec;
pub(crate) mod standard;
#[cfg(feature = "wasi")]
mod wasi;
mod wire;

use std::{io, path::Path, sync::Arc};

pub(crate) use self::compile::MAX_COMPONENT_BYTES;
pub use self::plugin::{Plugin, PluginError, PluginFunction};
pub(crate) use self::runtime::wall_clock;
use self::{
    backoff::BackOff,
    fuel::Received,
    instance::Instance,
    load::load_plugin,
    pool::Pool,
    spec::PluginSpec,
    wire::{Arg, Reply},
};
use crate::{
    lang::{Diagnostic, PluginInfo, Signature},
    monitor::plugins::{PluginCall, PluginEffect, Plugins, Verdict},
    value::Tuple,
};

/// Gives the bytes of a component's file.
type ReadFile<'a> = &'a dyn Fn(&Path) -> io::Result<Arc<Vec<u8>>>;

/// A policy's plugins, compiled and ready to call from any thread.
///
/// It lives as long as its version of the policy. `infos`, `variants` and `digests` each have one entry for each plugin.
pub(crate) struct Sandbox {
    infos: Vec<PluginInfo>,
    /// By plugin, then by variant.
    variants: Vec<Vec<Variant>>,
    digests: Vec<[u8; 32]>,
}

/// One component that can stand for a plugin. Which one an agent uses is part of the state of that agent.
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
    fn call<Raw: Received, T>(
        &self,
        call: PluginCall<'_>,
        burned: &mut u64,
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
                if wire::spend(&mut room, value).is_none() {
                    *burned = burned.saturating_add(wire::MAX_SENT_BYTES as u64);
                    return Err(wire::too_much_sent("its arguments are"));
                }
                args.push(Arg::from(value));
            }
            *burned = burned.saturating_add(fuel::CALL + (wire::MAX_SENT_BYTES - room) as u64);
            let (index, back_off) = &variant.functions[call.function];
            let raw = variant.pool.run(call.agent, back_off, burned, |instance| export(instance, *index, &args))?;
            *burned = burned.saturating_add(raw.fuel());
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

#[cfg(test)]
mod tests;

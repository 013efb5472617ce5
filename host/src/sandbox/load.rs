//! Loads each variant of a plugin, and words the reason when one cannot be loaded.

use std::sync::Arc;

use super::{
    ReadFile, Variant, address_space,
    backoff::BackOff,
    compile, describe,
    pool::Pool,
    spec::{PluginSpec, VariantSpec},
    wire,
};
use crate::lang::{Diagnostic, PluginInfo, Signature};

pub(super) fn load_plugin(spec: &PluginSpec, read: ReadFile<'_>) -> Result<(PluginInfo, Vec<Variant>), Diagnostic> {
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
        standard: if let [only] = &spec.variants[..] { super::standard::name_of(&only.path) } else { None },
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
        if cause.starts_with(address_space::RAN_OUT) {
            return Refusal::out_of_address_space();
        }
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
pub(super) struct Refusal {
    pub message: String,
    hint: String,
}

impl Refusal {
    pub fn new(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Refusal { message: message.into(), hint: hint.into() }
    }

    pub fn out_of_address_space() -> Self {
        Refusal::new(format!("did not start: {}", address_space::RAN_OUT), address_space::ADVICE)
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

//! Reads `policy.toml`. A misspelt key would silently drop a limit or a pin, so every unknown key is an error.

pub(crate) mod entry;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use jiff::tz::TimeZone;

use self::entry::{Entry, Source};
use crate::{
    hint::did_you_mean,
    lang::Diagnostic,
    monitor::OnEdit,
    sandbox::{
        spec::{DEFAULT_MEMORY, Isolation, PluginSpec, VariantSpec, default_limits},
        standard,
    },
    value::{SECOND, Text, Value},
};

type Result<T> = std::result::Result<T, Diagnostic>;

#[derive(Clone, Debug)]
pub(crate) struct Manifest {
    pub name: Option<String>,
    /// File names or patterns, relative to the manifest's folder.
    pub rules: Vec<String>,
    pub deny_by_default: bool,
    pub timezone: TimeZone,
    /// In nanoseconds.
    pub default_every: i64,
    pub keep_history: usize,
    pub keep_history_bytes: usize,
    pub on_edit: OnEdit,
    /// In nanoseconds.
    pub approval_lasts: i64,
    pub constants: Vec<(Text, Value)>,
    /// The name of each fact whose rows come from a file, and that file.
    pub facts: Vec<(Text, PathBuf)>,
    pub plugins: Vec<PluginSpec>,
    pub limits: LimitSettings,
    pub audit: AuditSettings,
}

/// What the audit log keeps.
#[derive(Clone, Debug, Default)]
pub(crate) struct AuditSettings {
    /// In nanoseconds. With none, everything is kept.
    pub retain: Option<i64>,
    /// The names of fields and arguments whose values it leaves out.
    pub redact: Vec<Text>,
}

/// The `[limits]` that the manifest sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LimitSettings {
    pub facts: Option<u64>,
    pub instances: Option<u64>,
    pub history: Option<u64>,
    pub bytes: Option<u64>,
    pub agents: Option<u64>,
    pub work: Option<u64>,
    pub clock_jump: Option<u64>,
    pub time: Option<Duration>,
}

impl Default for Manifest {
    fn default() -> Self {
        Manifest {
            name: None,
            rules: vec!["*.rules".into()],
            deny_by_default: false,
            timezone: TimeZone::UTC,
            default_every: 60 * SECOND,
            keep_history: 1000,
            keep_history_bytes: 1 << 20,
            on_edit: OnEdit::Keep,
            approval_lasts: 600 * SECOND,
            constants: Vec::new(),
            facts: Vec::new(),
            plugins: Vec::new(),
            limits: LimitSettings::default(),
            audit: AuditSettings::default(),
        }
    }
}

/// Reads a manifest's `text`. Paths of plugins and facts are relative to `folder`.
pub(crate) fn parse(file_name: &str, text: &str, folder: &Path) -> Result<Manifest> {
    let source = Source { file_name, text: text.into() };
    let document = source.parse()?;
    let [policy, constants, facts, plugins, limits, audit] =
        source.root(&document).fields(["policy", "constants", "facts", "plugins", "limits", "audit"])?;
    let mut manifest = Manifest::default();
    if let Some(policy) = policy {
        read_policy(policy, &mut manifest)?;
    }
    for constant in children(constants)? {
        manifest.constants.push((constant.key().into(), constant.value()?));
    }
    for fact in children(facts)? {
        manifest.facts.push((fact.key().into(), folder.join(fact.text()?)));
    }
    for plugin in children(plugins)? {
        manifest.plugins.push(read_plugin(plugin, folder)?);
    }
    if let Some(limits) = limits {
        manifest.limits = read_limits(limits)?;
    }
    if let Some(audit) = audit {
        let [retain, redact] = audit.fields(["retain", "redact"])?;
        let retain = retain.map(Entry::nanoseconds).transpose()?;
        let redact = redact.map(Entry::texts).transpose()?;
        manifest.audit = AuditSettings { retain, redact: redact.unwrap_or_default() };
    }
    Ok(manifest)
}

fn children(table: Option<Entry<'_>>) -> Result<Vec<Entry<'_>>> {
    table.map_or(Ok(Vec::new()), Entry::children)
}

fn read_policy(table: Entry<'_>, manifest: &mut Manifest) -> Result<()> {
    let [name, rules, default, timezone, default_every, keep_history, keep_history_bytes, on_edit, approval_lasts] =
        table.fields([
            "name",
            "rules",
            "default",
            "timezone",
            "default_every",
            "keep_history",
            "keep_history_bytes",
            "on_edit",
            "approval_lasts",
        ])?;
    if let Some(name) = name {
        manifest.name = Some(name.text()?.into());
    }
    if let Some(rules) = rules {
        manifest.rules = rules.texts()?;
        if manifest.rules.is_empty() {
            return Err(rules.error("`rules` lists no files", "leave it out to load every `*.rules` file"));
        }
    }
    if let Some(default) = default {
        manifest.deny_by_default = default.choice([("allow", false), ("deny", true)])?;
    }
    if let Some(timezone) = timezone {
        manifest.timezone = read_timezone(timezone)?;
    }
    if let Some(every) = default_every {
        manifest.default_every = every.nanoseconds()?;
    }
    if let Some(on_edit) = on_edit {
        manifest.on_edit =
            on_edit.choice([("keep", OnEdit::Keep), ("force", OnEdit::Force), ("restart", OnEdit::Restart)])?;
    }
    if let Some(lasts) = approval_lasts {
        manifest.approval_lasts = lasts.nanoseconds()?;
    }
    if let Some(keep) = keep_history {
        manifest.keep_history = saturate(keep.count(0)?);
    }
    if let Some(bytes) = keep_history_bytes {
        manifest.keep_history_bytes = saturate(bytes.bytes()?);
    }
    Ok(())
}

fn read_timezone(entry: Entry<'_>) -> Result<TimeZone> {
    let name = entry.text()?;
    if name == "UTC" {
        // Spares start-up from opening the database.
        return Ok(TimeZone::UTC);
    }
    TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
        let known: Vec<String> = jiff::tz::db().available().map(|name| name.to_string()).collect();
        let hint = did_you_mean(name, known.iter().map(String::as_str));
        entry.error(
            format!("unknown time zone `{}`", name.escape_debug()),
            hint.unwrap_or_else(|| "use an IANA name such as \"Europe/Rome\"".into()),
        )
    })
}

fn read_limits(table: Entry<'_>) -> Result<LimitSettings> {
    let [counts @ .., bytes, time] =
        table.fields(["facts", "instances", "history", "agents", "work", "clock_jump", "bytes", "time"])?;
    let [facts, instances, history, agents, work, clock_jump] =
        counts.map(|limit| limit.map(|limit| limit.count(1)).transpose());
    let bytes = bytes.map(|limit| limit.bytes()).transpose();
    Ok(LimitSettings {
        facts: facts?,
        instances: instances?,
        history: history?,
        bytes: bytes?,
        agents: agents?,
        work: work?,
        clock_jump: clock_jump?,
        time: time.map(Entry::nanoseconds).transpose()?.map(|nanos| Duration::from_nanos(nanos.unsigned_abs())),
    })
}

fn read_plugin(table: Entry<'_>, folder: &Path) -> Result<PluginSpec> {
    let [path, builtin, sha256, others, reads, effects, fuel, memory, timeout, isolation, settings] =
        table.fields([
            "path",
            "builtin",
            "sha256",
            "variants",
            "reads",
            "effects",
            "fuel",
            "memory",
            "timeout",
            "isolation",
            "settings",
        ])?;
    let path = match (builtin, path) {
        (Some(builtin), None) => read_builtin(builtin)?,
        (Some(_), Some(path)) => {
            return Err(path.key_error("a plugin cannot have both `builtin` and `path`", "remove one of them"));
        }
        (None, None) if standard::path(table.key()).is_some() => {
            let hint = format!("add `builtin = \"{}\"` for the standard plugin", table.key());
            return Err(table.key_error(format!("`{}` has no `path` or `builtin`", table.key()), hint));
        }
        (None, path) => read_path(table.required("path", path)?, folder)?,
    };
    let (usual_fuel, usual_timeout) = default_limits(&path);
    let mut variants = vec![read_variant("default", path, sha256)?];
    for variant in children(others)? {
        if variant.key() == "default" {
            let hint = "`default` is the plugin's own `path`; give this one another name";
            return Err(variant.key_error("a variant cannot be called `default`", hint));
        }
        let [path, sha256] =
            if variant.is_table() { variant.fields(["path", "sha256"])? } else { [Some(variant), None] };
        variants.push(read_variant(variant.key(), read_path(variant.required("path", path)?, folder)?, sha256)?);
    }
    let isolations = [("shared", Isolation::Shared), ("call", Isolation::Call)];
    Ok(PluginSpec {
        name: table.key().into(),
        variants,
        reads: reads.map_or(Ok(Vec::new()), Entry::texts)?,
        effects: effects.map_or(Ok(Vec::new()), Entry::texts)?,
        fuel: fuel.map_or(Ok(usual_fuel), |fuel| fuel.count(1))?,
        memory_bytes: memory.map_or(Ok(DEFAULT_MEMORY), |memory| memory.bytes().map(saturate))?,
        timeout: match timeout {
            Some(timeout) => Duration::from_nanos(timeout.nanoseconds()?.unsigned_abs()),
            None => usual_timeout,
        },
        isolation: isolation.map_or(Ok(Isolation::Shared), |isolation| isolation.choice(isolations))?,
        settings: settings.map_or(Ok("{}".into()), Entry::json_object)?,
        policy_folder: Some(folder.into()),
    })
}

fn read_builtin(entry: Entry<'_>) -> Result<PathBuf> {
    let name = entry.text()?;
    standard::path(name).ok_or_else(|| {
        let names = standard::names();
        let hint = did_you_mean(name, names).unwrap_or_else(|| format!("use one of `{}`", names.join("`, `")));
        entry.error(format!("there is no standard plugin `{}`", name.escape_debug()), hint)
    })
}

fn read_path(entry: Entry<'_>, folder: &Path) -> Result<PathBuf> {
    let path = Path::new(entry.text()?);
    if standard::name_of(path).is_some() {
        return Err(entry.error("`path` must name a file", "turn a standard plugin on as in `builtin = \"shell\"`"));
    }
    Ok(folder.join(path))
}

fn read_variant(name: &str, path: PathBuf, sha256: Option<Entry<'_>>) -> Result<VariantSpec> {
    let read_pin = |pin: Entry<'_>| match pin.text()? {
        hex if hex.len() == 64 && hex.bytes().all(|byte| byte.is_ascii_hexdigit()) => Ok(hex.to_ascii_lowercase()),
        _ => Err(pin.error("`sha256` must be 64 hexadecimal digits", "`sha256sum FILE` prints them")),
    };
    Ok(VariantSpec { name: name.into(), path, sha256: sha256.map(read_pin).transpose()? })
}

fn saturate(count: u64) -> usize {
    usize::try_from(count).unwrap_or(usize::MAX)
}

#[cfg(test)]
mod tests;

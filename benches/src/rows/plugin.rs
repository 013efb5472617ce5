//! What a call of a plugin adds to a decision, against a bare wasmtime call of the same function.

use std::fs;

use anyhow::{Context, Result, anyhow};
use scruple::{Engine, Input, Policy};
use wasmtime::component::{Component, Linker};
use wasmtime::{Config, Store};

use self::bindings::{Plugin, scruple::plugin::types::Value};
use crate::players::{Player, engine, gate, scruple};
use crate::project_file;
use crate::race::{Side, race};
use crate::report::{Figure, Report, Target};
use crate::script::Script;

mod bindings {
    wasmtime::component::bindgen!({ path: "../wit", world: "plugin" });
}

const COMPONENT: &str = "tests/plugins/probe.wasm";
/// The probe's cheapest predicate, so that the guest's own work hides as little as possible.
/// It is false for "fine", and an error for a word that it does not know.
const PREDICATE: &str = "misbehave";
const FUEL: u64 = 50_000_000;
const BARE: &str = "a bare wasmtime call";
const WITH_CALL: &str = "with the call";
const WITHOUT_CALL: &str = "without the call";

fn trace(round: i64, script: &mut Script<&'static str>) {
    let is_fine = round % 1000 != 999;
    script.send(if is_fine { "fine" } else { "fail" }).expect_allowed(is_fine);
}

fn rules(condition: &str) -> String {
    format!("action say(word). rule checked deny say(Word) if {condition}.")
}

fn with_call() -> Result<Engine> {
    let folder = tempfile::tempdir()?;
    fs::copy(project_file(COMPONENT), folder.path().join("probe.wasm"))?;
    fs::write(folder.path().join("policy.toml"), format!("[plugins.probe]\npath = \"probe.wasm\"\nfuel = {FUEL}"))?;
    fs::write(folder.path().join("policy.rules"), rules(&format!("probe.{PREDICATE}(Word)")))?;
    Ok(Engine::new(Policy::load(folder.path())?))
}

/// It has fuel, but no timeout and no limit on memory.
fn bare() -> Result<Player<&'static str>> {
    let engine = wasmtime::Engine::new(Config::new().consume_fuel(true))?;
    let component = Component::from_file(&engine, project_file(COMPONENT))?;
    let mut linker = Linker::new(&engine);
    let mut store = Store::new(&engine, ());
    linker.define_unknown_imports_as_traps(&component)?;
    store.set_fuel(FUEL)?;
    let plugin = Plugin::instantiate(&mut store, &component, &linker)?;
    let guest = plugin.scruple_plugin_guest().clone();
    guest.call_configure(&mut store, "{}")?.map_err(|error| anyhow!(error))?;
    let index = guest.call_describe(&mut store)?.iter().position(|function| function.name == PREDICATE);
    let index = u32::try_from(index.context("the probe lacks the predicate")?)?;
    Ok(gate(
        |word: &str| Ok([Value::Text(word.into())]),
        move |args| {
            store.set_fuel(FUEL)?;
            Ok(Some(guest.call_holds(&mut store, index, args)?.is_ok_and(|verdict| !verdict.holds)))
        },
    ))
}

pub fn run(report: &mut Report) -> Result<()> {
    let attempt = |word: &str| Input::attempt("say", [word]);
    let costs = race(vec![
        Side::new(WITH_CALL, 1, trace, scruple(with_call()?, attempt)),
        Side::new(WITHOUT_CALL, 1, trace, scruple(engine(&rules("Word != \"fine\""))?, attempt)),
        Side::new(BARE, 1, trace, bare()?),
    ])?;
    let added = Figure::nanos(costs.of(WITH_CALL, 1)?.nanos - costs.of(WITHOUT_CALL, 1)?.nanos);
    let bare = Figure::nanos(costs.of(BARE, 1)?.nanos).of(BARE);
    report.line("Plugin call, added to a decision", added, bare, Target::Within(1.5));
    Ok(())
}

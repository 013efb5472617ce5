//! Drives one agent through the monitor, with no engine around it.

use std::fmt::Debug;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex};

use super::ask_ids::AskIds;
use super::ast::Case;
use crate::input::{Body, Input};
use crate::lang::PolicyError;
use crate::monitor::plugins::{PluginCall, PluginEffect, Plugins, Verdict};
use crate::monitor::{Agent, Intervention, Ledger, Migration, Pace, Program, Rewriting, Run, Scratch, StepContext};
use crate::output::{Kind, Output};
use crate::policy::{Bundle, Policy};
use crate::value::{Time, Tuple};

/// Each load has plugin instances of its own.
pub fn load(manifest: &str, rules: &str) -> Policy {
    try_load(manifest, rules, None).unwrap()
}

pub fn try_load(manifest: &str, rules: &str, fact_file: Option<(&str, Vec<u8>)>) -> Result<Policy, PolicyError> {
    static KEEPS_PROBE_COMPILED: LazyLock<Policy> = LazyLock::new(|| {
        load("plugins.a = { path = 'probe.wasm', variants.b = 'probe-other.wasm', timeout = '1h' }", "")
    });
    let mut files = vec![("policy.toml", manifest.as_bytes().to_vec()), ("policy.rules", rules.as_bytes().to_vec())];
    files.extend(fact_file);
    if manifest.contains(".wasm") {
        let plugins = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/plugins");
        files.extend(["probe.wasm", "probe-other.wasm"].map(|name| (name, std::fs::read(plugins.join(name)).unwrap())));
    }
    if manifest.contains("[plugins.") {
        LazyLock::force(&KEEPS_PROBE_COMPILED);
    }
    let files = files.into_iter().map(|(name, bytes)| (PathBuf::from(name), bytes.into())).collect();
    let bundle = Bundle { entry: "policy.toml".into(), rules: vec!["policy.rules".into()], files, is_sealed: true };
    Policy::from_bundle(bundle)
}

/// The inputs of a case, which all go to one agent. It never ends, so that it has more to remember.
pub fn inputs(case: &Case) -> Vec<Input> {
    let inputs = case.trace.iter().filter_map(|line| Input::from_json(&line.to_string()).ok());
    inputs.filter(|input| input.body != Body::End).collect()
}

pub fn intervention(input: &Input) -> Intervention<'static> {
    let rewriting = if input.is_rewritable { Rewriting::Promised } else { Rewriting::Unpromised };
    Intervention { rewriting, ..Intervention::default() }
}

/// All that can be seen of a step.
#[derive(Debug, Default)]
pub struct Step {
    pub outputs: Vec<Output>,
    pub calls: Vec<String>,
    pub work_left: i64,
}

impl Step {
    pub fn decision(&self) -> Option<bool> {
        self.outputs.iter().find(|output| output.is_decision).map(|output| output.kind == Kind::Allowed)
    }

    /// The outputs, without their explanations and in no order.
    pub fn verdicts(&self) -> Vec<impl Ord + Debug + use<>> {
        let verdict = |output: &Output| {
            let bindings: Vec<_> = output.bindings().map(|(_, value)| value.clone()).collect();
            let action = output.action().map(|(name, args)| (name.to_string(), args.to_value()));
            (output.time, output.kind, output.rule.clone(), output.rules().to_vec(), bindings, action)
        };
        let mut verdicts: Vec<_> = self.outputs.iter().map(verdict).collect();
        verdicts.sort();
        verdicts
    }
}

pub struct Player {
    pub policy: Policy,
    pub agent: Agent,
    pub observe: bool,
    pub explain: bool,
    ask_ids: AskIds,
}

impl Player {
    pub fn new(policy: Policy) -> Player {
        let agent = Agent::new("twin".into(), Time(0), &policy.0.program);
        Player { policy, agent, observe: false, explain: false, ask_ids: AskIds::default() }
    }

    /// `more` goes on from the manifest's `[limits]`. Those here cut short the cases that multiply their rows.
    pub fn of(case: &Case, more: &str) -> Player {
        let work = if more.contains("work") { "" } else { "work = 3_000" };
        let limits = format!("[limits]\nclock_jump = 30\nfacts = 100\nhistory = 100\n{work}\n{more}");
        let manifest = format!("{}\n{limits}", case.policy.manifest().unwrap_or_default());
        let rules = format!("{}{}", case.policy.declarations(), case.policy);
        let policy = try_load(&manifest, &rules, case.policy.fact_file()).unwrap();
        let start = case.trace.iter().find_map(|line| line.time).unwrap_or(0);
        let agent = Agent::new("twin".into(), Time(start), &policy.0.program);
        Player { policy, agent, observe: case.observe, explain: case.explain, ask_ids: AskIds::default() }
    }

    pub fn program(&self) -> &Program {
        &self.policy.0.program
    }

    pub fn image(&self) -> String {
        self.agent.to_json(self.program()).unwrap()
    }

    /// Returns whether the image was accepted.
    pub fn restore(&mut self, image: &str) -> bool {
        let restored = Agent::from_json("twin".into(), image, self.program());
        restored.ok().flatten().map(|agent| self.agent = agent).is_some()
    }

    pub fn take(&mut self, input: &Input, decided: Option<bool>) -> Step {
        self.take_on(&mut intervention(input), input, decided)
    }

    /// An input that is refused does nothing.
    pub fn take_on(&mut self, intervention: &mut Intervention<'_>, input: &Input, decided: Option<bool>) -> Step {
        let policy = &*self.policy.0;
        let mut body = input.body.clone();
        if let Body::Reply(reply) = &mut body {
            reply.ask = self.ask_ids.resolve(&reply.ask).into();
            if self.agent.must_await(&reply.ask).is_err() {
                return Step::default();
            }
        }
        let pace = Pace::of(&body, false);
        let time = input.time.unwrap_or(self.agent.clock()).max(self.agent.clock());
        let admit = if intervention.rewriting == Rewriting::Done { Program::readmit } else { Program::admit };
        let Ok(admitted) = admit(&policy.program, &mut body) else { return Step::default() };
        let plugins = Overheard { plugins: &policy.sandbox, calls: Mutex::default() };
        let context =
            StepContext { observe: self.observe, explain: self.explain, decided, ..context(&self.policy, &plugins) };
        let mut scratch = Scratch::default();
        let mut outputs = Vec::new();
        Run::new(context, &mut self.agent, &mut scratch, &mut outputs).take(admitted, time, pace, None, intervention);
        self.ask_ids.note(outputs.iter().filter_map(Output::ask));
        Step { outputs, calls: plugins.calls.into_inner().unwrap(), work_left: scratch.work_left() }
    }

    /// Moves the agent to another version as a reload does, or gives `None` if that would be refused.
    pub fn reload(&mut self, policy: Policy) -> Option<Vec<Output>> {
        let old = context(&self.policy, &self.policy.0.sandbox);
        let new = context(&policy, &policy.0.sandbox);
        let migration = Migration::new(old.program, new.program, &policy.plugins_unlike(&self.policy));
        if self.agent.obstacle(old.program, new.program, &migration).is_some() {
            return None;
        }
        let mut scratch = Scratch::default();
        let mut outputs = Vec::new();
        let now = self.agent.clock();
        let mut run = Run::new(old, &mut self.agent, &mut scratch, &mut outputs);
        run.advance(now, Pace::Live);
        run.retire(&migration);
        self.agent.migrate(old.program, new.program, &migration, &mut Ledger::default());
        Run::new(new, &mut self.agent, &mut scratch, &mut outputs).settle(&migration);
        self.policy = policy;
        Some(outputs)
    }
}

fn context<'a>(policy: &'a Policy, plugins: &'a dyn Plugins) -> StepContext<'a> {
    StepContext::plain(&policy.0.program, plugins, policy.0.version, crate::sandbox::wall_clock)
}

struct Overheard<'a> {
    plugins: &'a dyn Plugins,
    calls: Mutex<Vec<String>>,
}

impl Overheard<'_> {
    fn note<'c>(&self, call: PluginCall<'c>) -> PluginCall<'c> {
        self.calls.lock().unwrap().push(format!("{:?}", (call.plugin, call.variant, call.function, call.args)));
        call
    }
}

impl Plugins for Overheard<'_> {
    fn holds(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Verdict, String> {
        self.plugins.holds(self.note(call), fuel)
    }

    fn evaluate(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<Tuple>, String> {
        self.plugins.evaluate(self.note(call), fuel)
    }

    fn repair(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<PluginEffect>, String> {
        self.plugins.repair(self.note(call), fuel)
    }
}

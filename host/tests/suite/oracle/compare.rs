//! Runs a case through the engine's public API, and compares its outputs with the naive evaluator's.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;

use scruple::{Engine, Input, Kind, Options, Output, Policy, Time, Value, format_rules_file};

use super::ask_ids::AskIds;
use super::ast::{self, Case};
use crate::support::{folder, root};

/// The fields of an output that the language fixes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Outcome {
    pub agent: String,
    pub time: i64,
    pub kind: Kind,
    pub line: Option<u64>,
    pub rule: Option<String>,
    pub rules: Vec<String>,
    pub bindings: BTreeMap<String, Value>,
    pub action: Option<(String, Value)>,
    pub ask: Option<String>,
    pub by: Option<String>,
    pub part: Option<usize>,
    pub is_withheld: bool,
}

/// The outputs of one input, or `None` if it is refused.
pub type Reply = Option<Vec<Outcome>>;

impl From<&Output> for Outcome {
    fn from(output: &Output) -> Outcome {
        let needs_why = matches!(output.kind(), Kind::Denied | Kind::Violated | Kind::Error);
        assert!(!needs_why || output.why().is_some_and(|why| !why.is_empty()), "no `why` in {output}");
        Outcome {
            agent: output.agent().into(),
            time: output.time().as_nanos(),
            kind: output.kind(),
            line: output.line(),
            rule: output.rule().map(String::from),
            rules: output.rules().iter().map(ToString::to_string).collect(),
            bindings: output.bindings().map(|(name, value)| (name.into(), value.clone())).collect(),
            action: output.action().map(|(name, args)| (name.into(), args.to_value())),
            ask: output.ask().map(String::from),
            by: output.by().map(String::from),
            part: output.part(),
            is_withheld: output.is_withheld(),
        }
    }
}

impl Outcome {
    /// With each ask called what the naive evaluator calls it. Generated rules put an ID nowhere but in a binding.
    fn numbered(mut self, ids: &AskIds) -> Outcome {
        self.ask = self.ask.and_then(|id| ids.numbered(&id));
        for value in self.bindings.values_mut() {
            if let Value::Text(text) = value
                && let Some(name) = ids.numbered(text)
            {
                *value = name.into();
            }
        }
        self
    }
}

impl Display for Outcome {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{} at {}: {}", self.agent, Time::from_nanos(self.time), self.kind.name())?;
        if let Some((name, args)) = &self.action {
            write!(f, " {name} {args}")?;
        }
        for rule in self.rule.iter().chain(&self.rules) {
            write!(f, " {rule}")?;
        }
        for (name, value) in &self.bindings {
            write!(f, " {name}={value}")?;
        }
        for note in self.ask.iter().chain(&self.by) {
            write!(f, " ({note})")?;
        }
        if let Some(part) = self.part {
            write!(f, " (part {part})")?;
        }
        if self.is_withheld {
            write!(f, " (withheld)")?;
        }
        if let Some(line) = self.line {
            write!(f, " (line {line})")?;
        }
        Ok(())
    }
}

/// How the engine failed a case, with the details.
pub enum Failure {
    Refused(String),
    Panicked(String),
    Differed(String),
}

impl Display for Failure {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Failure::Refused(details) => write!(f, "the engine refused the policy:\n{details}"),
            Failure::Panicked(details) => write!(f, "the engine panicked: {details}"),
            Failure::Differed(details) => write!(f, "the engine differs {details}"),
        }
    }
}

/// A case with reloads has these in every other version. They decide nothing, but renumber every name and rule, and
/// change how what the rules read is stored.
const EXTRA_ITEMS: &str =
    "action unused(x). fact unheld(x). rule unused after unused(X) never: unheld(X) repair block unused(X).
    rule unused_too deny unused(X) if past Act within 2s, Act == X, past denied({name: X}) within 3 steps.\n";

/// Gives every other temporal rule a countermeasure that does nothing, so that a reload has to rebuild its state.
fn edited(policy: &ast::Policy) -> ast::Policy {
    let mut policy = policy.clone();
    for rule in policy.rules.iter_mut().step_by(2) {
        if let ast::RuleBody::Temporal(temporal) = &mut rule.body {
            let atom = ast::Atom { name: "unheld", args: vec![ast::Expr::Wildcard("_")], braces: false };
            temporal.on_violated.push(ast::Effect {
                kind: ast::EffectKind::Retract(atom),
                cond: None,
                preference: None,
            });
        }
    }
    policy
}

pub fn components() -> [(&'static str, Vec<u8>); 2] {
    ["probe.wasm", "probe-other.wasm"].map(|name| (name, fs::read(root().join("tests/plugins").join(name)).unwrap()))
}

/// Policies that are loaded at the same time share their compiled code. This one stays loaded, so no case compiles.
pub static KEEPS_PROBE_COMPILED: LazyLock<Policy> = LazyLock::new(|| {
    let manifest = "[plugins.probe]\npath = 'probe.wasm'\nvariants.other = 'probe-other.wasm'\ntimeout = '1h'";
    let mut files = vec![("policy.toml", manifest.into()), ("policy.rules", "action go.".into())];
    files.extend(components());
    Policy::load(folder(&files).path()).unwrap()
});

/// The rules as `scruple fmt` leaves them.
fn formatted(rules: String) -> Result<String, Failure> {
    let formatted = format_rules_file(folder(&[("policy.rules", &rules)]).path().join("policy.rules"));
    Ok(formatted.map_err(|error| Failure::Refused(error.to_string()))?.unwrap_or(rules))
}

fn load(policy: &ast::Policy, rules: String, declarations: String) -> Result<Policy, Failure> {
    let loaded = match policy.manifest() {
        None => Policy::parse(&format!("{declarations}{rules}")),
        Some(manifest) => {
            let mut files = vec![
                ("policy.toml", manifest.into_bytes()),
                ("policy.rules", rules.into_bytes()),
                // Items may come in any order and in any file, so here the declarations come last.
                ("vocabulary.rules", declarations.into_bytes()),
            ];
            files.extend(policy.fact_file());
            if !policy.plugins.is_empty() {
                LazyLock::force(&KEEPS_PROBE_COMPILED);
                files.extend(components());
            }
            Policy::load(folder(&files).path())
        }
    };
    loaded.map_err(|error| Failure::Refused(error.to_string()))
}

/// Verdicts may come in any order, but each agent's actions must keep theirs.
pub fn canonical(reply: &Reply) -> Reply {
    let (mut actions, mut verdicts): (Vec<_>, Vec<_>) = reply.clone()?.into_iter().partition(|o| o.action.is_some());
    actions.sort_by(|a, b| a.agent.cmp(&b.agent));
    verdicts.sort();
    Some([verdicts, actions].concat())
}

/// Both replies from a little before they first differ.
fn difference(got: &Reply, expected: &Reply) -> String {
    let shared = got.iter().flatten().zip(expected.iter().flatten()).take_while(|(a, b)| a == b).count();
    let show = |reply: &Reply| match reply {
        Some(outcomes) => outcomes.iter().skip(shared.saturating_sub(3)).take(8).map(|o| format!("  {o}\n")).collect(),
        None => "  refuses the input\n".to_string(),
    };
    format!("engine:\n{}naive evaluator:\n{}", show(got), show(expected))
}

fn run(case: &Case, expected: &[Reply]) -> Result<(), Failure> {
    let options = Options::new().observe(case.observe).explain(case.explain);
    let policy = &case.policy;
    let mut versions = vec![load(policy, policy.to_string(), policy.declarations())?];
    if case.reloads {
        // The other version is also formatted, which must change no rule.
        let rules = formatted(format!("{EXTRA_ITEMS}{}{}", policy.declarations(), edited(policy)))?;
        versions.push(load(policy, rules, String::new())?);
    }
    let mut ids = AskIds::default();
    let state = case.restarts.then(|| tempfile::tempdir().unwrap());
    let start = |policy: Policy| match &state {
        Some(state) => Engine::open(policy, options.clone(), state.path().join("state.db")).unwrap().0,
        None => Engine::with_options(policy, options.clone()),
    };
    let mut engine = start(versions[0].clone());
    for (index, expected) in expected.iter().enumerate() {
        let number = index as u64 + 1;
        if case.reloads && index % 2 == 1 && versions[0].rule_names().count() > 0 {
            let reload = engine.reload(versions[index / 2 % 2].clone()).unwrap();
            let is_edited = |name: &String| case.policy.rules.iter().step_by(2).any(|rule| rule.name == *name);
            assert!(
                reload.changed.iter().all(is_edited) && reload.outputs.is_empty(),
                "a reload before line {number} gave {reload:?}"
            );
        }
        if state.is_some() && index % 3 == 2 {
            let policy = engine.policy();
            // A reload writes snapshots, so restarts take turns between those and the journal.
            if index % 2 == 0 && policy.rule_names().count() > 0 {
                engine.reload(policy.clone()).unwrap();
            }
            drop(engine);
            engine = start(policy);
        }
        let outputs = match case.trace.get(index) {
            Some(line) => Input::from_json(&ids.json(line)).and_then(|input| engine.submit(input.line(number))),
            None if case.close => engine.close(),
            None => engine.finish(),
        };
        ids.note(outputs.iter().flatten().filter_map(Output::ask));
        let outcome = |output| Outcome::from(output).numbered(&ids);
        let got = canonical(&outputs.as_ref().ok().map(|outputs| outputs.iter().map(outcome).collect()));
        let expected = canonical(expected);
        if got != expected {
            let place = if index < case.trace.len() { format!("line {number}") } else { "the end".into() };
            let reasons: Vec<String> = match &outputs {
                Ok(outputs) => outputs.iter().filter_map(|output| output.why()).take(3).map(String::from).collect(),
                Err(error) => vec![error.to_string()],
            };
            let details = format!("at {place}\n{}the engine's reasons: {reasons:?}", difference(&got, &expected));
            return Err(Failure::Differed(details));
        }
    }
    Ok(())
}

/// Checks that the engine gives the `expected` replies.
pub fn check(case: &Case, expected: &[Reply]) -> Result<(), Failure> {
    catch_unwind(AssertUnwindSafe(|| run(case, expected)))
        .unwrap_or_else(|panic| Err(Failure::Panicked(panic.downcast_ref::<String>().cloned().unwrap_or_default())))
}

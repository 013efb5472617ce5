//! A program written against the public API of this release. It names every public item, and must always compile and pass.

use std::collections::{BTreeSet, HashSet};
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::{fs, io};

use scruple::{
    AgentState, Args, AuditLog, Cost, Decision, Declaration, Diagnostic, Engine, Found, Input, InputError,
    InputErrorKind, Kind, LogEntry, Obligation, Opened, Options, Output, Plugin, PluginError, PluginFunction, Policy,
    PolicyError, ProofStep, Record, Reload, Scenario, StateError, StateErrorKind, TestReport, Text, Time, Value,
    Watcher, format_rules_file,
};

pub type Outcome = Result<(), Box<dyn Error>>;

const RULES: &str = r#"action pay(invoice, amount).
action chase{invoice}.
event receipt(invoice).
fact frozen(invoice).
rule budget deny pay(_, N) if N > 100 because "{N} is too much".
rule frozen_invoice deny pay(I, _) if frozen(I).
rule receipt_follows after pay(I, _) eventually within 10m: receipt(I) on violated do chase{invoice: I}.
"#;

fn pay(amount: i64) -> Input {
    Input::attempt("pay", vec![Value::from("A-1"), amount.into()])
}

fn kinds(outputs: &[Output]) -> Vec<Kind> {
    outputs.iter().map(Output::kind).collect()
}

/// The traits that programs rely on. It is enough that this compiles.
const _: () = {
    const fn shared<T: Clone + Debug + Send + Sync + 'static>() {}
    const fn compared<T: Clone + Debug + PartialEq + Send + Sync>() {}
    const fn key<T: Clone + Debug + Ord + Hash + Send + Sync>() {}
    const fn error<T: Error + Clone + Send + Sync + 'static>() {}
    const fn copied<T: Copy + Debug + Eq>() {}
    const fn shown<T: Display>() {}
    const fn empty<T: Default>() {}
    const fn sent<T: Debug + Send + Sync>() {}
    let _ = (shared::<Engine>, shared::<Policy>, shared::<Options>, shared::<Decision>, shared::<Reload>);
    let _ = (shared::<Found>, shared::<Declaration>, shared::<AuditLog>, shared::<TestReport>, shared::<Scenario>);
    let _ = (compared::<Input>, compared::<Args>, compared::<Output>, compared::<AgentState>, compared::<Obligation>);
    let _ = (compared::<Cost>, compared::<ProofStep>, compared::<LogEntry>, compared::<PluginFunction>);
    let _ = (compared::<Diagnostic>, compared::<InputError>, compared::<StateError>, compared::<PluginError>);
    let _ = (key::<Value>, key::<Record>, key::<Text>, key::<Time>, key::<Kind>);
    let _ = (error::<PolicyError>, error::<InputError>, error::<StateError>, error::<PluginError>);
    let _ = (copied::<Time>, copied::<Kind>, copied::<Opened>, copied::<InputErrorKind>, copied::<StateErrorKind>);
    let _ = (shown::<Value>, shown::<Text>, shown::<Time>, shown::<Diagnostic>, shown::<AgentState>);
    let _ = (empty::<Options>, empty::<Args>, empty::<Value>, empty::<Record>, empty::<Text>, empty::<Time>);
    let _ = (empty::<Reload>, empty::<Cost>, empty::<LogEntry>, empty::<TestReport>, sent::<Plugin>, sent::<Watcher>);
    let _ = (<PolicyError as From<Diagnostic>>::from, <InputError as From<StateError>>::from);
    use InputErrorKind::*;
    let _ = [Malformed, Undeclared, Misfit, OutOfOrder, Limit, TooManyAgents, Storage];
    use StateErrorKind as State;
    let _ = [State::Io, State::Damaged, State::NewerFormat, State::InUse, State::Policy];
};

pub fn values_and_inputs() -> Outcome {
    let record = Record::from_iter([("id", "W1")]);
    let all = vec![
        Value::Null,
        Value::Bool(true),
        Value::Int(1),
        Value::Float(1.5),
        Value::Text(Text::from(String::from("a"))),
        Value::Time(Time::from_nanos(5)),
        Value::Duration(5),
        Value::Steps(3),
        Value::List(Arc::from([Value::from(1_u32), 2_i32.into(), 0.5.into(), false.into(), String::new().into()])),
        Value::Record(record.clone()),
    ];
    assert!(all.is_sorted());
    assert_eq!(Value::from_json(r#"{"id": "W1"}"#)?.field("id").and_then(Value::as_str), Some("W1"));
    assert_eq!(record.get("id"), record.iter().map(|(_, value)| value).next());
    assert_eq!(Args::from(all.clone()).values(), all);
    assert_eq!(Args::from(record.clone()).to_value(), Value::from(record));
    assert_eq!(Args::from(()).to_value(), Value::from(Vec::<Value>::new()));
    assert!(HashSet::from([Text::from("a")]).contains("a") && Text::from("ab").len() == 2);
    assert_eq!(Value::from(Text::from("a")).to_string(), "\"a\"");
    assert_eq!(Value::from(Time::from_secs(2)), Value::Time(Time::from_nanos(2_000_000_000)));
    assert!(Time::now().as_nanos() > 0);

    let input = Input::event("receipt", ["A-1"]).agent("a").id("7").at(Time::from_secs(3));
    assert_eq!((input.given_agent(), input.given_id()), (Some("a"), Some("7")));
    assert_eq!(input.given_time(), Some(Time::from_secs(3)));
    assert_eq!(Input::from_json(&input.to_string())?, input);
    assert!(input.is_privileged() && !pay(1).is_privileged());
    assert_eq!(Input::from_json("{").map_err(|error| error.kind()), Err(InputErrorKind::Malformed));
    let names: BTreeSet<&str> = Kind::ALL.iter().map(|kind| kind.name()).collect();
    use Kind::*;
    let released =
        [Allowed, Denied, Do, Violated, Restored, Satisfied, Broken, Prevented, Lapsed, Pending, Kind::Error];
    assert!(released.iter().all(|kind| names.contains(&*format!("{kind:?}").to_lowercase())));
    Ok(())
}

pub fn gates_and_obligations() -> Outcome {
    let options = Options::new().observe(false).explain(true).clock(|| Time::from_secs(0));
    let engine = Engine::with_options(Policy::parse(RULES)?, options);
    let denied: Decision = engine.attempt(pay(500).line(4))?;
    assert_eq!((denied.is_allowed(), denied.why()), (false, Some("500 is too much")));
    let output: &Output = &denied.outputs()[0];
    assert_eq!((output.kind(), output.agent(), output.line()), (Kind::Denied, "default", Some(4)));
    assert_eq!((output.is_decision(), output.id(), output.time()), (true, None, Time::from_secs(0)));
    assert_eq!((output.rules()[0].as_str(), output.why()), ("budget", denied.why()));
    assert_eq!(output.action().map(|(name, args)| (name, args.values().len())), Some(("pay", 2)));
    assert_eq!(output.version(), engine.policy().version());
    let ProofStep { rule, file, line, text, .. } = &output.proof()[0];
    assert!(rule.as_str() == "budget" && !file.is_empty() && *line == 5 && !text.is_empty());
    let mut json = String::new();
    output.write_json(&mut json);
    assert!(json.starts_with(r#"{"kind":"denied""#) && json == output.to_string());
    assert!(!engine.attempt(Input::garbled_attempt("pay", "{"))?.is_allowed());

    let allowed = engine.attempt(pay(50))?;
    assert!(allowed.is_allowed() && engine.reconsider(&allowed)?.is_allowed());
    engine.submit_into(Input::assert("frozen", ["A-1"]), &mut Vec::new())?;
    assert!(!engine.reconsider(&allowed)?.is_allowed());
    let AgentState { agent, time, facts, obligations, .. } = engine.inspect("default").ok_or("no agent")?;
    assert_eq!((vec![agent], time), (engine.agents(), Time::from_secs(0)));
    assert_eq!(facts, [(Text::from("frozen"), vec![Value::from("A-1")])]);
    let Obligation { rule, bindings, opened, deadline, is_failing, .. } = &obligations[0];
    assert_eq!((rule.as_str(), bindings.get("I"), *is_failing), ("receipt_follows", Some(&"A-1".into()), false));
    assert_eq!((*deadline, engine.next_deadline().is_some()), (Some(Time::from_secs(600)), true));
    assert!(matches!(opened, Some(Opened { line: None, time, .. }) if time.as_nanos() == 0));
    assert_eq!(kinds(&engine.tick()?), []);

    let (chased, heard) = mpsc::channel();
    engine.on_do("chase", move |_: &Engine, output: &Output| Ok(chased.send(output.rule().map(String::from))?));
    let late = engine.submit(Input::tick(Time::from_secs(601)))?;
    assert_eq!(kinds(&late), [Kind::Violated, Kind::Do]);
    assert_eq!((late[0].bindings().count(), late[0].opened()), (1, *opened));
    assert_eq!(heard.try_recv()?.as_deref(), Some("receipt_follows"));

    let answers = engine.submit_all([Input::retract("frozen", ["A-1"]), Input::assert("other", ()), pay(1)]);
    assert_eq!(answers[1].as_ref().map_err(InputError::kind).err(), Some(InputErrorKind::Undeclared));
    engine.submit(Input::event("unknown", ()))?;
    assert_eq!((engine.undeclared(), engine.unapplied()), (vec![(Text::from("unknown"), 1)], vec![]));
    assert_eq!(kinds(&engine.finish()?), [Kind::Pending]);
    assert_eq!(engine.close()?[0].kind(), Kind::Violated);
    engine.submit(Input::end().agent("other"))?;
    assert!(Engine::with_options(engine.policy(), Options::new().wall_clock()).attempt(pay(1))?.is_allowed());
    Ok(())
}

pub fn policies_and_reloads(scratch: &Path) -> Outcome {
    let file = scratch.join("pay.rules");
    fs::write(&file, RULES)?;
    fs::write(scratch.join("policy.toml"), "[policy]\nname = \"pay\"\n")?;
    let scenario =
        "[[scenario]]\nname = \"large\"\nsteps = [{ attempt = \"pay\", args = [\"A\", 500], expect = \"denied\" }]\n";
    fs::write(scratch.join("pay.test.toml"), scenario)?;
    let policy = Policy::load(scratch)?;
    assert_eq!((policy.name(), policy.timezone(), policy.rule_names().count()), ("pay", "UTC", 3));
    assert!(policy.files().any(|path: &Path| path.ends_with("pay.rules")));
    assert!(!policy.warnings().iter().any(Diagnostic::is_error));
    let chase: Declaration = policy.declaration("chase").ok_or("no declaration")?;
    assert!(chase.is_action() && chase.has_fields() && !chase.is_fact() && chase.parameters() == ["invoice"]);
    let Cost { name, file: shown, line, scans, keeps, .. } = policy.costs().remove(0);
    assert_eq!((&*name, shown.as_str(), line, scans.len() + keeps.len()), ("budget", "pay.rules", 5, 0));
    let TestReport { scenarios, unreached, .. } = policy.test()?;
    let Scenario { name, file: shown, failure, difference, .. } = &scenarios[0];
    assert!(name == "large" && shown.ends_with(".toml") && failure.is_none() && difference.is_empty());
    assert!(unreached.contains(&"receipt_follows".into()));
    assert!(format_rules_file(&file)?.is_some_and(|text: String| text.contains("rule budget")));

    let error: PolicyError = Policy::parse("action pay. rule r deny pya.").err().ok_or("a misspelling loaded")?;
    let fault: &Diagnostic = &error.diagnostics()[0];
    assert!(fault.is_error() && fault.file().is_some() && fault.render(false).contains(fault.message()));
    assert_eq!((fault.line(), fault.underlined()), (Some(1), Some("pya")));
    assert!(fault.hint().is_some_and(|hint| hint.contains("`pay`")));

    let engine = Engine::new(policy.clone());
    let (reloaded, heard) = mpsc::channel();
    let watcher = Watcher::on_request(scratch, &engine, move |engine: &Engine, found: Found| match found {
        Found::New(policy) => drop(reloaded.send(engine.reload(policy))),
        Found::Broken(error) => drop(reloaded.send(Err(error))),
        Found::Unchanged | _ => {}
    })?;
    fs::write(&file, RULES.replace("> 100", "> 200"))?;
    watcher.load_now();
    let Reload { version, previous, added, changed, removed, plugins, notes, outputs, .. } = heard.try_recv()??;
    assert_eq!((&*previous, &*version), (policy.version(), engine.policy().version()));
    assert_eq!([added, changed, removed, plugins, notes], [vec![], vec!["budget"], vec![], vec![], vec![]]);
    assert!(outputs.is_empty() && engine.attempt(pay(150))?.is_allowed());
    let started: io::Result<Watcher> = Watcher::start(scratch, &engine, |_, _| {});
    Ok(started.map(drop)?)
}

pub fn stored_state(scratch: &Path) -> Outcome {
    let path = scratch.join("state.db");
    let open = || Engine::open(Policy::parse(RULES).unwrap(), Options::new(), &path);
    let (engine, reload): (Engine, Option<Reload>) = open()?;
    assert!(reload.is_none() && engine.attempt(pay(50))?.is_allowed());
    engine.submit(Input::tick(Time::from_secs(601)))?;
    let log: AuditLog = AuditLog::open(&path)?;
    let LogEntry { number, kind, agent, time, rules, input, json, .. } = log.read(0)?.remove(0);
    assert_eq!((&*kind, agent.as_deref(), time, rules.len()), ("input", Some("default"), Time::from_secs(0), 0));
    assert!(number < log.last()? && json.contains(&input.ok_or("no input")?));
    drop((engine, log));

    let (engine, _) = open()?;
    engine.redeliver()?;
    let owed = engine.owed(0)?;
    assert_eq!(kinds(&owed), [Kind::Do]);
    engine.acknowledge(owed.iter().filter_map(Output::id))?;
    assert_eq!(engine.owed(0)?, []);
    assert!(Engine::open_in_memory(engine.policy(), Options::new())?.log().is_some());
    fs::write(scratch.join("other.db"), RULES)?;
    let refused: Option<StateError> = Engine::open(engine.policy(), Options::new(), scratch.join("other.db")).err();
    assert_eq!(refused.map(|error| error.kind()), Some(StateErrorKind::Damaged));
    Ok(())
}

/// `release` is the folder of this file.
pub fn plugins(release: &Path) -> Outcome {
    let plugin = Plugin::load(release.join("probe/probe.wasm"), r#"{"threshold": 1}"#)?;
    let PluginFunction { name, kind, inputs, outputs, doc, .. } = &plugin.functions()[0];
    assert_eq!((&**name, *kind, *inputs, *outputs), ("misbehave", "predicate", 1, 0));
    assert!(doc.starts_with("Misbehaves") && plugin.sha256().len() == 64);
    assert!(plugin.imports().iter().any(|import| import.starts_with("scruple:plugin/")));
    let args = [Value::from("goal"), "dock".into()];
    assert_ne!(
        plugin.call("has", &args, &[Input::assert("goal", ["dock"])])?,
        plugin.call("has", &args, &[Input::assert("goal", ["door"])])?
    );
    let failed: Option<PluginError> = plugin.call("misbehave", &["fail".into()], &[]).err();
    assert!(failed.is_some_and(|error| error.to_string().contains("asked to fail")));
    Ok(())
}

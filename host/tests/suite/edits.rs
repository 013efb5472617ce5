//! An edit never lifts a rule: what agents hold follows it, or the reload is refused.

mod blocks;
mod declarations;
mod preview;
mod rules;
mod types;

use std::fs;

use scruple::{Engine, Input, Options, Output, Policy, Reload};
use tempfile::TempDir;

use crate::support::{folder, root};

const FORCE: &str = "policy.on_edit = 'force'";
const NOTHING: [&str; 0] = [];

fn load(manifest: &str, rules: &str) -> Policy {
    let mut files = vec![("policy.toml", manifest.as_bytes().to_vec()), ("a.rules", rules.into())];
    if manifest.contains("probe") {
        files.push(("probe.wasm", fs::read(root().join("tests/plugins/probe.wasm")).unwrap()));
    }
    Policy::load(folder(&files).path()).unwrap_or_else(|error| panic!("{error}"))
}

/// Each output's kind and rules, with its bindings, and with its time if that is not `now`.
fn brief(outputs: &[Output], now: i64) -> Vec<String> {
    let brief = |output: &Output| {
        let mut words = vec![output.kind().name().to_owned()];
        words
            .extend(output.rule().into_iter().chain(output.rules().iter().map(|rule| rule.as_str())).map(String::from));
        words.extend(output.bindings().map(|(name, value)| format!("{name}={value}")));
        words.extend((output.time() != scruple::Time::from_secs(now)).then(|| format!("at {}", output.time())));
        words.join(" ")
    };
    outputs.iter().map(brief).collect()
}

/// An engine whose rules are edited. It is restarted before each edit, so all that it carries must be stored too.
struct Host {
    engine: Option<Engine>,
    files: TempDir,
    manifest: String,
    rules: String,
    now: i64,
    /// Of the last edit.
    notes: Vec<String>,
}

impl Host {
    fn new(rules: &str) -> Host {
        Host::with("", rules)
    }

    fn with(manifest: &str, rules: &str) -> Host {
        let files = TempDir::new().unwrap();
        let mut host =
            Host { engine: None, files, manifest: manifest.into(), rules: rules.into(), now: 0, notes: Vec::new() };
        host.start(load(manifest, rules));
        host
    }

    fn engine(&self) -> &Engine {
        self.engine.as_ref().unwrap()
    }

    fn start(&mut self, policy: Policy) {
        self.engine = None;
        self.engine = Some(Engine::open(policy, Options::new(), self.files.path().join("state.db")).unwrap().0);
    }

    /// Takes an input such as `event ban "eve", 3`, or `tick`.
    fn at(&mut self, now: i64, input: &str) -> Vec<String> {
        self.now = now;
        let mut words = input.splitn(3, ' ');
        let json = match (words.next(), words.next(), words.next().unwrap_or_default()) {
            (Some(verb), Some(name), args) if args.starts_with('{') => {
                format!(r#", "{verb}": "{name}", "args": {args}"#)
            }
            (Some(verb), Some(name), args) => format!(r#", "{verb}": "{name}", "args": [{args}]"#),
            _ => String::new(),
        };
        let input = Input::from_json(&format!(r#"{{"time": {now}{json}}}"#)).unwrap();
        brief(&self.engine().submit(input).unwrap(), now)
    }

    fn send(&mut self, input: &str) -> Vec<String> {
        self.at(self.now, input)
    }

    fn allows(&mut self, attempt: &str) -> bool {
        self.send(&format!("attempt {attempt}")).contains(&"allowed".into())
    }

    fn try_edit(&mut self, changes: &[(&str, &str)]) -> Result<Reload, String> {
        let mut rules = self.rules.clone();
        for (old, new) in changes {
            assert!(rules.contains(old), "no `{old}` in {rules}");
            rules = rules.replace(old, new);
        }
        // A reload takes a snapshot, which the restart then reads.
        let before = self.engine().policy();
        self.engine().reload(before.clone()).unwrap();
        self.start(before);
        let reload = self.engine().reload(load(&self.manifest, &rules)).map_err(|error| error.to_string())?;
        self.rules = rules;
        self.notes.clone_from(&reload.notes);
        Ok(reload)
    }

    /// Replaces some text in the rules, and gives the outputs of the reload.
    fn edit(&mut self, changes: &[(&str, &str)]) -> Vec<String> {
        brief(&self.try_edit(changes).unwrap().outputs, self.now)
    }

    /// The edit must be refused for this reason, and with a way forward.
    fn refuses(&mut self, changes: &[(&str, &str)], reason: &str) {
        let version = self.engine().policy().version().to_owned();
        let error = self.try_edit(changes).unwrap_err();
        assert!(error.contains(reason) && error.contains("or set `on_edit = \"force\"`"), "{error}");
        assert_eq!(self.engine().policy().version(), version);
    }

    fn force(&mut self, changes: &[(&str, &str)]) -> Vec<String> {
        self.manifest = format!("{FORCE}\n{}", self.manifest);
        self.edit(changes)
    }

    fn noted(&self, words: &str) {
        assert!(self.notes.iter().any(|note| note.contains(words)), "{:?}", self.notes);
    }
}

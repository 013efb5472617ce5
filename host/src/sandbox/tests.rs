//! What cannot be seen from rules: charges, bounds on reads, and calls in parallel.

use std::{path::Path, sync::Barrier, sync::LazyLock, thread};

use super::*;
use crate::{
    monitor::plugins::{AgentView, PluginPattern, RowVisitor},
    policy::manifest,
    value::{Time, Value},
};

static PROBE: LazyLock<Sandbox> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/plugins");
    let manifest = manifest::parse("policy.toml", "plugins.probe = { path = 'probe.wasm', timeout = '1m' }", &folder);
    Sandbox::load(&manifest.unwrap().plugins).unwrap()
});

/// An agent whose every read is answered by a closure.
struct Scripted<F>(F);

impl<F: Fn(RowVisitor<'_>) -> u64> AgentView for Scripted<F> {
    fn facts(&self, _: &PluginPattern, visit: RowVisitor<'_>) -> Result<u64, String> {
        Ok(self.0(visit))
    }

    fn past(&self, matching: &PluginPattern, visit: RowVisitor<'_>) -> Result<u64, String> {
        self.facts(matching, visit)
    }
}

/// Calls `probe.has`, and gives its answer with the fuel that it burned.
fn has(arg: Value, read: impl Fn(RowVisitor<'_>) -> u64) -> (Result<bool, String>, u64) {
    let function = PROBE.infos()[0].functions.iter().position(|function| &*function.name == "has").unwrap();
    let call = PluginCall { plugin: 0, variant: 0, function, args: &["role".into(), arg], agent: &Scripted(read) };
    let mut fuel = 0;
    (PROBE.holds(call, &mut fuel).map(|verdict| verdict.holds), fuel)
}

#[test]
fn rows_that_a_read_looks_at_are_charged() {
    let (answer, fuel) = has(Value::Null, |_| 0);
    assert!(answer == Ok(false) && (1..100_000).contains(&fuel), "{answer:?} {fuel}");
    assert!(has(Value::Null, |_| 100_000).1 > 2_000_000);
    let exhausted = Err("plugin probe.has failed: it used up its `fuel` of 50000000".into());
    assert_eq!(has(Value::Null, |_| u64::MAX), (exhausted, 50_000_000));
}

#[test]
fn arguments_and_reads_are_bounded() {
    let large = Value::from("x".repeat(1 << 20));
    let (answer, _) = has(vec![large.clone(); 17].into(), |_| 0);
    assert_eq!(answer.unwrap_err(), "plugin probe.has failed: its arguments are larger than 16 MiB");
    let row = [large];
    let (answer, _) = has(Value::Null, |visit| (0..).take_while(|_| visit(&row, Time(0)).is_continue()).count() as u64);
    assert_eq!(answer.unwrap_err(), "plugin probe.has failed: what it read is larger than 16 MiB");
}

#[test]
fn threads_are_inside_the_plugin_at_once_and_each_reads_its_own_agent() {
    let all_inside = Barrier::new(4);
    let read = |rows: u64, visit: RowVisitor<'_>| {
        all_inside.wait();
        (0..rows).for_each(|_| _ = visit(&[Value::Null], Time(0)));
        rows
    };
    thread::scope(|scope| {
        for rows in [0, 1, 0, 1] {
            scope.spawn(move || assert_eq!(has(Value::Null, |visit| read(rows, visit)).0, Ok(rows > 0)));
        }
    });
}

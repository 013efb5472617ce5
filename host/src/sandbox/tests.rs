//! What cannot be seen from rules: charges, bounds on reads, and calls in parallel.

use std::{path::Path, sync::Barrier, sync::LazyLock, thread, time::Duration};

use super::spec::{Isolation, VariantSpec};
use super::*;
use crate::{
    monitor::plugins::{AgentView, PluginPattern, RowVisitor},
    value::{Time, Value},
};

static PROBE: LazyLock<Sandbox> = LazyLock::new(|| {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/plugins/probe.wasm");
    let spec = PluginSpec { timeout: Duration::from_secs(60), ..PluginSpec::alone("probe".into(), path) };
    Sandbox::load(&[spec], &|path| std::fs::read(path).map(Into::into)).unwrap()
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
    let (answer, fuel) = has(Value::Null, |_| u64::MAX);
    assert_eq!(answer, exhausted);
    // Besides its own fuel, it pays for its arguments and for the instance that takes its place.
    assert!((50_000_000 + fuel::INSTANCE..51_000_000).contains(&fuel), "{fuel}");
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
        for _ in 0..rows {
            _ = visit(&[Value::Null], Time(0));
        }
        rows
    };
    thread::scope(|scope| {
        for rows in [0, 1, 0, 1] {
            scope.spawn(move || assert_eq!(has(Value::Null, |visit| read(rows, visit)).0, Ok(rows > 0)));
        }
    });
}

/// Loads `bytes` under the default spec, as `change` leaves it.
fn load_from(bytes: &[u8], change: fn(&mut PluginSpec)) -> Sandbox {
    let mut spec = PluginSpec::alone("probe".into(), "kept-elsewhere.wasm".into());
    change(&mut spec);
    Sandbox::load(&[spec], &|_| Ok(bytes.to_vec().into())).unwrap()
}

/// The probe, with a custom section that makes its bytes unlike those of any other test.
fn marked_probe(mark: u8) -> Vec<u8> {
    [&PROBE.variants[0][0].pool.prepared.code.bytes[..], &[0, 2, 1, mark]].concat()
}

#[test]
fn a_digest_follows_bytes_settings_limits_and_grants() {
    let bytes = &PROBE.variants[0][0].pool.prepared.code.bytes;
    let changes: [fn(&mut PluginSpec); 9] = [
        |_| {},
        |spec| spec.fuel = 9,
        |spec| spec.memory_bytes = 9 << 20,
        |spec| spec.timeout = Duration::from_secs(9),
        |spec| spec.isolation = Isolation::Call,
        |spec| spec.settings = r#"{"threshold":9}"#.into(),
        |spec| spec.reads.push("a".into()),
        |spec| spec.effects.push("a".into()),
        |spec| spec.variants.push(VariantSpec { name: "a".into(), path: "a.wasm".into(), sha256: None }),
    ];
    let mut digests: Vec<_> = changes.into_iter().map(|change| load_from(bytes, change).digests()[0]).collect();
    assert_eq!(digests[0], load_from(bytes, |spec| spec.fuel = 50_000_000).digests()[0]);
    digests.push(load_from(&marked_probe(b'a'), |_| {}).digests()[0]);
    assert_eq!(digests.iter().collect::<std::collections::HashSet<_>>().len(), 10);
}

#[test]
fn a_thousand_loads_share_one_compile_and_leave_nothing_behind() {
    let bytes = marked_probe(b'b');
    let mut sandbox = load_from(&bytes, |_| {});
    let first = sandbox.variants[0][0].pool.prepared.linked.component().clone();
    let code = Arc::downgrade(&sandbox.variants[0][0].pool.prepared.code);
    for _ in 0..1000 {
        sandbox = load_from(&bytes, |_| {});
    }
    assert_eq!(first.image_range(), sandbox.variants[0][0].pool.prepared.linked.component().image_range());
    drop(sandbox);
    // Another test's look-up may hold it for a moment. Ours waits for that one.
    cache::Code::of(Default::default());
    assert_eq!(code.strong_count(), 0);
}

//! Counts what the service does, and writes it in Prometheus's text format.

use std::fmt::{Display, Write};
use std::{collections::BTreeMap, sync::Arc, time::Duration};

use axum::{extract::State, http::header, response::IntoResponse};
use scruple::{Kind, Notice, Output};

use super::{reply::Reply, service::Service};

/// Clients and reloads choose names, and each costs the monitoring system a series.
const MAX_NAMES: usize = 200;
const MAX_NAME_CHARS: usize = 100;
/// In seconds.
const BUCKETS: [f64; 10] = [0.0001, 0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1.0, 10.0];

#[derive(Clone, Default)]
pub struct Metrics {
    pub reloads: u64,
    pub storage_failures: u64,
    taken: u64,
    refused: u64,
    outputs: BTreeMap<Kind, u64>,
    denials: ByName,
    violations: ByName,
    responses: BTreeMap<u16, u64>,
    /// How many responses took no longer than each of `BUCKETS`.
    within: [u64; BUCKETS.len()],
    seconds: f64,
}

#[derive(Clone, Default)]
struct ByName(BTreeMap<String, u64>);

impl ByName {
    fn add(&mut self, name: &str, count: u64) {
        let shown = |c: char| if c.is_control() { '\u{fffd}' } else { c };
        let name: String = name.chars().take(MAX_NAME_CHARS).map(shown).collect();
        let has_room = self.0.len() < MAX_NAMES || self.0.contains_key(&name);
        *self.0.entry(if has_room { name } else { "(other names)".into() }).or_default() += count;
    }
}

impl Metrics {
    pub fn count_input(&mut self, was_taken: bool) {
        if was_taken {
            self.taken += 1;
        } else {
            self.refused += 1;
        }
    }

    pub fn count_outputs(&mut self, outputs: &[Output]) {
        for output in outputs {
            *self.outputs.entry(output.kind()).or_default() += 1;
            match (output.kind(), output.rule()) {
                (Kind::Denied, _) => {
                    for rule in output.rules() {
                        self.denials.add(rule, 1);
                    }
                }
                (Kind::Violated, Some(rule)) => self.violations.add(rule, 1),
                _ => {}
            }
        }
    }

    pub fn count_response(&mut self, status: u16, took: Duration) {
        *self.responses.entry(status).or_default() += 1;
        self.seconds += took.as_secs_f64();
        for (count, bound) in self.within.iter_mut().zip(BUCKETS) {
            *count += u64::from(took.as_secs_f64() <= bound);
        }
    }
}

pub async fn scrape(State(service): State<Arc<Service>>) -> Reply {
    let text = service.blocking(|service| Ok(render(service))).await?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response())
}

fn render(service: &Service) -> String {
    let counts = service.activity.metrics().clone();
    let mut page = Page::default();
    let mut undeclared = ByName::default();
    for (name, count) in service.engine.undeclared() {
        undeclared.add(&name, count);
    }
    let kinds = Kind::ALL.iter().map(|kind| (kind.name(), counts.outputs.get(kind).unwrap_or(&0)));
    let inputs = [("taken", counts.taken), ("refused", counts.refused)];
    page.labelled("inputs_total", "Inputs that were answered", "result", inputs);
    page.labelled("outputs_total", "Outputs that were given", "kind", kinds);
    page.labelled("denials_total", "Denials, for each rule that denied", "rule", &counts.denials.0);
    page.labelled("violations_total", "Violations", "rule", &counts.violations.0);
    page.labelled("undeclared_total", "Events and actions that the policy does not declare", "name", &undeclared.0);
    page.labelled("policy_info", "The policy in force", "version", [(service.engine.policy().version(), 1)]);
    page.single("reloads_total", "Reloads that changed the policy", counts.reloads);
    let was_refused = matches!(service.live.last_reload().as_deref(), Some(Notice::ReloadRefused { .. }));
    page.single("reload_refused", "Whether the last reload was refused", u8::from(was_refused));
    page.single("storage_failures_total", "Writes that failed", counts.storage_failures);
    page.single("healthy", "Whether storage works", u8::from(service.activity.is_healthy()));
    page.single("agents", "Agents that have not ended", service.engine.agents().len());
    page.single("http_connections", "Open connections", service.connections.taken());
    page.single("http_streams", "Open streams", service.streams.taken());
    page.labelled("http_responses_total", "Responses", "status", &counts.responses);

    let name = "http_response_seconds";
    let all = counts.responses.values().sum::<u64>();
    page.head(name, "histogram", "Time from the head of a request to that of its response");
    let bounds = BUCKETS.iter().map(f64::to_string).zip(counts.within).chain([("+Inf".into(), all)]);
    page.samples(&format!("{name}_bucket"), "le", bounds);
    page.0 + &format!("scruple_{name}_sum {}\nscruple_{name}_count {all}\n", counts.seconds)
}

#[derive(Default)]
struct Page(String);

impl Page {
    fn head(&mut self, name: &str, kind: &str, help: &str) {
        _ = writeln!(self.0, "# HELP scruple_{name} {help}.\n# TYPE scruple_{name} {kind}");
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.head(name, kind_of(name), help);
        _ = writeln!(self.0, "scruple_{name} {value}");
    }

    fn labelled(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        values: impl IntoIterator<Item = (impl Display, impl Display)>,
    ) {
        self.head(name, kind_of(name), help);
        self.samples(name, label, values);
    }

    fn samples(&mut self, name: &str, label: &str, values: impl IntoIterator<Item = (impl Display, impl Display)>) {
        for (text, value) in values {
            let text = text.to_string().replace('\\', r"\\").replace('"', "\\\"");
            _ = writeln!(self.0, "scruple_{name}{{{label}=\"{text}\"}} {value}");
        }
    }
}

fn kind_of(name: &str) -> &'static str {
    if name.ends_with("_total") { "counter" } else { "gauge" }
}

//! The routes that take a body: inputs, batches and acknowledgements.

use std::sync::Arc;

use axum::body::{Body, HttpBody};
use axum::extract::{Extension, State};
use futures_util::StreamExt;
use scruple::{Input, Kind, Output};
use serde::Deserialize;
use serde_json::{json, value::RawValue};

use super::reply::{Code, Refusal, Reply, json, write_outputs};
use super::{access::Role, service::Service};

const MAX_BODY_MIB: usize = 4;
const MAX_BODY_BYTES: usize = MAX_BODY_MIB << 20;
/// Of inputs, or of ids to acknowledge.
const MAX_BATCH: usize = 1000;

pub async fn one(State(service): State<Arc<Service>>, Extension(role): Extension<Role>, body: Body) -> Reply {
    let text = read(&service, body).await?;
    service
        .blocking(move |service| submit(service, role, &[&text])?.into_iter().collect::<Result<String, _>>())
        .await
        .map(json)
}

pub async fn batch(State(service): State<Arc<Service>>, Extension(role): Extension<Role>, body: Body) -> Reply {
    let text = read(&service, body).await?;
    let work = move |service: &Service| {
        // Each stays text, because a JSON tree would round big integers and drop repeated keys.
        let elements: Vec<&RawValue> = serde_json::from_str(&text)
            .map_err(|error| Code::Malformed.because(format!("the body is not a list of inputs: {error}")))?;
        check_length(elements.len())?;
        let answers = submit(service, role, &elements.iter().map(|raw| raw.get()).collect::<Vec<_>>())?;
        let answers: Vec<_> = answers.into_iter().map(|answer| answer.unwrap_or_else(|no| no.to_json())).collect();
        Ok(json(format_args!("{{\"answers\":[{}]}}", answers.join(","))))
    };
    service.blocking(work).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Acknowledgements {
    ids: Vec<u64>,
}

pub async fn acknowledge(State(service): State<Arc<Service>>, Extension(role): Extension<Role>, body: Body) -> Reply {
    role.must_be_admin("acknowledging")?;
    let Acknowledgements { ids } = serde_json::from_str(&read(&service, body).await?)
        .map_err(|error| Code::Malformed.because(format!("the body is not {{\"ids\": [...]}}: {error}")))?;
    check_length(ids.len())?;
    let work = move |service: &Service| {
        service.engine.acknowledge(ids).inspect_err(|_| service.activity.note_storage_failure())?;
        Ok(json("{}"))
    };
    service.blocking(work).await
}

fn check_length(length: usize) -> Result<(), Refusal> {
    if length <= MAX_BATCH {
        return Ok(());
    }
    Err(Code::TooLarge.because(format!("the list has {length} elements, and the limit is {MAX_BATCH}")))
}

async fn read(service: &Service, body: Body) -> Result<String, Refusal> {
    let too_large = || Code::TooLarge.because(format!("the body is larger than {MAX_BODY_MIB} MiB"));
    if body.size_hint().lower() > MAX_BODY_BYTES as u64 {
        return Err(too_large());
    }
    let whole = async {
        let mut chunks = body.into_data_stream();
        let mut bytes = Vec::new();
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|error| Code::Malformed.because(format!("the body is broken: {error}")))?;
            if bytes.len() + chunk.len() > MAX_BODY_BYTES {
                return Err(too_large());
            }
            bytes.extend_from_slice(&chunk);
        }
        String::from_utf8(bytes).map_err(|_| Code::Malformed.because("the body is not UTF-8"))
    };
    let too_slow = |_| Code::Timeout.because(format!("the body did not come within {} s", service.timeout.as_secs()));
    tokio::time::timeout(service.timeout, whole).await.map_err(too_slow)?
}

/// Gives an answer for each text, in order.
fn submit(service: &Service, role: Role, texts: &[&str]) -> Result<Vec<Result<String, Refusal>>, Refusal> {
    let mut inputs = Vec::with_capacity(texts.len());
    let mut refusals = Vec::with_capacity(texts.len());
    for text in texts {
        match admit(text, role) {
            Ok(input) => {
                inputs.push(input);
                refusals.push(None);
            }
            Err(refusal) => refusals.push(Some(refusal)),
        }
    }
    let taken = service.live.with_engine(|engine| engine.submit_all(inputs)).ok_or_else(Refusal::stopping)?;
    let activity = &service.activity;
    activity.wake_streams();

    let mut taken = taken.into_iter();
    let mut answers = Vec::with_capacity(texts.len());
    for refusal in refusals {
        let outcome = match refusal {
            Some(refusal) => Err(refusal),
            None => taken.next().ok_or_else(Refusal::stopping)?.map_err(Refusal::from),
        };
        activity.metrics().count_input(outcome.is_ok());
        match &outcome {
            Ok(outputs) => activity.note_outputs(outputs),
            Err(refusal) if refusal.code == Code::Storage => activity.note_storage_failure(),
            Err(_) => {}
        }
        if outcome.iter().flatten().any(|output| output.ask().is_some()) {
            service.access.note_ask();
        }
        answers.push(outcome.map(|outputs| describe(&outputs)));
    }
    Ok(answers)
}

fn admit(text: &str, role: Role) -> Result<Input, Refusal> {
    let input = Input::from_json(text)?;
    if input.given_ask().is_some() {
        role.must_be_person("answering an ask")?;
    } else if input.is_privileged() {
        role.must_be_admin("an input that changes a fact, gives a time or ends an agent")?;
    }
    Ok(input)
}

/// The answer to one input: the gate's decision, if it was an attempt, and all its outputs.
fn describe(outputs: &[Output]) -> String {
    let mut answer = match outputs.iter().find(|output| output.is_decision()) {
        Some(output) if output.kind() == Kind::Allowed => "{\"allowed\":true,".into(),
        Some(output) => format!("{{\"allowed\":false,\"why\":{},", json!(output.why().unwrap_or_default())),
        None => String::from("{"),
    };
    if let Some(ask) = outputs.iter().filter(|output| output.is_decision()).find_map(Output::ask) {
        answer += &format!("\"ask\":{},", json!(ask));
    }
    answer.push_str("\"outputs\":");
    write_outputs(outputs, &mut answer);
    answer.push('}');
    answer
}

//! Dogwood's local engine, in memory, behind its own authorizer.

use anyhow::{Result, anyhow, ensure};
use dogwood_language::{Authorizer, Event, LoweredPolicySet, PolicySchema, ServiceSchema, Validator, Value};
use dogwood_local_engine::{LocalTemporalEngine, TickRate};

use super::history::Call;
use crate::players::{Player, gate};

const ACTIONS: &str = "
    entity User;
    entity Gateway;
    action login, read appliesTo { principal: User, resource: Gateway, context: { input: { user: String } } };
    action pay appliesTo { principal: User, resource: Gateway, context: { input: { user: String, amount: Long } } };";

/// The default schema pins each event to its principal. Without partitions, that only slows the engine down.
const UNPINNED_EVENTS: &str = "
    decision event <A>::request { ...inputs(A) }
    event <A>::response { ...inputs(A) }";

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// One history, as our rules have.
    Unpartitioned,
    /// One history for each principal. No rule can then see across users.
    Partitioned,
}

impl Mode {
    pub fn name(self) -> &'static str {
        match self {
            Mode::Unpartitioned => "Dogwood",
            Mode::Partitioned => "Dogwood, partitioned by user",
        }
    }
}

fn event(call: &Call, kind: &str) -> Event {
    let mut event = Event::builder(&format!("Action::{}", call.action), kind)
        .timestamp(call.time)
        .principal(&format!("User::\"{}\"", call.user))
        .resource("Gateway::\"main\"");
    let amount = call.amount.map(|amount| ("amount", Value::Int(amount)));
    for (name, value) in [("user", Value::String(call.user.clone()))].into_iter().chain(amount) {
        event = event.field("input", name, value.clone());
        if kind == "request" {
            event = event.request_context("input", name, value);
        }
    }
    event.build()
}

fn authorizer(policy: &str, mode: Mode) -> Result<Authorizer> {
    let service = match mode {
        Mode::Unpartitioned => ServiceSchema::builder().event_schema_str(UNPINNED_EVENTS).build()?,
        Mode::Partitioned => ServiceSchema::builder().build()?,
    };
    let policies = LoweredPolicySet::from_str(policy, &service, &PolicySchema::from_cedarschema_str(ACTIONS)?)?;
    if let Some(error) = Validator::new().validate(&policies).validation_errors().next() {
        return Err(anyhow!("Dogwood refuses the policy: {error:?}"));
    }
    let builder =
        Authorizer::builder(policies).temporal_engine(LocalTemporalEngine::new().with_tick_rate(TickRate::NANOS));
    Ok(if mode == Mode::Partitioned { builder.partition_temporal() } else { builder }.build()?)
}

pub fn player(policy: &str, mode: Mode) -> Result<Player<Call>> {
    let mut authorizer = authorizer(policy, mode)?;
    // Only a payment's response matters to a policy, so an allowed read is spared one.
    let prepare = |call: Call| match call.is_done {
        true => Ok((event(&call, "response"), None)),
        false => Ok((event(&call, "request"), call.amount.map(|_| event(&call, "response")))),
    };
    Ok(gate(prepare, move |(event, if_allowed)| {
        let Some(answer) = authorizer.is_authorized(event) else { return Ok(None) };
        ensure!(answer.diagnostics().errors().next().is_none(), "Dogwood failed: {:?}", answer.diagnostics());
        if let Some(response) = if_allowed.as_ref().filter(|_| answer.allowed()) {
            authorizer.is_authorized(response);
        }
        Ok(Some(answer.allowed()))
    }))
}

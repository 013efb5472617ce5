//! A gate on a role and an amount, with one rule for each action, against Cedar and Regorus.
//!
//! Each peer gets its policy sliced by action, so that it too evaluates one rule whatever their number.

use std::collections::HashMap;

use anyhow::{Context as _, Result};
use cedar_policy::{Authorizer, Context, Decision, Entities, EntityUid, PolicySet, Request, RestrictedExpression};
use regorus::{languages::rego::compiler::Compiler, rvm::vm::RegoVM};
use scruple::{Input, Record, Value};

use crate::players::{Player, SCRUPLE, engine, gate, scruple};
use crate::plot::Panel;
use crate::race::{Side, race};
use crate::report::{Report, Target, grouped};
use crate::script::{PLANT_EVERY, Script, is_planted};

const SIZES: [i64; 2] = [10, 1000];
const CEDAR: &str = "Cedar";
const REGORUS_VM: &str = "Regorus, compiled";
const REGORUS_INTERPRETER: &str = "Regorus, interpreted";
const REGO_RULE: &str = "data.gate.allow";

/// A request, or the rule that allows requests up to that amount.
struct Use {
    action: String,
    role: &'static str,
    amount: i64,
}

fn rule(number: i64) -> Use {
    let role = ["clerk", "manager", "auditor"][number as usize % 3];
    Use { action: format!("tool{number}"), role, amount: 100 + number }
}

/// Requests go to ten actions, spread through the policy. Planted ones have the wrong role or too high an amount.
fn trace(size: i64) -> impl FnMut(i64, &mut Script<Use>) {
    move |round, script| {
        let most = rule((round + round / PLANT_EVERY) % 10 * (size / 10));
        let request = match is_planted(round) {
            false => Use { amount: most.amount - round % 50, ..most },
            true if round / PLANT_EVERY % 2 == 0 => Use { role: "guest", ..most },
            true => Use { amount: most.amount + 1, ..most },
        };
        script.send(request).expect_allowed(!is_planted(round));
    }
}

fn ours(size: i64) -> Result<Player<Use>> {
    let text = |Use { action, role, amount }| {
        format!(
            "action {action}{{role, amount}}.
             rule may_use_{action} allow {action}{{role: R, amount: N}} if R == \"{role}\", N <= {amount}.\n"
        )
    };
    Ok(scruple(engine(&(0..size).map(rule).map(text).collect::<String>())?, |Use { action, role, amount }| {
        Input::attempt(action, Record::from_iter([("role", Value::from(role)), ("amount", amount.into())]))
    }))
}

/// Looks up the slice for a request's action, which is timed, and lets it decide.
fn sliced<Slice: 'static, Ready>(
    size: i64,
    slice: impl Fn(&Use) -> Result<Slice>,
    prepare: impl Fn(&Use) -> Result<Ready> + 'static,
    decide: impl Fn(&mut Slice, &Ready) -> Result<bool> + 'static,
) -> Result<Player<Use>> {
    let slices = (0..size).map(rule).map(|rule| Ok((rule.action.clone(), slice(&rule)?)));
    let mut slices = slices.collect::<Result<HashMap<_, _>>>()?;
    Ok(gate(
        move |request: Use| Ok((prepare(&request)?, request.action)),
        move |(ready, action)| decide(slices.get_mut(action).context("no such action")?, ready).map(Some),
    ))
}

fn cedar(size: i64) -> Result<Player<Use>> {
    let authorizer = Authorizer::new();
    let entities = Entities::empty();
    let user: EntityUid = r#"User::"ada""#.parse()?;
    let tool: EntityUid = r#"Tool::"main""#.parse()?;
    let action_type: cedar_policy::EntityTypeName = "Action".parse()?;
    let slice = |Use { action, role, amount }: &Use| {
        let condition = format!(r#"context.role == "{role}" && context.amount <= {amount}"#);
        Ok(format!(r#"permit (principal, action == Action::"{action}", resource) when {{ {condition} }};"#).parse()?)
    };
    let prepare = move |Use { action, role, amount }: &Use| {
        let context = Context::from_pairs([
            ("role".into(), RestrictedExpression::new_string(role.to_string())),
            ("amount".into(), RestrictedExpression::new_long(*amount)),
        ])?;
        let action = EntityUid::from_type_name_and_id(action_type.clone(), cedar_policy::EntityId::new(action));
        Ok(Request::new(user.clone(), action, tool.clone(), context, None)?)
    };
    sliced(size, slice, prepare, move |policies: &mut PolicySet, request| {
        Ok(authorizer.is_authorized(request, policies, &entities).decision() == Decision::Allow)
    })
}

fn rego(Use { role, amount, .. }: &Use) -> Result<regorus::Engine> {
    let mut engine = regorus::Engine::new();
    let rules = format!("default allow := false\nallow if {{\ninput.role == \"{role}\"\ninput.amount <= {amount}\n}}");
    engine.add_policy("gate.rego".into(), format!("package gate\n{rules}"))?;
    Ok(engine)
}

fn rego_input(Use { role, amount, .. }: &Use) -> Result<regorus::Value> {
    regorus::Value::from_json_str(&format!(r#"{{"role":"{role}","amount":{amount}}}"#))
}

fn regorus_vm(size: i64) -> Result<Player<Use>> {
    let slice = |rule: &Use| {
        let policy = rego(rule)?.compile_with_entrypoint(&REGO_RULE.into())?;
        let mut vm = RegoVM::new();
        vm.load_program(Compiler::compile_from_policy(&policy, &[REGO_RULE]).map_err(|e| anyhow::anyhow!("{e}"))?);
        Ok(vm)
    };
    sliced(size, slice, rego_input, |vm, input| {
        vm.set_input(input.clone());
        Ok(*vm.execute().map_err(|error| anyhow::anyhow!("{error}"))?.as_bool()?)
    })
}

fn regorus_interpreter(size: i64) -> Result<Player<Use>> {
    sliced(size, rego, rego_input, |engine, input| {
        engine.set_input(input.clone());
        Ok(*engine.eval_rule(REGO_RULE.into())?.as_bool()?)
    })
}

pub fn run(report: &mut Report) -> Result<()> {
    let mut sides = Vec::new();
    for size in SIZES {
        let players = [
            (SCRUPLE, ours(size)?),
            (CEDAR, cedar(size)?),
            (REGORUS_VM, regorus_vm(size)?),
            (REGORUS_INTERPRETER, regorus_interpreter(size)?),
        ];
        sides.extend(players.map(|(name, player)| Side::new(name, size, trace(size), player)));
    }
    let costs = race(sides)?;
    let workload = |size| format!("Stateless gate, {} rules", grouped(size));
    for size in SIZES {
        let vm = costs.of(REGORUS_VM, size)?;
        let interpreter = costs.of(REGORUS_INTERPRETER, size)?;
        for peer in [costs.of(CEDAR, size)?, if vm.nanos < interpreter.nanos { vm } else { interpreter }] {
            report.versus(&workload(size), costs.of(SCRUPLE, size)?, peer, Target::Faster(3.0));
        }
    }
    let [few, many] = SIZES;
    report.growth(&workload(many), costs.of(SCRUPLE, many)?, &[costs.of(SCRUPLE, few)?], 1.2);
    report.panels.push(Panel::new("Stateless gate", "rules", &costs.0));
    Ok(())
}

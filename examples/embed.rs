//! A host that asks Scruple before each of its agent's actions, and carries out the repairs that come back.
//!
//! Run it with `cargo run --example embed`.

use std::{error::Error, io, io::Write};

use scruple::{Engine, Input, Kind, Output, Policy, Time};

const RULES: &str = r#"
action pay(invoice, amount).
action chase(invoice).
event receipt(invoice).

rule hourly_budget
  deny pay(_, Amount) if Spent = sum(A for past pay(_, A) within 1h), Spent + Amount > 100
  because "{Spent} of 100 is already spent this hour".

rule receipt_follows
  after pay(Invoice, _)
  eventually within 10m: receipt(Invoice)
  on violated do chase(Invoice)
  because "no receipt came for {Invoice}".
"#;

/// Runs an agent that pays three invoices, and tells `out` what happens.
pub fn run(out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let engine = Engine::new(Policy::parse(RULES)?);
    let inputs = [
        (0, Input::attempt("pay", vec!["A-1".into(), 60.into()])),
        (1, Input::event("receipt", ["A-1"])),
        (2, Input::attempt("pay", vec!["A-2".into(), 70.into()])),
        (3, Input::attempt("pay", vec!["A-3".into(), 30.into()])),
    ];
    for (minute, input) in inputs {
        act_on(&engine.submit(input.at(Time::from_secs(minute * 60)))?, out)?;
    }
    // The engine has no clock of its own. A tick lets deadlines pass while the agent is silent.
    act_on(&engine.submit(Input::tick(Time::from_secs(3600)))?, out)?;
    Ok(())
}

fn act_on(outputs: &[Output], out: &mut impl Write) -> io::Result<()> {
    for output in outputs {
        match (output.kind(), output.action(), output.why()) {
            // Here a real host calls the tool.
            (Kind::Allowed | Kind::Do, Some((action, args)), _) => writeln!(out, "run {action} {}", args.to_value())?,
            (kind, _, Some(why)) => writeln!(out, "{}: {why}", kind.name())?,
            _ => {}
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    run(&mut io::stdout())
}

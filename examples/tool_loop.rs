//! An agent's tool-calling loop, in which every call is put to Scruple first.
//!
//! Run it with `cargo run --example tool_loop`.

use std::{error::Error, io, io::Write};

use scruple::{Engine, Input, Options, Policy};

/// Runs an agent that tries to pay three invoices, and tells `out` what happens.
pub fn run(out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let policy = Policy::parse(include_str!("pay.rules"))?;
    let engine = Engine::with_options(policy, Options::new().wall_clock());
    // A real host takes these calls from its model, and hands each reply back to it.
    for (invoice, amount) in [("A-1", 60), ("A-2", 70), ("A-3", 30)] {
        let decision = engine.attempt(Input::attempt("pay", vec![invoice.into(), amount.into()]))?;
        if decision.is_allowed() {
            writeln!(out, "paid {amount} for {invoice}")?;
            engine.submit(Input::event("receipt", [invoice]))?;
        } else {
            writeln!(out, "denied: {}", decision.why().unwrap_or_default())?;
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    run(&mut io::stdout())
}

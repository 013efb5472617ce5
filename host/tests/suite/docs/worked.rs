//! Worked examples: lines of a trace, each followed by all that it causes, after an arrow.
//!
//! `docs/language.md` explains the notation to readers. `example observe` runs as `--observe` does. `example reload`
//! carries on the page's last example under the page's last `rules`, and starts with what that reload causes.

use scruple::{Args, Engine, Input, Options, Output, Policy, Text, Time, Value};

pub const ARROW: char = '→';

/// An engine, part of the way through an example.
pub struct Example {
    engine: Engine,
    /// The time of the last input that gave one. An output shows its own only if that differs.
    time: Time,
}

impl Example {
    pub fn new(policy: Policy, observe: bool) -> Example {
        Example { engine: Engine::with_options(policy, Options::new().observe(observe)), time: Time::default() }
    }

    /// Gives the lines that a page should show for the reload.
    pub fn reload(&self, policy: Policy) -> Result<String, String> {
        let reload = self.engine.reload(policy).map_err(|error| error.to_string())?;
        Ok(reload.outputs.iter().map(|output| self.line(output)).collect())
    }

    /// Submits the inputs of a block, and gives the block as it should be.
    pub fn play(&mut self, block: &str) -> Result<String, String> {
        let mut played = String::new();
        for line in block.lines().filter(|line| !line.trim_start().starts_with([ARROW, '.'])) {
            let input = Input::from_json(line).map_err(|error| format!("{line} is no input: {error}"))?;
            self.time = input.given_time().unwrap_or(self.time);
            played += &format!("{line}\n");
            match self.engine.submit(input) {
                Ok(outputs) => played.extend(outputs.iter().map(|output| self.line(output))),
                Err(error) => played += &format!("  {ARROW} refused: {error}\n"),
            }
        }
        Ok(played)
    }

    fn line(&self, output: &Output) -> String {
        let mut line = format!("  {ARROW} ");
        if output.time() != self.time {
            line += &format!("at {}, ", output.time());
        }
        if output.agent() != "default" {
            line += &format!("agent {}, ", output.agent());
        }
        line += output.kind().name();
        let rules: Vec<_> = output.rule().into_iter().chain(output.rules().iter().map(Text::as_str)).collect();
        if let Some((name, args)) = output.action() {
            line += &format!(" {}", call(name, args));
        }
        if !rules.is_empty() {
            line += if output.action().is_some() { " by " } else { " " };
            line += &rules.join(", ");
        }
        let bindings: Vec<_> = output.bindings().map(|(name, value)| format!("{name} = {value}")).collect();
        if !bindings.is_empty() {
            line += &format!(" for {}", bindings.join(", "));
        }
        if let Some(ask) = output.ask() {
            line += &format!(" (ask {ask})");
        }
        if output.is_withheld() {
            line += " (withheld)";
        }
        if let Some(why) = output.why() {
            line += &format!(": {why}");
        }
        line + "\n"
    }
}

/// An action as a rule would write it.
fn call(name: &str, args: &Args) -> String {
    match args.values() {
        [] => name.into(),
        [record @ Value::Record(_)] => format!("{name}{record}"),
        values => format!("{name}({})", values.iter().map(Value::to_string).collect::<Vec<_>>().join(", ")),
    }
}

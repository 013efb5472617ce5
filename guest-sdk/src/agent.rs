//! Reading the agent that is being checked: through the host in a component, and from a fake in native tests.

use crate::{
    __private::bindings::scruple::plugin::agent as host,
    FromRow, IntoRow, Result, Time,
    effect::{atom, pattern},
    value::fits,
    wire::{Atom, Pattern, Value},
};

/// The agent that a call is about. Only the names among the plugin's `reads` in the manifest can be read.
#[derive(Clone, Debug)]
pub struct Agent(Option<Fake>);

#[derive(Clone, Debug, Default)]
struct Fake {
    facts: Vec<Atom>,
    /// Newest first.
    events: Vec<(Atom, Time)>,
    /// A row that could not be stored, which every read then reports.
    error: Option<String>,
}

/// A recorded event or action.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Occurrence<R> {
    /// Its arguments.
    pub args: R,
    /// When it happened.
    pub at: Time,
}

impl Agent {
    pub(crate) const HOST: Agent = Agent(None);

    /// The facts of this name that match, each as a whole row. [`Any`](crate::Any) matches any argument.
    ///
    /// # Errors
    ///
    /// If the name is not granted, or a row does not fit `R`.
    pub fn facts<R: FromRow>(&self, name: &str, matching: impl IntoRow) -> Result<Vec<R>> {
        let matching = pattern(name, matching)?;
        let rows = match self.as_fake() {
            Some(fake) => fake
                .select(fake.facts.iter().map(|fact| (fact, Time::default())), &matching)?
                .map(|row| row.args)
                .collect(),
            None => host::facts(&matching)?,
        };
        rows.into_iter().map(|row| read(name, row)).collect()
    }

    /// The newest `limit` occurrences of this event or action that match, newest first.
    ///
    /// # Errors
    ///
    /// If the name is not granted, or a row does not fit `R`.
    pub fn past<R: FromRow>(&self, name: &str, matching: impl IntoRow, limit: u32) -> Result<Vec<Occurrence<R>>> {
        let matching = pattern(name, matching)?;
        let rows = match self.as_fake() {
            Some(fake) => fake
                .select(fake.events.iter().map(|(event, at)| (event, *at)), &matching)?
                .take(limit as usize)
                .collect(),
            None => host::past(&matching, limit)?,
        };
        rows.into_iter()
            .map(|row| Ok(Occurrence { args: read(name, row.args)?, at: Time::from_nanos(row.at) }))
            .collect()
    }

    /// An agent for native tests, with no facts and no past. Every name may be read.
    pub fn fake() -> Agent {
        Agent(Some(Fake::default()))
    }

    /// Adds a fact to a fake agent.
    #[must_use]
    pub fn with_fact(self, name: &str, args: impl IntoRow) -> Agent {
        self.with(atom(name, args), |fake, fact| fake.facts.push(fact))
    }

    /// Adds an event or action to a fake agent's past.
    #[must_use]
    pub fn with_event(self, name: &str, args: impl IntoRow, at: Time) -> Agent {
        self.with(atom(name, args), |fake, event| {
            let position = fake.events.partition_point(|(_, other)| *other > at);
            fake.events.insert(position, (event, at));
        })
    }

    #[inline]
    fn as_fake(&self) -> Option<&Fake> {
        // Lets the linker drop the fake from a component.
        self.0.as_ref().filter(|_| cfg!(not(target_family = "wasm")))
    }

    fn with(self, atom: Result<Atom, String>, add: impl FnOnce(&mut Fake, Atom)) -> Agent {
        let mut fake = self.0.unwrap_or_default();
        match atom {
            Ok(atom) => add(&mut fake, atom),
            Err(error) => fake.error = Some(error),
        }
        Agent(Some(fake))
    }
}

impl Fake {
    fn select<'a>(
        &self,
        rows: impl Iterator<Item = (&'a Atom, Time)>,
        matching: &Pattern,
    ) -> Result<std::vec::IntoIter<host::Occurrence>, String> {
        self.error.clone().map_or(Ok(()), Err)?;
        let mut selected = Vec::new();
        for (Atom { name, args }, at) in rows.filter(|(atom, _)| atom.name == matching.name) {
            if args.len() < matching.args.len() {
                return Err(format!("`{name}` has {} arguments, not {}", args.len(), matching.args.len()));
            }
            if args.iter().zip(&matching.args).all(|(arg, wanted)| wanted.as_ref().is_none_or(|w| fits(arg, w))) {
                selected.push(host::Occurrence { args: args.clone(), at: at.as_nanos() });
            }
        }
        Ok(selected.into_iter())
    }
}

fn read<R: FromRow>(name: &str, row: Vec<Value>) -> Result<R> {
    R::from_values(row).map_err(|error| format!("`{name}`: {error}").into())
}

/// Writes a line to the host's log, or in a native test to standard error.
pub fn log(message: &str) {
    if cfg!(target_family = "wasm") { host::log(message) } else { eprintln!("{message}") }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Any;

    #[test]
    fn a_fake_matches_facts() {
        let agent = Agent::fake().with_fact("stock", ("water", 5)).with_fact("stock", ("oil", 2)).with_fact("idle", ());
        assert_eq!(agent.facts("stock", (Any, 2.0)), Ok(vec![("oil".to_owned(), 2)]));
        assert_eq!(agent.facts("idle", ()), Ok(vec![()]));
        assert_eq!(agent.facts::<()>("idle", Any), Err("`idle` has 0 arguments, not 1".into()));
        let paid = Agent::fake().with_fact("paid", (serde_json::json!({"to": "ann", "sum": 3}),));
        let paid_to = |to| paid.facts::<(serde_json::Value,)>("paid", (serde_json::json!({"to": to}),)).unwrap().len();
        assert_eq!((paid_to("ann"), paid_to("bob")), (1, 0));
        let misread = agent.facts::<(String, bool)>("stock", (Any, Any)).unwrap_err();
        assert_eq!(misread.to_string(), "`stock`: argument 2: invalid type: integer `5`, expected a boolean");
        assert!(agent.with_fact("stock", ("tea", u64::MAX)).facts::<()>("idle", ()).is_err());
    }

    #[test]
    fn a_fake_gives_the_newest_first() {
        let add = |agent: Agent, (n, at): (i64, i64)| agent.with_event("ping", n, Time::from_secs(at));
        let agent = [(1, 20), (2, 10), (3, 20), (4, 5)].into_iter().fold(Agent::fake(), add);
        let past = agent.past::<i64>("ping", Any, 3).unwrap();
        assert_eq!(past.iter().map(|ping| ping.args).collect::<Vec<_>>(), [3, 1, 2]);
        assert_eq!(past[2].at, Time::from_secs(10));
    }
}

//! What a host tells the engine.

use crate::value::{Record, Text, Time, Tuple, Value};

pub(crate) static DEFAULT_AGENT: Text = Text::literal("default");

/// The arguments of an action, event or fact: a list of values, or one record.
///
/// Make one from `()`, an array or `Vec` of values, or a [`Record`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Args {
    pub(crate) values: Tuple,
    /// The one value is a record that shows as an object, not as a list that holds one.
    pub(crate) named: bool,
}

impl Args {
    /// The arguments in order. A record is one argument.
    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// The arguments as JSON shows them: a record if they were given as one, and otherwise a list.
    pub fn to_value(&self) -> Value {
        match self.record() {
            Some(record) => record.clone(),
            None => Value::List(self.values().into()),
        }
    }

    /// The one argument, if the arguments were given as a record.
    #[inline]
    pub(crate) fn record(&self) -> Option<&Value> {
        match self.values() {
            [record] if self.named => Some(record),
            _ => None,
        }
    }
}

impl From<()> for Args {
    fn from((): ()) -> Self {
        Args::default()
    }
}

impl From<Record> for Args {
    fn from(record: Record) -> Self {
        Args { named: true, ..Args::from([record]) }
    }
}

impl<V: Into<Value>, const N: usize> From<[V; N]> for Args {
    fn from(values: [V; N]) -> Self {
        Args { values: values.into_iter().map(Into::into).collect(), named: false }
    }
}

impl From<Vec<Value>> for Args {
    fn from(values: Vec<Value>) -> Self {
        Args { values: values.into_iter().collect(), named: false }
    }
}

/// Where a declared argument is among [`Args`].
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Place {
    Column(usize),
    /// A field of the one record.
    Field(Text),
}

impl Args {
    pub(crate) fn get(&self, place: &Place) -> Option<&Value> {
        match (place, self.values()) {
            (Place::Column(column), values) => values.get(*column),
            (Place::Field(name), [Value::Record(record)]) => record.find(name),
            (Place::Field(_), _) => None,
        }
    }

    /// It does nothing to arguments of another shape.
    pub(crate) fn set(&mut self, place: &Place, value: Value) {
        match (place, &mut self.values[..]) {
            (Place::Column(column), values) if *column < values.len() => {
                self.named &= matches!(value, Value::Record(_));
                values[*column] = value;
            }
            (Place::Field(name), [Value::Record(record)]) => {
                let others = record.iter().filter(|(other, _)| *other != name);
                let others = others.map(|(other, value)| (other.clone(), value.clone()));
                *record = others.chain([(name.clone(), value)]).collect();
            }
            _ => {}
        }
    }

    /// Puts what `replace` gives in place of each argument, or of each field if they are one record.
    pub(crate) fn replace_each(&mut self, replace: impl Fn(&Value) -> Value) {
        match &mut self.values[..] {
            [Value::Record(record)] if self.named => {
                *record = record.iter().map(|(name, value)| (name.clone(), replace(value))).collect();
            }
            values => {
                for value in values {
                    *value = replace(value);
                }
            }
        }
    }
}

/// A name with its arguments.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Atom {
    pub name: Text,
    pub args: Args,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verb {
    Event,
    Assert,
    Retract,
}

/// What one [part](Input::parts) of an input does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum InputKind {
    /// It asks to take an action.
    Attempt,
    /// It reports an event.
    Event,
    /// It asserts a fact.
    Assert,
    /// It retracts a fact.
    Retract,
}

impl InputKind {
    /// The key that has the part's name in JSON.
    pub fn name(self) -> &'static str {
        match self {
            InputKind::Attempt => "attempt",
            InputKind::Event => "event",
            InputKind::Assert => "assert",
            InputKind::Retract => "retract",
        }
    }
}

impl From<Verb> for InputKind {
    fn from(verb: Verb) -> InputKind {
        match verb {
            Verb::Event => InputKind::Event,
            Verb::Assert => InputKind::Assert,
            Verb::Retract => InputKind::Retract,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Body {
    Attempt(Atom),
    One(Verb, Atom),
    All(Vec<(Verb, Atom)>),
    Tick,
    End,
    Reply(Box<Reply>),
}

/// A person's answer to an ask.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Reply {
    pub ask: Text,
    pub approves: bool,
    pub by: Option<Text>,
}

impl Reply {
    /// The key that has the ask's ID in JSON.
    pub fn key(&self) -> &'static str {
        if self.approves { "approve" } else { "refuse" }
    }
}

/// One thing that happened to an agent, or a tick of the clock.
///
/// Its JSON is a line of a trace. [`from_json`](Input::from_json) reads that and `to_string` writes it, and serde does both.
#[derive(Clone, Debug, PartialEq)]
pub struct Input {
    pub(crate) agent: Option<Text>,
    pub(crate) id: Option<Box<str>>,
    /// It is an attempt whose arguments could not be read.
    pub(crate) is_garbled: bool,
    pub(crate) is_rewritable: bool,
    pub(crate) time: Option<Time>,
    pub(crate) line: Option<u64>,
    pub(crate) body: Body,
}

impl Input {
    pub(crate) fn new(body: Body) -> Input {
        Input { agent: None, id: None, is_garbled: false, is_rewritable: false, time: None, line: None, body }
    }

    /// Whether it is a tick that names a time and no agent.
    pub(crate) fn is_tick_for_all(&self) -> bool {
        matches!((&self.body, &self.agent, self.time), (Body::Tick, None, Some(_)))
    }

    fn one(verb: Verb, name: impl Into<Text>, args: impl Into<Args>) -> Input {
        Input::new(Body::One(verb, Atom { name: name.into(), args: args.into() }))
    }

    /// The agent wants to take an action, which the gate allows or denies.
    pub fn attempt(action: impl Into<Text>, args: impl Into<Args>) -> Input {
        Input::new(Body::Attempt(Atom { name: action.into(), args: args.into() }))
    }

    /// The agent wants to take an action, with arguments that are not a JSON object. Whatever the rules say, it is
    /// denied, and never recorded as done. It shows with `text` as its one argument.
    pub fn garbled_attempt(action: impl Into<Text>, text: impl Into<Text>) -> Input {
        Input { is_garbled: true, ..Input::attempt(action, [text.into()]) }
    }

    /// Something happened.
    pub fn event(name: impl Into<Text>, args: impl Into<Args>) -> Input {
        Input::one(Verb::Event, name, args)
    }

    /// A fact now holds.
    pub fn assert(fact: impl Into<Text>, args: impl Into<Args>) -> Input {
        Input::one(Verb::Assert, fact, args)
    }

    /// A fact no longer holds. For a keyed fact, the key is enough.
    pub fn retract(fact: impl Into<Text>, args: impl Into<Args>) -> Input {
        Input::one(Verb::Retract, fact, args)
    }

    /// Time has passed: fires what is due, for one [`agent`](Input::agent) or else for all.
    pub fn tick(time: Time) -> Input {
        Input::new(Body::Tick).at(time)
    }

    /// The agent is over: its open obligations are settled, and its state is freed.
    pub fn end() -> Input {
        Input::new(Body::End)
    }

    /// A person approves the [ask](crate::Ask) with this ID. It needs no [`agent`](Input::agent).
    pub fn approve(ask: impl Into<Text>) -> Input {
        Input::new(Body::Reply(Box::new(Reply { ask: ask.into(), approves: true, by: None })))
    }

    /// A person refuses the [ask](crate::Ask) with this ID. It needs no [`agent`](Input::agent).
    pub fn refuse(ask: impl Into<Text>) -> Input {
        Input::new(Body::Reply(Box::new(Reply { ask: ask.into(), approves: false, by: None })))
    }

    /// Says who approves or refuses. It does nothing to any other input.
    #[must_use]
    pub fn by(mut self, person: impl Into<Text>) -> Input {
        if let Body::Reply(reply) = &mut self.body {
            reply.by = Some(person.into());
        }
        self
    }

    /// Gives the same answer to another ask. It does nothing to any other input.
    #[must_use]
    pub fn answering(mut self, ask: impl Into<Text>) -> Input {
        if let Body::Reply(reply) = &mut self.body {
            reply.ask = ask.into();
        }
        self
    }

    /// The ID of the ask that it approves or refuses, if it does.
    pub fn given_ask(&self) -> Option<&str> {
        if let Body::Reply(reply) = &self.body { Some(&reply.ask) } else { None }
    }

    /// Promises that the host will use the arguments of the last [`Rewritten`](crate::Kind::Rewritten) output, if there
    /// is one, in place of these. Without that promise, nothing is rewritten.
    #[must_use]
    pub fn rewritable(self) -> Input {
        Input { is_rewritable: true, ..self }
    }

    /// Names the agent, which is otherwise `"default"`.
    #[must_use]
    pub fn agent(self, agent: impl Into<Text>) -> Input {
        Input { agent: Some(agent.into()), ..self }
    }

    /// Makes it safe to send again: if the agent has had an input with this id, that one's answer is given instead.
    #[must_use]
    pub fn id(self, id: impl Into<String>) -> Input {
        Input { id: Some(id.into().into()), ..self }
    }

    /// The [`id`](Input::id), if it has one.
    pub fn given_id(&self) -> Option<&str> {
        self.id.as_deref()
    }

    /// The [`agent`](Input::agent), if it names one.
    pub fn given_agent(&self) -> Option<&str> {
        self.agent.as_deref()
    }

    /// The [time](Input::at), if it has one.
    pub fn given_time(&self) -> Option<Time> {
        self.time
    }

    /// The [`line`](Input::line), if it has one.
    pub fn given_line(&self) -> Option<u64> {
        self.line
    }

    /// What it attempts, reports, asserts or retracts, each with its name and arguments.
    ///
    /// Most inputs have one part. An `all` has several, and a tick, an end or an answer to an ask has none.
    ///
    /// ```
    /// use scruple::{Input, InputKind};
    ///
    /// let input = Input::from_json(r#"{"all": [{"event": "login"}, {"assert": "role", "args": ["admin"]}]}"#)?;
    /// let parts: Vec<_> = input.parts().map(|(kind, name, args)| (kind, name, args.values().len())).collect();
    /// assert_eq!(parts, [(InputKind::Event, "login", 0), (InputKind::Assert, "role", 1)]);
    /// # Ok::<(), scruple::InputError>(())
    /// ```
    pub fn parts(&self) -> impl Iterator<Item = (InputKind, &str, &Args)> {
        let only = match &self.body {
            Body::Attempt(atom) => Some((InputKind::Attempt, atom)),
            Body::One(verb, atom) => Some(((*verb).into(), atom)),
            Body::All(_) | Body::Tick | Body::End | Body::Reply(_) => None,
        };
        let several = match &self.body {
            Body::All(parts) => parts.as_slice(),
            _ => &[],
        };
        let parts = only.into_iter().chain(several.iter().map(|(verb, atom)| ((*verb).into(), atom)));
        parts.map(|(kind, atom)| (kind, atom.name.as_str(), &atom.args))
    }

    /// Whether it [ends](Input::end) its agent.
    pub fn is_end(&self) -> bool {
        matches!(self.body, Body::End)
    }

    /// Whether it does more than an agent may ask for itself: it changes a fact, sets the time, answers an ask or
    /// ends the agent.
    pub fn is_privileged(&self) -> bool {
        self.time.is_some()
            || match &self.body {
                Body::Attempt(_) => false,
                Body::One(verb, _) => *verb != Verb::Event,
                Body::All(parts) => parts.iter().any(|(verb, _)| *verb != Verb::Event),
                Body::Tick | Body::End | Body::Reply(_) => true,
            }
    }

    pub(crate) fn attempted(&self) -> Option<&Atom> {
        if let Body::Attempt(atom) = &self.body { Some(atom) } else { None }
    }

    /// Says when it happened.
    #[must_use]
    pub fn at(self, time: Time) -> Input {
        Input { time: Some(time), ..self }
    }

    /// Sets the `line` that the outputs of this input's step carry.
    #[must_use]
    pub fn line(self, line: u64) -> Input {
        Input { line: Some(line), ..self }
    }
}

//! The JSON form of an input. It is read in one pass with no tree in between, because this is most of a replay's work.

use crate::error::{InputError, InputErrorKind};
use crate::hint::did_you_mean;
use crate::input::{Args, Atom, Body, Input, InputKind, Reply, Verb};
use crate::value::{SECOND, Short, Text, Time, Value, scale_decimal};
use crate::wire::json::{JsonError, Parsed, Reader, mend};

const KEYS: [&str; 14] = [
    "time",
    "agent",
    "id",
    "attempt",
    "event",
    "assert",
    "retract",
    "args",
    "all",
    "end",
    "rewritable",
    "approve",
    "refuse",
    "by",
];

impl Input {
    /// Reads one line of a trace.
    ///
    /// ```
    /// use scruple::{Input, Time};
    ///
    /// let input = Input::from_json(r#"{"time": 12, "agent": "r2", "event": "supply", "args": ["water"]}"#)?;
    /// assert_eq!(input, Input::event("supply", ["water"]).agent("r2").at(Time::from_secs(12)));
    /// # Ok::<(), scruple::InputError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Malformed`](InputErrorKind::Malformed), with the column, if the text is not one JSON object that is an input.
    /// Unknown and repeated keys are refused, so that a misspelt one cannot turn an attempt into a tick.
    pub fn from_json(text: &str) -> Result<Input, InputError> {
        input(&mut Reader::new(text)).or_else(|error| mended_result(text).ok_or_else(|| malformed(&error)))
    }
}

/// A tool's result has happened, so its odd numbers and characters are [mended](mend) and not refused.
#[cold]
fn mended_result(text: &str) -> Option<Input> {
    let input = input(&mut Reader::new(&mend(text))).ok()?;
    let is_result = |(kind, name, _)| kind == InputKind::Event && matches!(name, "result" | "failure");
    let is_only_results = input.parts().next().is_some() && input.parts().all(is_result);
    is_only_results.then_some(input)
}

impl Value {
    /// Reads one JSON value, as strictly as the arguments of an [input](Input::from_json).
    ///
    /// # Errors
    ///
    /// [`Malformed`](InputErrorKind::Malformed), with the column, if the text is not JSON, repeats a key, has an integer
    /// past 64 bits, or is too deep or too large.
    pub fn from_json(text: &str) -> Result<Value, InputError> {
        crate::wire::json::parse(text).map_err(|error| malformed(&error))
    }
}

fn malformed(error: &JsonError) -> InputError {
    InputError::new(InputErrorKind::Malformed, format!("{} (column {})", error.message, error.column))
}

fn input(reader: &mut Reader<'_>) -> Parsed<Input> {
    let mut time = None;
    let mut agent = None;
    let mut id = None;
    let mut rewritable = None;
    let mut by = None;
    let mut fields = Fields::default();
    reader.object(|reader, key| {
        match key {
            "time" if time.is_none() => time = Some(read_time(reader)?),
            "agent" if agent.is_none() => agent = Some(read_label(reader, key)?),
            "id" if id.is_none() => id = Some(read_label(reader, key)?.as_str().into()),
            "rewritable" if rewritable.is_none() => rewritable = Some(read_flag(reader, key)?),
            "by" if by.is_none() => by = Some(read_label(reader, key)?),
            "time" | "agent" | "id" | "rewritable" | "by" => return Err(repeated(reader, key)),
            _ => fields.read(reader, key)?,
        }
        Ok(())
    })?;
    reader.finish()?;
    let mut body = match fields.into_body(reader)? {
        Some(body) => body,
        None if time.is_some() => Body::Tick,
        None => {
            let keys = "`attempt`, `event`, `assert`, `retract`, `all`, `end`, `approve` or `refuse`, or `time` alone for a tick";
            return Err(reader.error(format!("the input says nothing; give {keys}")));
        }
    };
    if by.is_some() {
        let Body::Reply(reply) = &mut body else {
            return Err(reader.error("`by` says who answers an ask; put it beside `approve` or `refuse`"));
        };
        reply.by = by;
    }
    Ok(Input { agent, id, is_garbled: false, is_rewritable: rewritable == Some(true), time, line: None, body })
}

/// The keys that say what happened. They may come in any order, so the arguments join the name at the end.
#[derive(Default)]
struct Fields {
    says: Option<Says>,
    name: Text,
    args: Args,
    has_args: bool,
    parts: Vec<(Verb, Atom)>,
}

impl Fields {
    #[inline(always)]
    fn read(&mut self, reader: &mut Reader<'_>, key: &str) -> Parsed<()> {
        let verb = match key {
            "args" if std::mem::replace(&mut self.has_args, true) => return Err(repeated(reader, key)),
            "args" => return read_args(reader, &mut self.args),
            "event" => Says::Happening(Verb::Event),
            "attempt" => Says::Attempt,
            "assert" => Says::Happening(Verb::Assert),
            "retract" => Says::Happening(Verb::Retract),
            "all" => Says::All,
            "end" => Says::End,
            "approve" => Says::Reply { approves: true },
            "refuse" => Says::Reply { approves: false },
            _ => return Err(unknown(reader, key)),
        };
        match verb {
            Says::Attempt | Says::Happening(_) if reader.peek() == Some(b'"') => self.name = reader.text()?,
            Says::Attempt | Says::Happening(_) => {
                return Err(wrong_kind(reader, key, "a name in double quotes; its arguments go in `args`"));
            }
            Says::Reply { .. } if reader.peek() == Some(b'"') => self.name = reader.text()?,
            Says::Reply { .. } => return Err(wrong_kind(reader, key, "the ID of an ask, in double quotes")),
            Says::All => self.parts = read_parts(reader)?,
            Says::End if matches!(reader.value()?, Value::Bool(true)) => {}
            Says::End => return Err(reader.error("`end` must be `true`; leave it out for an agent that goes on")),
        }
        match self.says.replace(verb) {
            None => Ok(()),
            Some(first) if first == verb => Err(repeated(reader, key)),
            Some(first) => {
                Err(reader.error(format!("one input has both `{}` and `{key}`; give each its own object", first.key())))
            }
        }
    }

    #[inline(always)]
    fn into_body(self, reader: &Reader<'_>) -> Parsed<Option<Body>> {
        Ok(match self.says {
            Some(Says::Attempt) => Some(Body::Attempt(Atom { name: self.name, args: self.args })),
            Some(Says::Happening(verb)) => Some(Body::One(verb, Atom { name: self.name, args: self.args })),
            _ if self.has_args => {
                return Err(reader.error("`args` has no name; put it beside `attempt`, `event`, `assert` or `retract`"));
            }
            Some(Says::All) => Some(Body::All(self.parts)),
            Some(Says::End) => Some(Body::End),
            Some(Says::Reply { approves }) => Some(Body::Reply(Box::new(Reply { ask: self.name, approves, by: None }))),
            None => None,
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Says {
    Attempt,
    Happening(Verb),
    All,
    End,
    Reply { approves: bool },
}

impl Says {
    fn key(self) -> &'static str {
        match self {
            Says::Attempt => InputKind::Attempt.name(),
            Says::Happening(verb) => InputKind::from(verb).name(),
            Says::All => "all",
            Says::End => "end",
            Says::Reply { approves: true } => "approve",
            Says::Reply { approves: false } => "refuse",
        }
    }
}

#[inline(never)]
fn read_parts(reader: &mut Reader<'_>) -> Parsed<Vec<(Verb, Atom)>> {
    let mut parts = Vec::new();
    reader.list(|reader| {
        let mut fields = Fields::default();
        reader.object(|reader, key| {
            let hint = match key {
                "time" | "agent" | "id" | "rewritable" => "put it beside `all`, for the whole step",
                "attempt" | "end" | "approve" | "refuse" | "by" => "give it a line of its own",
                "all" => "write one flat list",
                _ => return fields.read(reader, key),
            };
            Err(reader.error(format!("`{key}` cannot be inside `all`; {hint}")))
        })?;
        match fields.into_body(reader)? {
            Some(Body::One(verb, atom)) => parts.push((verb, atom)),
            _ => return Err(reader.error("a part of `all` says nothing; give `event`, `assert` or `retract`")),
        }
        Ok(())
    })?;
    Ok(parts)
}

#[inline(always)]
pub(in crate::wire) fn read_args(reader: &mut Reader<'_>, Args { values, named }: &mut Args) -> Parsed<()> {
    *named = reader.peek() == Some(b'{');
    match reader.peek() {
        Some(b'[') => reader.list(|reader| reader.value().map(|value| values.push(value)))?,
        Some(b'{') => values.push(reader.value()?),
        // Many serialisers write an empty list or map as `null`.
        Some(b'n') => drop(reader.value()?),
        _ => return Err(wrong_kind(reader, "args", "a list or an object; put a single value in `[ ]`")),
    }
    Ok(())
}

fn read_flag(reader: &mut Reader<'_>, key: &str) -> Parsed<bool> {
    match reader.peek() {
        Some(b't' | b'f') => Ok(reader.value()? == Value::Bool(true)),
        _ => Err(wrong_kind(reader, key, "`true` or `false`")),
    }
}

#[inline]
fn read_label(reader: &mut Reader<'_>, key: &str) -> Parsed<Text> {
    match reader.peek() {
        Some(b'"') => reader.text(),
        Some(b'-' | b'0'..=b'9') => match reader.numeral()? {
            (numeral, true) => Ok(numeral.into()),
            _ => Err(reader.error(format!("`{key}` is a float, not text or an integer; put it in double quotes"))),
        },
        _ => Err(wrong_kind(reader, key, "text or an integer; it may be left out")),
    }
}

#[inline]
pub(in crate::wire) fn read_time(reader: &mut Reader<'_>) -> Parsed<Time> {
    match reader.peek() {
        Some(b'"') => Time::from_rfc3339(&reader.string()?).map_err(|message| reader.error(message)),
        Some(b'-' | b'0'..=b'9') => {
            let nanos = match reader.short_decimal() {
                Some((digits, places @ 0..=9)) => digits.checked_mul(10i64.pow(9 - places)),
                Some((digits, places)) => {
                    Some((digits + digits.signum() * 5 * 10i64.pow(places - 10)) / 10i64.pow(places - 9))
                }
                None => scale_decimal(reader.numeral()?.0, SECOND),
            };
            nanos.map(Time).ok_or_else(|| {
                reader.error(
                    "`time` is outside the years 1677 to 2262; it counts seconds, so check that its unit is not \
                     milliseconds or smaller",
                )
            })
        }
        _ => Err(wrong_kind(reader, "time", "seconds or RFC 3339 text; leave it out to keep the agent's clock")),
    }
}

#[cold]
fn wrong_kind(reader: &mut Reader<'_>, key: &str, wanted: &str) -> Box<JsonError> {
    let at_start = reader.error("");
    match reader.value() {
        Ok(found) => Box::new(JsonError { message: format!("`{key}` is {}, not {wanted}", found.kind()), ..*at_start }),
        Err(error) => error,
    }
}

#[cold]
fn repeated(reader: &Reader<'_>, key: &str) -> Box<JsonError> {
    reader.error(format!("the key `{key}` is repeated; keep one"))
}

#[cold]
fn unknown(reader: &Reader<'_>, key: &str) -> Box<JsonError> {
    let hint = did_you_mean(key, KEYS).unwrap_or_else(|| format!("the keys are `{}`", KEYS.join("`, `")));
    reader.error(format!("unknown key {}; {hint}", Short(&key.into())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::Record;

    #[test]
    fn reads_every_form() {
        let order = Record::from_iter([("id", "W1")]);
        let atom = |name: &str| Atom { name: name.into(), args: [1].into() };
        for (line, expected) in [
            (r#"{"attempt": "cancel", "args": {"id": "W1"}}"#, Input::attempt("cancel", order.clone())),
            (r#"{"attempt": "cancel", "args": [{"id": "W1"}]}"#, Input::attempt("cancel", [order])),
            (r#"{"args": ["a", "b"], "\u0065vent": "e", "agent": 7}"#, Input::event("e", ["a", "b"]).agent("7")),
            (r#" {"assert": "f", "args": null} "#, Input::assert("f", ())),
            (r#"{"retract": "f", "time": -2}"#, Input::retract("f", ()).at(Time::from_secs(-2))),
            (r#"{"time": 1768201200.123456789}"#, Input::tick(Time(1_768_201_200_123_456_789))),
            (r#"{"time": -0.0000000015}"#, Input::tick(Time(-2))),
            (r#"{"time": "1970-01-01T01:00:01.5+01:00"}"#, Input::tick(Time(1_500_000_000))),
            (r#"{"id": 7, "event": "e"}"#, Input::event("e", ()).id("7")),
            (r#"{"agent": "r2", "end": true}"#, Input::end().agent("r2")),
            (r#"{"by": "ann", "approve": "a-1"}"#, Input::approve("a-1").by("ann")),
            (r#"{"refuse": "a-1"}"#, Input::refuse("a-1")),
            (r#"{"event": "e", "rewritable": true}"#, Input::event("e", ()).rewritable()),
            (r#"{"event": "e", "rewritable": false}"#, Input::event("e", ())),
            (
                r#"{"all": [{"assert": "f", "args": [1]}, {"args": [1], "event": "e"}]}"#,
                Input::new(Body::All(vec![(Verb::Assert, atom("f")), (Verb::Event, atom("e"))])),
            ),
        ] {
            assert_eq!(Input::from_json(&expected.to_string()).as_ref(), Ok(&expected));
            assert_eq!(Input::from_json(line), Ok(expected), "{line}");
        }
    }

    #[test]
    fn refuses_with_the_cause_and_a_hint() {
        for (line, expected) in [
            (r#"{"time": 1, "atempt": "x"}"#, "unknown key \"atempt\"; did you mean `attempt`? (column 22)"),
            (r#"{"role": "user"}"#, "unknown key \"role\"; the keys are `time`, `agent`, "),
            (r#"{"time": 1, "time": 2}"#, "the key `time` is repeated"),
            (r#"{"agent": 1, "agent": 2}"#, "the key `agent` is repeated"),
            (r#"{"event": "a", "event": "b"}"#, "the key `event` is repeated"),
            (r#"{"event": "a", "args": [], "args": []}"#, "the key `args` is repeated"),
            (r#"{"event": "a", "attempt": "b"}"#, "one input has both `event` and `attempt`"),
            (
                r#"{"event": 3}"#,
                "`event` is a number, not a name in double quotes; its arguments go in `args` (column 11)",
            ),
            (r#"{"event": "a", "args": "x"}"#, "`args` is text, not a list or an object"),
            (r#"{"time": 1, "args": []}"#, "`args` has no name"),
            (r#"{"end": true, "args": []}"#, "`args` has no name"),
            (r#"{"agent": null, "end": true}"#, "`agent` is null, not text or an integer"),
            (r#"{"agent": 1.5, "end": true}"#, "`agent` is a float"),
            (r#"{"agent": "a"}"#, "the input says nothing"),
            (r#"{"approve": true}"#, "`approve` is a boolean, not the ID of an ask"),
            (r#"{"approve": "a", "refuse": "a"}"#, "one input has both `approve` and `refuse`"),
            (r#"{"event": "a", "by": "ann"}"#, "`by` says who answers an ask"),
            (r#"{"event": "a", "rewritable": "yes"}"#, "`rewritable` is text, not `true` or `false`"),
            (r#"{"all": [{"approve": "a"}]}"#, "`approve` cannot be inside `all`"),
            (r#"{"end": false}"#, "`end` must be `true`"),
            (r#"{"all": [{"attempt": "a"}]}"#, "`attempt` cannot be inside `all`; give it a line of its own"),
            (r#"{"all": [{"event": "a", "time": 1}]}"#, "`time` cannot be inside `all`; put it beside `all`"),
            (r#"{"all": [{"all": []}]}"#, "`all` cannot be inside `all`"),
            (r#"{"all": [{}]}"#, "a part of `all` says nothing"),
            (r#"{"time": 1768201200000}"#, "`time` is outside the years 1677 to 2262; it counts seconds"),
            (r#"{"time": 1.7e12}"#, "`time` is outside the years 1677 to 2262; it counts seconds"),
            (r#"{"time": "noon"}"#, "\"noon\" is not an RFC 3339 time"),
            (r#"{"time": true}"#, "`time` is a boolean, not seconds"),
            (r#"{"time": 1} {"time": 2}"#, "expected nothing more"),
            (r#"[{"time": 1}]"#, "expected a JSON object"),
        ] {
            let error = Input::from_json(line).unwrap_err();
            assert!(error.to_string().starts_with(expected), "{line}: {error}");
            assert_eq!(error.kind(), InputErrorKind::Malformed);
        }
    }
}

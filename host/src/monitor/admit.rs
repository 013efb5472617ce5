//! Holds an input against the declarations, before it can change anything.

use crate::error::{InputError, InputErrorKind};
use crate::hint::did_you_mean;
use crate::input::{Atom, Body, Reply, Verb};
use crate::lang::ir::{ANY, FactId, Shape, StreamId, wrong_count};
use crate::monitor::Program;
use crate::monitor::program::has_stand_in;
use crate::value::{Call, Text, Value};

/// The longest name of a person who answers an ask.
const MAX_BY_BYTES: usize = 256;

/// An input whose names are resolved. An undeclared event or action has the stream [`ANY`].
///
/// It borrows the input, because moving one costs as much as a lookup. The step takes out of it what it keeps.
pub(crate) enum Admitted<'i> {
    Attempt(StreamId, &'i mut Atom),
    /// An attempt whose arguments could not be read.
    Garbled(&'i mut Atom),
    One(Happening, &'i mut Atom),
    All(Vec<(Happening, &'i mut Atom)>),
    Tick,
    End,
    /// Its ask must be [waiting](super::Agent::must_await).
    Reply(&'i Reply),
}

/// What an input says has happened, as opposed to what it asks to do.
#[derive(Clone, Copy)]
pub(crate) enum Happening {
    Event(StreamId),
    Assert(FactId),
    /// By the whole tuple, or by its key.
    Retract(FactId),
}

impl Happening {
    pub fn verb(self) -> Verb {
        match self {
            Happening::Event(_) => Verb::Event,
            Happening::Assert(_) => Verb::Assert,
            Happening::Retract(_) => Verb::Retract,
        }
    }
}

impl Admitted<'_> {
    #[inline(always)]
    pub fn garbled_if(self, is_garbled: bool) -> Self {
        match self {
            Admitted::Attempt(_, atom) if is_garbled => Admitted::Garbled(atom),
            other => other,
        }
    }

    /// Visits the name of each event or action that the policy does not declare.
    #[inline]
    pub fn undeclared(&self, mut visit: impl FnMut(&Text)) {
        match self {
            Admitted::Attempt(ANY, atom) | Admitted::One(Happening::Event(ANY), atom) => visit(&atom.name),
            Admitted::All(parts) => {
                for (happening, atom) in parts {
                    if matches!(happening, Happening::Event(ANY)) {
                        visit(&atom.name);
                    }
                }
            }
            _ => {}
        }
    }
}

impl Program {
    /// Resolves the names of an input, or refuses it. An attempt that does not fit is for the gate to deny.
    #[inline(always)]
    pub fn admit<'i>(&self, body: &'i mut Body) -> Result<Admitted<'i>, InputError> {
        Ok(match body {
            Body::Attempt(atom) => {
                measure(atom)?;
                Admitted::Attempt(self.stream_of(atom), atom)
            }
            Body::One(verb, atom) => Admitted::One(self.happening(*verb, atom)?, atom),
            Body::All(parts) => {
                let admit = |(verb, atom): &'i mut (Verb, Atom)| Ok((self.happening(*verb, atom)?, atom));
                Admitted::All(parts.iter_mut().map(admit).collect::<Result<_, InputError>>()?)
            }
            Body::Tick => Admitted::Tick,
            Body::End => Admitted::End,
            Body::Reply(reply) if reply.by.as_ref().is_some_and(|by| by.len() > MAX_BY_BYTES) => {
                return Err(InputError::new(
                    InputErrorKind::Limit,
                    format!("`by` is longer than {MAX_BY_BYTES} bytes"),
                ));
            }
            Body::Reply(reply) => Admitted::Reply(reply),
        })
    }

    /// As [`admit`](Self::admit), for an input from a journal. It fitted when it came, but what `audit.redact` has since
    /// put in place of a value may not have that value's type.
    pub fn readmit<'i>(&self, body: &'i mut Body) -> Result<Admitted<'i>, InputError> {
        let happening = |verb: Verb, atom: &mut Atom| {
            self.happening(verb, atom).or_else(|error| match (verb, self.fact_ids.get(&atom.name)) {
                _ if !atom.args.values().iter().any(has_stand_in) => Err(error),
                (Verb::Event, _) => Ok(Happening::Event(self.stream_of(atom))),
                (Verb::Assert, Some(&fact)) => Ok(Happening::Assert(fact)),
                (Verb::Retract, Some(&fact)) => Ok(Happening::Retract(fact)),
                (_, None) => Err(error),
            })
        };
        match body {
            Body::One(verb, atom) => Ok(Admitted::One(happening(*verb, atom)?, atom)),
            Body::All(parts) => {
                let admit = |(verb, atom): &'i mut (Verb, Atom)| Ok((happening(*verb, atom)?, atom));
                Ok(Admitted::All(parts.iter_mut().map(admit).collect::<Result<_, InputError>>()?))
            }
            _ => self.admit(body),
        }
    }

    /// Spells the times and durations that an action declares as outputs have them, whether they are values or text.
    #[inline(always)]
    pub fn write_times(&self, atom: &mut Atom) {
        if self.declares_times
            && let Some(&stream) = self.stream_ids.get(&atom.name)
        {
            let types = &self.rules.streams[stream].types;
            types.convert(&mut atom.args.values);
            types.write_as_text(&mut atom.args.values);
        }
    }

    /// Whether the input is an attempt that does not fit its declaration.
    pub fn is_misfit_attempt(&self, body: &mut Body) -> bool {
        let Body::Attempt(atom) = body else { return false };
        let stream = self.stream_of(atom);
        stream != ANY && self.rules.streams[stream].misfit(atom.args.values()).is_some()
    }

    /// Also makes one record show as an object wherever the declaration names fields, and text a time wherever it
    /// declares one.
    #[inline(always)]
    fn stream_of(&self, atom: &mut Atom) -> StreamId {
        let stream = self.stream_ids.get(&atom.name).copied().unwrap_or(ANY);
        let declared = &self.rules.streams[stream];
        declared.types.convert(&mut atom.args.values);
        if matches!((&declared.shape, atom.args.values()), (Shape::Fields(_), [Value::Record(_)])) {
            atom.args.named = true;
        }
        stream
    }

    pub(super) fn happening(&self, verb: Verb, atom: &mut Atom) -> Result<Happening, InputError> {
        let misfit = |message: String| InputError::new(InputErrorKind::Misfit, message);
        measure(atom)?;
        if verb == Verb::Event {
            let stream = self.stream_of(atom);
            if self.intervenes && self.rules.is_ask_event(stream) {
                let name = &atom.name;
                return Err(misfit(format!(
                    "`{name}` is a built-in event of asks; to report one of your own, declare it"
                )));
            }
            let fault = if stream == ANY { None } else { self.rules.streams[stream].misfit(atom.args.values()) };
            return fault.map_or(Ok(Happening::Event(stream)), |fault| Err(misfit(fault)));
        }
        let Some(&fact) = self.fact_ids.get(&atom.name) else { return Err(self.undeclared_fact(&atom.name)) };
        let declared = &self.rules.facts[fact];
        if self.facts[fact].is_read_only {
            return Err(misfit(declared.read_only()));
        }
        let given = atom.args.values.len();
        let happening = match verb {
            Verb::Assert if given == declared.columns.len() => Happening::Assert(fact),
            Verb::Retract if [declared.columns.len(), declared.key].contains(&given) => Happening::Retract(fact),
            _ => return Err(misfit(wrong_count(&atom.name, declared.columns.len(), given))),
        };
        declared.conform(&mut atom.args.values).map_err(misfit)?;
        Ok(happening)
    }

    #[cold]
    fn undeclared_fact(&self, name: &str) -> InputError {
        let hint = did_you_mean(name, self.fact_ids.keys().map(Text::as_str)).map(|hint| format!("; {hint}"));
        InputError::new(
            InputErrorKind::Undeclared,
            format!("the fact `{}` is not declared{}", Call(name, &[]), hint.unwrap_or_default()),
        )
    }
}

#[inline(always)]
fn measure(atom: &Atom) -> Result<(), InputError> {
    for value in atom.args.values() {
        value.measure().map_err(|message| InputError::new(InputErrorKind::Limit, message))?;
    }
    Ok(())
}

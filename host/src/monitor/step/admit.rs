//! Holds an input against the declarations, before it can change anything.

use crate::error::{InputError, InputErrorKind};
use crate::input::{Atom, Body, Verb};
use crate::lang::did_you_mean;
use crate::lang::ir::{ANY, FactId, Shape, StreamId, wrong_count};
use crate::monitor::Program;
use crate::value::{Call, Text, Tuple};

/// An input whose names are resolved. An undeclared event or action has the stream [`ANY`].
#[derive(Clone)]
pub(crate) enum Admitted {
    Attempt(StreamId, Atom),
    One(Happening),
    All(Vec<Happening>),
    Tick,
    End,
}

#[derive(Clone)]
pub(crate) enum Happening {
    Event(StreamId, Atom),
    Assert(FactId, Tuple),
    /// The whole tuple, or its key.
    Retract(FactId, Tuple),
}

impl Admitted {
    /// Visits the name of each event or action that the policy does not declare.
    #[inline]
    pub fn undeclared(&self, mut visit: impl FnMut(&Text)) {
        let happenings = match self {
            Admitted::Attempt(ANY, atom) => return visit(&atom.name),
            Admitted::One(happening) => std::slice::from_ref(happening),
            Admitted::All(happenings) => happenings,
            _ => return,
        };
        for happening in happenings {
            if let Happening::Event(ANY, atom) = happening {
                visit(&atom.name);
            }
        }
    }
}

impl Program {
    #[inline]
    pub fn admit(&self, body: Body) -> Result<Admitted, InputError> {
        Ok(match body {
            Body::Attempt(mut atom) => Admitted::Attempt(self.stream_of(measured(&mut atom)?), atom),
            Body::One(verb, atom) => Admitted::One(self.happening(verb, atom)?),
            Body::All(parts) => Admitted::All(
                parts.into_iter().map(|(verb, atom)| self.happening(verb, atom)).collect::<Result<_, _>>()?,
            ),
            Body::Tick => Admitted::Tick,
            Body::End => Admitted::End,
        })
    }

    /// Also makes one record show as an object wherever the declaration names fields.
    #[inline]
    pub(super) fn stream_of(&self, atom: &mut Atom) -> StreamId {
        let stream = self.stream_ids.get(&atom.name).copied().unwrap_or(ANY);
        if matches!(
            (&self.rules.streams[stream].shape, atom.args.values()),
            (Shape::Fields(_), [crate::Value::Record(_)])
        ) {
            atom.args.named = true;
        }
        stream
    }

    #[inline]
    pub(super) fn happening(&self, verb: Verb, mut atom: Atom) -> Result<Happening, InputError> {
        let misfit = |message: String| InputError::new(InputErrorKind::Misfit, message);
        measured(&mut atom)?;
        if verb == Verb::Event {
            let stream = self.stream_of(&mut atom);
            let fault = if stream == ANY { None } else { self.rules.streams[stream].misfit(atom.args.values()) };
            return fault.map_or(Ok(Happening::Event(stream, atom)), |fault| Err(misfit(fault)));
        }
        let Some(&fact) = self.fact_ids.get(&atom.name) else {
            let hint = did_you_mean(&atom.name, self.fact_ids.keys().map(Text::as_str)).map(|hint| format!("; {hint}"));
            let message = format!("the fact `{}` is not declared{}", Call(&atom.name, &[]), hint.unwrap_or_default());
            return Err(InputError::new(InputErrorKind::Undeclared, message));
        };
        let (declared, tuple) = (&self.rules.facts[fact], atom.args.values);
        match verb {
            Verb::Assert if tuple.len() == declared.columns.len() => Ok(Happening::Assert(fact, tuple)),
            Verb::Retract if [declared.columns.len(), declared.key].contains(&tuple.len()) => {
                Ok(Happening::Retract(fact, tuple))
            }
            _ => Err(misfit(wrong_count(&atom.name, declared.columns.len(), tuple.len()))),
        }
    }
}

#[inline]
fn measured(atom: &mut Atom) -> Result<&mut Atom, InputError> {
    for value in atom.args.values() {
        value.measure().map_err(|message| InputError::new(InputErrorKind::Limit, message))?;
    }
    Ok(atom)
}

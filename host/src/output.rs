//! What the engine tells its host.

use std::sync::Arc;

use crate::input::{Args, Atom, Place};
use crate::value::{Text, Time, Tuple, Value};

/// What an [`Output`] reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// The gate let an attempt through.
    Allowed,
    /// The gate stopped an attempt, or a rule's own `do`.
    Denied,
    /// The host is to carry out this action.
    Do,
    /// An obligation failed.
    Violated,
    /// A failing obligation holds again.
    Restored,
    /// An obligation was met.
    Satisfied,
    /// An `unless` sequence ended an obligation.
    Broken,
    /// A `prevent` step kept an obligation from being broken.
    Prevented,
    /// An obligation no longer applies.
    Lapsed,
    /// An `eventually` was still open when the trace stopped.
    Pending,
    /// A rule could not be evaluated, or a limit was passed.
    Error,
    /// A rule changed the arguments of a [rewritable](crate::Input::rewritable) input, or [withheld](Output::is_withheld)
    /// them.
    Rewritten,
    /// A person approved an [ask](Output::ask). The agent may now attempt its action again.
    Approved,
    /// A person refused an [ask](Output::ask).
    Refused,
}

impl Kind {
    /// Every kind.
    pub const ALL: &[Kind] = {
        use Kind::*;
        &[
            Allowed, Denied, Do, Violated, Restored, Satisfied, Broken, Prevented, Lapsed, Pending, Error, Rewritten,
            Approved, Refused,
        ]
    };

    /// The kind's name in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Kind::Allowed => "allowed",
            Kind::Denied => "denied",
            Kind::Do => "do",
            Kind::Violated => "violated",
            Kind::Restored => "restored",
            Kind::Satisfied => "satisfied",
            Kind::Broken => "broken",
            Kind::Prevented => "prevented",
            Kind::Lapsed => "lapsed",
            Kind::Pending => "pending",
            Kind::Error => "error",
            Kind::Rewritten => "rewritten",
            Kind::Approved => "approved",
            Kind::Refused => "refused",
        }
    }
}

/// One line of the proof behind a denial or a violation.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProofStep {
    /// The rule that this line belongs to.
    pub rule: Text,
    /// The rules file, relative to the policy's folder.
    pub file: Text,
    /// The line in that file, from 1.
    pub line: u32,
    /// What was found there.
    pub text: String,
}

/// When an instance of a temporal rule opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Opened {
    /// The agent's clock then, or the start of the window if the rule is `daily`.
    pub time: Time,
    /// The [`line`](crate::Input::line) of the input that opened it, if one did.
    pub line: Option<u64>,
}

/// An [`Opened`] as it is stored.
pub(crate) type OpenedImage = (i64, Option<u64>);

impl Opened {
    pub(crate) fn image(self) -> OpenedImage {
        (self.time.0, self.line)
    }

    pub(crate) fn from_image((nanos, line): OpenedImage) -> Opened {
        Opened { time: Time(nanos), line }
    }
}

/// The first hexadecimal digits of a hash of a policy's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version([u8; 12]);

impl Version {
    pub fn of(digest: &[u8; 32]) -> Version {
        Version(std::array::from_fn(|n| b"0123456789abcdef"[usize::from(digest[n / 2] >> (4 - n % 2 * 4) & 15)]))
    }

    pub fn parse(text: &str) -> Option<Version> {
        text.as_bytes().try_into().ok().map(Version)
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

/// A decision, a verdict or a request to act.
///
/// [`write_json`](Output::write_json) and `to_string` give its JSON. Serde writes the same fields, and reads them back.
#[derive(Clone, Debug, PartialEq)]
pub struct Output {
    pub(crate) kind: Kind,
    /// Its number in the audit log, or 0.
    pub(crate) id: u64,
    pub(crate) is_decision: bool,
    pub(crate) agent: Text,
    pub(crate) time: Time,
    pub(crate) line: Option<u64>,
    pub(crate) rule: Option<Text>,
    pub(crate) subject: Subject,
    pub(crate) reason: Option<Box<Reason>>,
    pub(crate) note: Option<Box<Note>>,
    pub(crate) version: Version,
}

/// What only the outputs of asks and rewrites have.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Note {
    pub ask: Option<Text>,
    pub by: Option<Text>,
    pub part: Option<usize>,
    pub is_withheld: bool,
    /// The arguments that rewrites have set. The others are those of the input. JSON does not have this.
    pub changed: Vec<Place>,
}

impl Note {
    pub fn unless_empty(self) -> Option<Box<Note>> {
        (self != Note::default()).then(|| self.into())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Subject {
    None,
    Action(Atom),
    Instance { names: Arc<[Text]>, values: Tuple, opened: Option<Opened> },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Reason {
    pub why: String,
    pub rules: Vec<Text>,
    pub proof: Vec<ProofStep>,
}

impl Output {
    /// What this output reports.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Its number in the audit log, if the engine has a store. A `do` is [acknowledged](crate::Engine::acknowledge) by it.
    pub fn id(&self) -> Option<u64> {
        (self.id > 0).then_some(self.id)
    }

    /// Whether this is the gate's answer to the agent's own attempt. A rule's `do` can be denied too.
    pub fn is_decision(&self) -> bool {
        self.is_decision
    }

    /// Whether the gate stopped a rule's own `do`.
    pub(crate) fn is_denied_repair(&self) -> bool {
        self.kind == Kind::Denied && !self.is_decision
    }

    /// The agent that it concerns.
    pub fn agent(&self) -> &str {
        &self.agent
    }

    /// The agent's clock when it arose.
    pub fn time(&self) -> Time {
        self.time
    }

    /// The [`line`](crate::Input::line) of the input whose step caused it. What a timer caused has none.
    pub fn line(&self) -> Option<u64> {
        self.line
    }

    /// The [version](crate::Policy::version) of the policy that gave it.
    pub fn version(&self) -> &str {
        self.version.as_str()
    }

    /// The rule behind a verdict, a `do`, a rewrite or an error.
    pub fn rule(&self) -> Option<&str> {
        self.rule.as_deref()
    }

    /// The rules that deny the action, in source order.
    pub fn rules(&self) -> &[Text] {
        self.reason.as_ref().map_or(&[], |reason| &reason.rules)
    }

    /// The action that it concerns, or the event that was rewritten, with its arguments.
    pub fn action(&self) -> Option<(&str, &Args)> {
        match &self.subject {
            Subject::Action(atom) => Some((&atom.name, &atom.args)),
            _ => None,
        }
    }

    /// The ID of the [ask](crate::Ask) that a denied attempt waits on, or that was approved or refused.
    pub fn ask(&self) -> Option<&str> {
        self.note.as_ref()?.ask.as_deref()
    }

    /// Who approved or refused, if the input [said](crate::Input::by).
    pub fn by(&self) -> Option<&str> {
        self.note.as_ref()?.by.as_deref()
    }

    /// Which [part](crate::Input::parts) of an `all` a rewrite concerns, from 0.
    pub fn part(&self) -> Option<usize> {
        self.note.as_ref()?.part
    }

    /// Whether the rewrite of an event failed, so that the agent must be shown none of it. The arguments are then blank.
    pub fn is_withheld(&self) -> bool {
        self.note.as_ref().is_some_and(|note| note.is_withheld)
    }

    /// The variables of the rule instance behind a verdict, with their values.
    pub fn bindings(&self) -> impl Iterator<Item = (&str, &Value)> {
        let (names, values): (&[Text], &[Value]) = match &self.subject {
            Subject::Instance { names, values, .. } => (names, values),
            _ => (&[], &[]),
        };
        names.iter().map(Text::as_str).zip(values)
    }

    /// When the rule instance behind a verdict opened, unless it came from a store that does not say.
    pub fn opened(&self) -> Option<Opened> {
        match self.subject {
            Subject::Instance { opened, .. } => opened,
            _ => None,
        }
    }

    /// The explanation, which every denial, violation and error has, and so has what a reload makes lapse.
    pub fn why(&self) -> Option<&str> {
        self.reason.as_ref().map(|reason| reason.why.as_str())
    }

    /// The proof of a denial or a violation, if the engine was asked to explain.
    pub fn proof(&self) -> &[ProofStep] {
        self.reason.as_ref().map_or(&[], |reason| &reason.proof)
    }
}

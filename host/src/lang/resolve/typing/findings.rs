//! Words the faults: what each side is, where that was declared, and what to write instead.

use std::rc::Rc;

use super::Checker;
use super::declared::quoted;
use super::known::{Clash, Known, Listing, listed, without_null};
use crate::hint::did_you_mean;
use crate::lang::builtins::Kinds;
use crate::lang::source::{Problem, Span};
use crate::value::{Text, Value};

pub(super) const UNORDERED: &str = "they cannot be compared";

/// A longer expression is not quoted in a message.
const MAX_QUOTED_BYTES: usize = 60;
/// How many declared fields a policy may have searched for near misses, in all.
const MAX_SEARCHED: usize = 200_000;

pub(super) struct Finding {
    pub problem: Problem,
    /// It only sets a value against a constant, as a predicate that serves several types may well do.
    pub is_generic: bool,
}

/// A value, with what a message calls it.
#[derive(Clone)]
pub(super) struct Side {
    pub known: Known,
    label: Label,
}

#[derive(Clone)]
enum Label {
    Written(Span),
    /// By its origin.
    Declared,
    Item(Rc<Label>),
    Field(Text, Rc<Label>),
    Words(String),
}

impl Side {
    pub fn written(span: Span, known: Known) -> Side {
        Side { known, label: Label::Written(span) }
    }

    pub fn declared(known: Known) -> Side {
        Side { known, label: Label::Declared }
    }

    pub fn called(words: impl Into<String>, known: Known) -> Side {
        Side { known, label: Label::Words(words.into()) }
    }

    pub fn item(&self) -> Side {
        self.part(self.known.item(), Label::Item)
    }

    pub fn field(&self, name: &Text) -> Side {
        self.part(self.known.field(name), |whole| Label::Field(name.clone(), whole))
    }

    fn part(&self, known: Known, label: impl FnOnce(Rc<Label>) -> Label) -> Side {
        let is_declared = matches!(self.label, Label::Declared);
        Side { known, label: if is_declared { Label::Declared } else { label(self.label.clone().into()) } }
    }
}

/// The kinds of a value, in words. Whether a number is whole matters only beside another.
fn described(known: &Known, beside: &Known) -> String {
    let kinds = listed(known.kinds);
    match known.is_whole.filter(|_| beside.kinds.meets(Kinds::NUMBER)) {
        Some(true) => kinds.replace("a number", "a whole number"),
        Some(false) => kinds.replace("a number", "a number with a fraction"),
        None => kinds,
    }
}

/// What to write, where a value of the kinds `wanted` is needed.
pub(super) fn remedy(given: &Known, wanted: Kinds) -> Option<String> {
    let Some(kinds) = without_null(given.kinds) else { return Some("declare it with `?` if it may be null".into()) };
    let wants = |kind| wanted.meets(kind);
    Some(match (kinds, &given.constant) {
        (Kinds::TEXT, Some(Value::Text(text)))
            if let Ok(plain @ (Value::Int(_) | Value::Float(_) | Value::Bool(_))) = Value::from_json(text)
                && wants(Kinds::of(&plain)) =>
        {
            format!("write `{plain}`, without quotes")
        }
        (Kinds::NUMBER, _) if wants(Kinds::NUMBER) => "declare it as `number` if it may have a fraction".into(),
        (Kinds::NUMBER | Kinds::BOOLEAN, Some(value)) if wants(Kinds::TEXT) => {
            format!("write `\"{value}\"`, in quotes")
        }
        (Kinds::TEXT | Kinds::NUMBER, Some(_)) if wants(Kinds::DURATION) => {
            "write a duration with its unit and no quotes, as in `90s`".into()
        }
        (Kinds::NUMBER, _) if wants(Kinds::DURATION) => "give the number a unit, as in `N * 1s`".into(),
        (Kinds::TEXT, _) if wants(Kinds::DURATION) => "declare it as `duration`".into(),
        (Kinds::TEXT | Kinds::NUMBER, _) if wants(Kinds::TIME) => "make a time of it with `time(…)`".into(),
        (Kinds::TIME, _) if wants(Kinds::DURATION) => "the time since then is `now - T`".into(),
        (Kinds::TEXT, None) if wants(Kinds::NUMBER) => {
            "read the text with `number(…)`, or declare it as `number`".into()
        }
        (Kinds::LIST, _) if !wants(Kinds::LIST) => "take its items with `X in …`".into(),
        (Kinds::RECORD, _) if !wants(Kinds::RECORD) => "take one of its fields, as in `X.name`".into(),
        (Kinds::NUMBER, None) if wants(Kinds::TEXT) => "write the number as text with `text(…)`".into(),
        _ if without_null(wanted) == Some(Kinds::LIST) => "write a list as `[…]`, and test an item with `in`".into(),
        _ => return None,
    })
}

impl Checker<'_, '_> {
    pub(super) fn name(&self, side: &Side) -> String {
        self.label(&side.label, &side.known)
    }

    fn label(&self, label: &Label, known: &Known) -> String {
        match (label, &known.origin) {
            (Label::Written(span), _) if span.end - span.start <= MAX_QUOTED_BYTES => {
                format!("`{}`", self.resolver.rules.sources.excerpt(*span))
            }
            (Label::Declared, Some(origin)) => origin.place.clone(),
            (Label::Item(whole), _) => format!("an item of {}", self.label(whole, known)),
            (Label::Field(name, whole), _) => format!("{} of {}", quoted(name), self.label(whole, known)),
            (Label::Words(words), _) => words.clone(),
            _ => "this value".into(),
        }
    }

    /// As in "`A` is a number".
    pub(super) fn is(&self, side: &Side) -> String {
        match &side.known.constant {
            Some(Value::Null) if self.name(side) == "`null`" => "this is null".into(),
            _ => format!("{} is {}", self.name(side), listed(side.known.kinds)),
        }
    }

    pub(super) fn place(&self, span: Span) -> String {
        let sources = &self.resolver.rules.sources;
        format!("{}:{}", sources.0[span.file].name, sources.line(span))
    }

    /// The remedy, and where each of the values has its type from.
    fn hint(&self, remedy: Option<String>, values: &[&Known]) -> String {
        let mut parts = vec![remedy.unwrap_or_else(|| "change this, or the type in the declaration".into())];
        for origin in values.iter().filter_map(|known| known.origin.as_deref()) {
            let typed = origin.typed.as_deref().unwrap_or("declared with no type");
            parts.push(format!("{} is {typed} at {}", origin.place, self.place(origin.span)));
        }
        parts.dedup();
        parts.join("; ")
    }

    /// Reports an error, if a declared type has a part in it. The branch that has it cannot hold.
    pub(super) fn refuse(&mut self, span: Span, values: &[&Known], words: impl FnOnce(&Self) -> Words) {
        if values.iter().any(|known| known.is_typed()) {
            let (message, remedy) = words(self);
            let problem = Problem::error(span, message, self.hint(remedy, values));
            self.findings.push(Finding { problem, is_generic: false });
            self.can_hold = false;
        }
    }

    fn warn(&mut self, span: Span, values: &[&Known], (message, remedy): Words) {
        let problem = Problem::warning(span, message, self.hint(remedy, values));
        self.findings.push(Finding { problem, is_generic: false });
    }

    /// Refuses a value that has none of the kinds that `user` takes. Returns whether it has one.
    pub(super) fn require(&mut self, span: Span, side: &Side, wanted: Kinds, user: impl FnOnce() -> String) -> bool {
        let fits = side.known.kinds.meets(wanted);
        if !fits {
            self.refuse(span, &[&side.known], |checker| {
                (format!("{} {}, but {}", user(), listed(wanted), checker.is(side)), remedy(&side.known, wanted))
            });
        }
        fits
    }

    /// Refuses two values that must be equal, but cannot be. Returns whether they can. `outcome` ends the message.
    pub(super) fn equate(&mut self, span: Span, sides: [&Side; 2], outcome: &str) -> bool {
        let [left, right] = sides.map(|side| &side.known);
        let clash = left.clash(right);
        match &clash {
            Some(clash) => self.refuse_clash(span, sides, clash, outcome),
            None => self.warn_of_raw_time(span, sides),
        }
        clash.is_none()
    }

    pub(super) fn refuse_clash(&mut self, span: Span, sides: [&Side; 2], clash: &Clash, outcome: &str) {
        let [left, right] = [0, 1].map(|at| clash.sides[at].clone().resting_on([&sides[at].known]));
        let findings = self.findings.len();
        self.refuse(span, &[&left, &right], |checker| {
            let is = |side: &Side, own: &Known, other: &Known| match checker.name(side).as_str() {
                "`null`" => "this is null".into(),
                name => format!("{}{name} is {}", clash.path, described(own, other)),
            };
            let message = format!("{}, but {}, so {outcome}", is(sides[0], &left, &right), is(sides[1], &right, &left));
            // A constant is easier to change than a declaration.
            let [given, wanted] = if right.constant.is_some() { [&right, &left] } else { [&left, &right] };
            // In quotes a number could be compared, but "9" would be above "100".
            let is_for_number = outcome == UNORDERED && given.kinds == Kinds::NUMBER && wanted.kinds.meets(Kinds::TEXT);
            let [given, wanted] = if is_for_number { [wanted, given] } else { [given, wanted] };
            (message, remedy(given, wanted.kinds).or_else(|| remedy(wanted, given.kinds)))
        });
        if let Some(finding) = self.findings.get_mut(findings) {
            finding.is_generic = !(left.is_typed() && right.is_typed());
        }
    }

    /// JSON has no times, so an argument with no type holds text where a declared one would hold a time.
    fn warn_of_raw_time(&mut self, span: Span, [left, right]: [&Side; 2]) {
        let [raw, typed] = if left.known.is_raw() { [left, right] } else { [right, left] };
        let name = match without_null(typed.known.kinds) {
            Some(Kinds::TIME) => "time",
            Some(Kinds::DURATION) => "duration",
            _ => return,
        };
        if raw.known.is_raw() && typed.known.is_typed() {
            let message = format!("{}, and text in {} never equals one", self.is(typed), self.name(raw));
            let remedy = format!("declare that argument as `{name}` too, so that its text becomes one");
            self.warn(span, &[&raw.known, &typed.known], (message, Some(remedy)));
        }
    }

    /// Warns of a constant among others, in a list, that `wanted` can never be.
    pub(super) fn warn_of_stray(&mut self, span: Span, stray: &Side, wanted: &Side) {
        if wanted.known.is_typed() && stray.known.kinds != Kinds::NULL && stray.known.clash(&wanted.known).is_some() {
            let is =
                |side: &Side, other: &Side| format!("{} is {}", self.name(side), described(&side.known, &other.known));
            let message = format!("{}, but {}, so this item never matches", is(stray, wanted), is(wanted, stray));
            let problem =
                Problem::warning(span, message, self.hint(remedy(&stray.known, wanted.known.kinds), &[&wanted.known]));
            self.findings.push(Finding { problem, is_generic: true });
        }
    }

    /// Reports a field that a declared record lacks, if it has one that is spelt nearly so. Records may have more
    /// fields than are declared, so a name that is given as text is only warned of.
    pub(super) fn check_field(&mut self, span: Span, record: &Side, name: &Text, is_quoted: bool) {
        let Some(fields) = record.known.fields.as_ref().filter(|fields| !fields.known.contains_key(name)) else {
            return;
        };
        if fields.listing != Listing::Declared || !record.known.is_typed() || self.searched > MAX_SEARCHED {
            return;
        }
        self.searched += fields.known.len();
        let Some(nearest) = did_you_mean(name, fields.known.keys().map(Text::as_str)) else { return };
        let message = format!("{} is declared with no field {}", self.name(record), quoted(name));
        let words = (message, Some(format!("{nearest} If not, declare {} too", quoted(name))));
        if is_quoted {
            self.warn(span, &[&record.known], words);
        } else {
            self.refuse(span, &[&record.known], |_| words);
        }
    }
}

/// A message, and a remedy if there is a particular one.
pub(super) type Words = (String, Option<String>);

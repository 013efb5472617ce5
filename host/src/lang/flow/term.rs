//! What is known of a value before any input comes: where it is from, and which part of that it is.

use std::fmt::Write;
use std::rc::Rc;

use crate::lang::builtins::Kinds;
use crate::lang::ir::{Expr, FactId, Pat, Slot, StreamId};
use crate::value::{Text, Value};

/// A part that lies deeper than this is not followed.
const MAX_STEPS: usize = 16;

/// A fact, an event or an action, whose tuples patterns are matched against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Relation {
    Fact(FactId),
    Stream(StreamId),
}

/// From a value to a part of it. A tuple counts as a list.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Step {
    Field(Text),
    Item(usize),
    /// Each item of a list, or name of a record's field. Text stands for itself, since `contains` searches all three.
    Each,
}

impl Step {
    /// Calls `visit` with every part of `value` that `path` leads to.
    pub fn follow(path: &[Step], value: &Value, visit: &mut dyn FnMut(&Value)) {
        let Some((step, rest)) = path.split_first() else { return visit(value) };
        match (step, value) {
            (Step::Field(name), Value::Record(record)) if let Some(field) = record.find(name) => {
                Step::follow(rest, field, visit);
            }
            (Step::Item(position), Value::List(items)) if let Some(item) = items.get(*position) => {
                Step::follow(rest, item, visit);
            }
            (Step::Each, Value::List(items)) => {
                for item in items.iter() {
                    Step::follow(rest, item, visit);
                }
            }
            (Step::Each, Value::Record(record)) if rest.is_empty() => {
                for (name, _) in record.iter() {
                    visit(&name.clone().into());
                }
            }
            (Step::Each, Value::Text(_)) if rest.is_empty() => visit(value),
            _ => {}
        }
    }

    /// The same from a tuple, for a path that starts with a column.
    pub fn follow_in_tuple(path: &[Step], tuple: &[Value], visit: &mut dyn FnMut(&Value)) {
        if let [Step::Item(column), rest @ ..] = path
            && let Some(value) = tuple.get(*column)
        {
            Step::follow(rest, value, visit);
        }
    }

    /// The names of the fields on a path, as in `address.city`.
    pub fn fields_of(path: &[Step]) -> String {
        let mut text = String::new();
        for step in path {
            if let Step::Field(name) = step {
                _ = write!(text, "{}{name}", if text.is_empty() { "" } else { "." });
            }
        }
        text
    }
}

/// Which letters some text is sure to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Case {
    Lower,
    Upper,
}

#[derive(Clone, Debug)]
pub(crate) enum Root<'a> {
    /// A tuple that has matched this pattern.
    Row(Relation, &'a [Pat]),
    /// One of these.
    Constants(Rc<Vec<Value>>),
    Computed(&'a Expr),
    /// Whatever this slot holds, where a literal is followed by itself.
    Slot(Slot),
    /// The number tells it from any other.
    Unknown(usize),
}

/// The part of `root` that `path` leads to.
#[derive(Clone, Debug)]
pub(crate) struct Term<'a> {
    pub root: Root<'a>,
    pub path: Vec<Step>,
    pub case: Option<Case>,
}

/// Equal for terms that are the same part of the same thing, whichever pattern it was found by.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    Row(Relation, Vec<Step>),
    Computed(*const Expr, Vec<Step>),
    Unknown(usize, Vec<Step>),
}

impl<'a> Term<'a> {
    pub fn new(root: Root<'a>) -> Self {
        Term { root, path: Vec::new(), case: None }
    }

    pub fn constant(value: Value) -> Self {
        Term::new(Root::Constants(Rc::new(vec![value])))
    }

    pub fn part(&self, step: Step) -> Self {
        if self.path.len() >= MAX_STEPS {
            return Term::new(Root::Unknown(0));
        }
        let is_lowered_by_url = matches!(&step, Step::Field(name) if matches!(name.as_str(), "host" | "scheme"))
            && self.function() == Some("url");
        let case = if is_lowered_by_url { Some(Case::Lower) } else { self.case };
        Term { root: self.root.clone(), path: [&self.path[..], &[step]].concat(), case }
    }

    /// The value that this is a part of.
    pub fn whole(&self) -> Self {
        Term::new(self.root.clone())
    }

    /// A constant has none.
    pub fn place(&self) -> Option<Place> {
        let path = self.path.clone();
        match self.root {
            Root::Row(relation, _) => Some(Place::Row(relation, path)),
            Root::Computed(expr) => Some(Place::Computed(expr, path)),
            Root::Unknown(number) => Some(Place::Unknown(number, path)),
            Root::Constants(_) | Root::Slot(_) => None,
        }
    }

    pub fn is_constant(&self) -> bool {
        matches!(self.root, Root::Constants(_))
    }

    /// The built-in function whose whole value this is.
    pub fn function(&self) -> Option<&'static str> {
        match self.root {
            Root::Computed(Expr::Call(call)) if self.path.is_empty() => Some(call.builtin.name),
            _ => None,
        }
    }

    /// The kinds that the function which computes this can give.
    pub fn kinds(&self) -> Option<Kinds> {
        match self.root {
            Root::Computed(Expr::Call(call)) if self.path.is_empty() => call.builtin.gives(),
            _ => None,
        }
    }

    /// Makes this stand for a variable that another branch binds to `other`. Gives whether one term can say that.
    pub(super) fn widen(&mut self, other: &Term<'a>) -> bool {
        self.case = self.case.filter(|_| self.case == other.case);
        if let (Root::Constants(own), Root::Constants(others)) = (&mut self.root, &other.root) {
            if !Rc::ptr_eq(own, others) {
                Rc::make_mut(own).extend(others.iter().cloned());
            }
            return self.path == other.path;
        }
        self.place() == other.place()
    }
}

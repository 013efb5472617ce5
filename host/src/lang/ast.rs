//! Rules as they were written: what the parser makes, and the resolver reads. No name here has been looked up.
//!
//! The types follow the grammar in `docs/language.md`, and keep their spans for diagnostics.

use super::ir::{AggregateKind, Arithmetic, Comparison, Operator, Preference, Repeat, Scope, Type};
use super::source::Span;
use crate::value::{Text, Value};

#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub text: Text,
    pub span: Span,
}

pub(crate) struct Item {
    pub kind: ItemKind,
    pub span: Span,
    /// Every mention of a variable.
    pub variables: Vec<Name>,
}

pub(crate) enum ItemKind {
    Const(Name, Expr),
    Event {
        name: Name,
        is_action: bool,
        parameters: Parameters,
    },
    Fact {
        name: Name,
        keys: Vec<Parameter>,
        values: Vec<Parameter>,
    },
    /// An initial fact, or with a condition a clause.
    Clause(Atom, Option<Cond>),
    Reaction(Box<Element>, Vec<Effect>),
    Rule(Box<Rule>),
}

pub(crate) enum Parameters {
    Positional(Vec<Parameter>),
    Fields(Vec<Parameter>),
}

pub(crate) struct Parameter {
    pub name: Name,
    pub declared: Type,
}

impl Parameter {
    pub fn as_field(&self) -> (Text, Type) {
        (self.name.text.clone(), self.declared.clone())
    }
}

pub(crate) struct Rule {
    pub name: Name,
    pub body: RuleBody,
    /// From the name to the end of the body.
    pub span: Span,
    pub because: Option<Vec<Piece>>,
}

pub(crate) enum Piece {
    Text(String),
    Hole(Expr),
}

pub(crate) enum RuleBody {
    Gate { allows: bool, element: Box<Element>, instead: Option<Instead> },
    Temporal(Box<Temporal>),
}

/// What a gate rule that does not allow does, instead of denying.
pub(crate) enum Instead {
    Ask,
    /// Each argument that `to` sets.
    Rewrite(Vec<(Name, Expr)>),
}

pub(crate) struct Temporal {
    pub after: Option<Sequence>,
    pub prefix: bool,
    pub context: Option<Cond>,
    pub operator: Operator,
    pub from: Option<Expr>,
    pub to: Option<Expr>,
    /// Minutes after midnight.
    pub daily: Option<([i64; 2], Span)>,
    pub every: Option<Expr>,
    pub condition: Cond,
    pub expecting: Option<Sequence>,
    pub unless: Option<Sequence>,
    pub repair: Vec<Effect>,
    pub on_violated: Vec<Effect>,
    pub on_broken: Vec<Effect>,
    pub prevent: Vec<Effect>,
}

pub(crate) struct Sequence {
    pub choices: Vec<Choice>,
    pub within: Option<Expr>,
    pub span: Span,
}

pub(crate) struct Choice {
    pub alternatives: Vec<Element>,
    pub repeat: Repeat,
}

/// A pattern for one event or action, with what must hold of it.
pub(crate) struct Element {
    pub pattern: Pattern,
    pub at: Option<Expr>,
    pub condition: Option<Cond>,
}

pub(crate) enum Pattern {
    Atom(Atom),
    /// A variable or a wildcard.
    Any(Expr),
}

impl Pattern {
    pub fn terms(&self) -> &[Expr] {
        match self {
            Pattern::Atom(atom) => &atom.args,
            Pattern::Any(variable) => std::slice::from_ref(variable),
        }
    }

    pub fn span(&self) -> Span {
        match self {
            Pattern::Atom(atom) => atom.span,
            Pattern::Any(variable) => variable.span,
        }
    }
}

pub(crate) struct Atom {
    pub name: Name,
    pub args: Vec<Expr>,
    /// It is written `f{…}`, so its one argument is a record.
    pub braces: bool,
    pub span: Span,
}

/// Branches joined by `or`, each of literals joined by `,`.
pub(crate) struct Cond {
    pub branches: Vec<Vec<Literal>>,
    pub span: Span,
}

pub(crate) struct Literal {
    pub kind: LiteralKind,
    pub span: Span,
}

pub(crate) enum LiteralKind {
    Atom(Atom),
    Plugin(Name, Atom),
    Not(Box<Literal>),
    Group(Cond),
    History(Box<History>),
    Compare(Comparison, Expr, Expr),
    Match(Expr, Expr),
    In(Expr, Expr),
}

/// A `past` or a `last`.
pub(crate) struct History {
    pub scope: Scope,
    pub pattern: Pattern,
    pub at: Option<Expr>,
    pub within: Option<Expr>,
    pub since: Vec<Pattern>,
}

pub(crate) struct Effect {
    pub kind: EffectKind,
    pub condition: Option<Cond>,
    pub preference: Option<(Preference, Expr)>,
    pub span: Span,
}

pub(crate) enum EffectKind {
    Do(Atom),
    Assert(Atom),
    Retract(Atom),
    /// The element's condition is the `except`.
    Block(Box<Element>, Option<Expr>),
    Run(Name, Atom),
    Swap(Name, Name),
}

pub(crate) struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

pub(crate) enum ExprKind {
    Value(Value),
    Variable(Text),
    Wildcard,
    /// A constant, or `now`.
    Name(Text),
    List(Vec<Expr>),
    Record(Vec<(Name, Expr)>),
    Field(Box<Expr>, Name),
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    Negate(Box<Expr>),
    Call(Name, Vec<Expr>),
    Aggregate(AggregateKind, Option<Box<Expr>>, Cond),
}

impl Expr {
    /// The expressions directly inside this one, apart from those of an aggregate.
    pub fn children(&self) -> Vec<&Expr> {
        match &self.kind {
            ExprKind::List(items) | ExprKind::Call(_, items) => items.iter().collect(),
            ExprKind::Record(fields) => fields.iter().map(|(_, value)| value).collect(),
            ExprKind::Field(inner, _) | ExprKind::Negate(inner) => vec![inner],
            ExprKind::Arithmetic(_, left, right) => vec![left, right],
            _ => Vec::new(),
        }
    }
}

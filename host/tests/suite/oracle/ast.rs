//! Policies and traces as the generator builds them. The engine gets them as text, so nothing of its parser is shared.

use std::collections::BTreeMap;

use scruple::Value;

pub const SECOND: i64 = 1_000_000_000;
pub const HOUR: i64 = 3600 * SECOND;

pub type Name = &'static str;

/// Printed as `V` and its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Var(pub u32);

/// An expression, or in a pattern a term.
#[derive(Clone, Debug)]
pub enum Expr {
    Value(Value),
    /// Text that is written `r"…"`.
    Raw(String),
    Const(Name),
    Var(Var),
    /// `_`, or a name that starts with it.
    Wildcard(Name),
    Now,
    List(Vec<Expr>),
    Record(Vec<(Name, Expr)>),
    Field(Box<Expr>, Name),
    Index(Box<Expr>, Box<Expr>),
    Negative(Box<Expr>),
    Function(Name, Vec<Expr>),
    Binary(Box<Expr>, char, Box<Expr>),
    Count(Cond),
    /// `sum`, `min`, `max` or `set`.
    Aggregate(Name, Box<Expr>, Cond),
}

#[derive(Clone, Debug)]
pub struct Atom {
    pub name: Name,
    pub args: Vec<Expr>,
    /// Written `f{…}`, for `f({…})`.
    pub braces: bool,
}

#[derive(Clone, Debug)]
pub enum Pattern {
    Atom(Atom),
    Var(Var),
}

/// `plugin.function(inputs, outputs)`. Only an evaluator has outputs.
#[derive(Clone, Debug)]
pub struct PluginCall {
    pub plugin: Name,
    pub function: Name,
    pub inputs: Vec<Expr>,
    pub outputs: Vec<Expr>,
}

/// A `past` or a `last`.
#[derive(Clone, Debug)]
pub struct History {
    pub only_last: bool,
    pub pattern: Pattern,
    pub at: Option<Var>,
    pub within: Option<Expr>,
    /// The markers.
    pub since: Vec<Pattern>,
    /// `since` is written before the other options.
    pub since_first: bool,
}

#[derive(Clone, Debug)]
pub enum Literal {
    Fact(Atom),
    Derived(Atom),
    Present(Atom),
    History(History),
    Not(Box<Literal>),
    Group(Cond),
    Compare(Expr, Name, Expr),
    Match(Expr, Expr),
    In(Expr, Expr),
    Test(Name, Expr, Expr),
    Plugin(PluginCall),
}

/// The branches of an `or`.
#[derive(Clone, Debug)]
pub struct Cond(pub Vec<Vec<Literal>>);

#[derive(Clone, Debug)]
pub enum EffectKind {
    Do(Atom),
    Assert(Atom),
    Retract(Atom),
    Block { pattern: Pattern, lasting: Option<Expr>, except: Option<Cond> },
    Run(PluginCall),
    Swap { plugin: Name, variant: Name },
}

/// One effect of a reaction or a countermeasure, with its `if` and its preference.
#[derive(Clone, Debug)]
pub struct Effect {
    pub kind: EffectKind,
    pub cond: Option<Cond>,
    /// `minimizing` or `maximizing`, and the cost.
    pub preference: Option<(Name, Expr)>,
}

/// What an event must be like: the head of a reaction or a gate, or an element of a sequence.
#[derive(Clone, Debug)]
pub struct Trigger {
    pub pattern: Pattern,
    pub at: Option<Var>,
    pub cond: Option<Cond>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Repeat {
    Once,
    Plus,
    Star,
}

#[derive(Clone, Debug)]
pub struct Choice {
    pub alternatives: Vec<Trigger>,
    pub repeat: Repeat,
}

#[derive(Clone, Debug)]
pub struct Sequence {
    pub choices: Vec<Choice>,
    pub within: Option<Value>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Always,
    Never,
    Eventually,
}

#[derive(Clone, Debug)]
pub enum Interval {
    None,
    Bounds(Option<Expr>, Option<Expr>),
    Within(Expr),
    /// Minutes from midnight.
    Daily(i64, i64),
}

#[derive(Clone, Debug)]
pub struct Temporal {
    pub after: Option<Sequence>,
    pub prefix: bool,
    pub context: Option<Cond>,
    pub operator: Operator,
    pub interval: Interval,
    pub every: Option<Expr>,
    pub cond: Cond,
    pub expecting: Option<Sequence>,
    pub unless: Option<Sequence>,
    pub repair: Vec<Effect>,
    pub on_violated: Vec<Effect>,
    pub on_broken: Vec<Effect>,
    pub prevent: Vec<Effect>,
}

#[derive(Clone, Debug)]
pub enum RuleBody {
    Allow(Trigger),
    Deny(Trigger),
    Ask(Trigger),
    /// With the arguments that it sets.
    Rewrite(Trigger, Vec<(Name, Expr)>),
    Temporal(Box<Temporal>),
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    pub body: RuleBody,
    /// What the `because` text shows.
    pub because: Option<Var>,
}

#[derive(Clone, Debug)]
pub struct Clause {
    pub head: Atom,
    pub body: Cond,
    /// Predicates of one stratum may call each other. Otherwise calls go only to lower strata.
    pub stratum: usize,
}

#[derive(Clone, Debug)]
pub struct Reaction {
    pub trigger: Trigger,
    pub effects: Vec<Effect>,
}

#[derive(Clone, Debug)]
pub struct Constant {
    pub name: Name,
    pub value: Expr,
    /// What the manifest's `[constants]` puts in its place.
    pub overridden: Option<Value>,
}

/// A plugin's table in the manifest. Its component is `tests/plugins/probe.wasm`, with the variant `other`.
#[derive(Clone, Debug)]
pub struct Plugin {
    pub name: Name,
    /// The setting that `over` compares with.
    pub threshold: f64,
    pub reads: Vec<Name>,
    pub effects: Vec<Name>,
    /// Each call has an instance of its own.
    pub isolated: bool,
}

/// How a declaration gives its arguments their types.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Typing {
    Plain,
    /// Its numbers are `integer`.
    Whole,
    /// Each argument in round brackets has a `?`.
    Nullable,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FileForm {
    Csv,
    Objects,
    Lists,
}

/// The file that a fact's rows come from.
#[derive(Clone, Debug)]
pub struct FactFile {
    pub name: Name,
    pub form: FileForm,
    pub rows: Vec<Call>,
}

#[derive(Clone, Debug, Default)]
pub struct Policy {
    pub default_deny: bool,
    pub default_every: Option<i64>,
    pub timezone: Option<Name>,
    pub approval_lasts: Option<i64>,
    /// The declarations that have types.
    pub typed: BTreeMap<Name, Typing>,
    pub file: Option<FactFile>,
    pub plugins: Vec<Plugin>,
    pub constants: Vec<Constant>,
    pub facts: Vec<Call>,
    pub clauses: Vec<Clause>,
    pub reactions: Vec<Reaction>,
    pub rules: Vec<Rule>,
}

/// The built-in events of a policy that asks.
pub const ASK_EVENTS: [Name; 3] = ["asked", "approved", "refused"];

impl Policy {
    pub fn has_asks(&self) -> bool {
        self.rules.iter().any(|rule| matches!(rule.body, RuleBody::Ask(_)))
    }
}

/// An event, action or fact with its values.
#[derive(Clone, Debug)]
pub struct Call {
    pub name: Name,
    pub args: Vec<Value>,
    /// The one argument is a record that shows as an object.
    pub object: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verb {
    Event,
    Assert,
    Retract,
}

/// An approval or a refusal.
#[derive(Clone, Debug)]
pub struct Answer {
    pub approves: bool,
    /// Which ask: 0 is the newest that any agent has raised so far, and 1 the one before it.
    pub back: usize,
    pub by: Option<Name>,
}

#[derive(Clone, Debug)]
pub enum Body {
    Attempt(Call),
    /// Printed as `all` unless there is exactly one.
    Changes(Vec<(Verb, Call)>),
    Answer(Answer),
    Tick,
    End,
}

#[derive(Clone, Debug)]
pub struct Line {
    pub agent: Option<Name>,
    pub time: Option<i64>,
    pub body: Body,
    pub rewritable: bool,
}

/// Everything that one seed stands for.
#[derive(Clone, Debug)]
pub struct Case {
    pub policy: Policy,
    pub trace: Vec<Line>,
    pub observe: bool,
    pub explain: bool,
    pub close: bool,
    /// The engine keeps reloading an equivalent policy, which must change no output.
    pub reloads: bool,
    /// The engine has a state file and keeps being restarted from it, which must change no output.
    pub restarts: bool,
}

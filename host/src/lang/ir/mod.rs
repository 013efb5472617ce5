//! Checked rules: names are resolved, variables are slots, and every condition is a [`Query`].

mod call;
mod comparison;
mod declarations;
mod expr;
mod machine;
mod operators;
mod pat;
mod query;
mod reads;
mod types;

use std::sync::Arc;

pub(crate) use call::{Call, Test};
pub(crate) use comparison::Comparison;
pub(crate) use declarations::{Fact, Shape, Stream, wrong_count};
pub(crate) use expr::Expr;
pub(crate) use machine::Machine;
pub(crate) use operators::Arithmetic;
pub(crate) use pat::Pat;
pub(crate) use query::{AggregateKind, Op, OpKind, Order, Query, Scope, Site, Slot};
pub(crate) use reads::{Feed, Lookback, Reads};
pub(crate) use types::{Type, Types};

use super::source::{Problem, Sources, Span};
use super::{Diagnostic, PluginInfo};
use crate::input::Place;
use crate::value::{Text, Tuple, Value};

pub(crate) type FactId = usize;
/// A declared event or action, or one of the two built-in streams.
pub(crate) type StreamId = usize;
pub(crate) type RuleId = usize;

/// Every event and action but `denied`, each as one `{name, args}` argument. Variable patterns read it.
pub(crate) const ANY: StreamId = 0;
pub(crate) const DENIED: StreamId = 1;

/// A whole policy, checked. The resolver fills it in, and from then on it is only read.
///
/// Its parts refer to each other by position in these lists, so an id means nothing in another version of the policy.
#[derive(Debug, Default)]
pub(crate) struct Rules {
    pub sources: Sources,
    pub warnings: Vec<Diagnostic>,
    pub plugins: Vec<PluginInfo>,
    pub facts: Vec<Fact>,
    /// Where each fact is declared.
    pub fact_spans: Vec<Span>,
    pub streams: Vec<Stream>,
    /// Where each event and action is declared, by name.
    pub stream_spans: Vec<(Text, Span)>,
    pub initial: Vec<(FactId, Tuple)>,
    /// The facts whose initial tuples come from files and never change, in the manifest's order.
    pub facts_from_files: Vec<FactId>,
    pub procedures: Vec<Procedure>,
    pub reactions: Vec<Reaction>,
    pub rules: Vec<Rule>,
    pub blocks: Vec<Block>,
    /// The stream of each [`AskEvent`]. It has none if no rule asks, or if the policy has its own use for the name.
    pub ask_events: [Option<StreamId>; 3],
    /// Every [`Query::id`] is below this.
    pub queries: usize,
}

impl Rules {
    /// The body of a rule that has instances.
    #[inline]
    pub fn temporal(&self, rule: RuleId) -> &Temporal {
        match &self.rules[rule].body {
            RuleBody::Temporal(temporal) => temporal,
            RuleBody::Gate { .. } => unreachable!("only temporal rules have instances, timers, watches and tasks"),
        }
    }

    /// The queries through which a rule reads state to reach its verdicts and to act on them.
    pub fn queries_of(&self, rule: RuleId) -> Vec<&Query> {
        let temporal = match &self.rules[rule].body {
            RuleBody::Gate { trigger, .. } => return vec![&trigger.query],
            RuleBody::Temporal(temporal) => temporal,
        };
        let own = [&temporal.context, &temporal.from, &temporal.to, &temporal.every]
            .into_iter()
            .flatten()
            .chain([&temporal.condition]);
        own.chain(self.triggers_of(rule).map(|trigger| &trigger.query))
            .chain(temporal.effects().map(|effect| &effect.query))
            .collect()
    }

    /// The patterns in a temporal rule's sequences and blocks.
    pub fn triggers_of(&self, rule: RuleId) -> impl Iterator<Item = &Trigger> {
        let temporal = self.temporal(rule);
        let choices = [&temporal.after, &temporal.unless].into_iter().flatten().flat_map(|sequence| &sequence.choices);
        let elements =
            choices.chain(temporal.expecting.iter().flat_map(|expecting| expecting.levels.iter().flatten())).flatten();
        elements.chain(self.blocks.iter().filter(move |block| block.rule == rule).map(|block| &block.trigger))
    }

    /// The queries of every rule, reaction and procedure.
    pub fn queries(&self) -> impl Iterator<Item = &Query> {
        let of_reactions = self
            .reactions
            .iter()
            .flat_map(|reaction| reaction.effects.iter().map(|effect| &effect.query).chain([&reaction.trigger.query]));
        let of_procedures = self.procedures.iter().map(|procedure| &procedure.query);
        (0..self.rules.len()).flat_map(|rule| self.queries_of(rule)).chain(of_reactions).chain(of_procedures)
    }

    /// The effects of every reaction and rule.
    pub fn effects(&self) -> impl Iterator<Item = &Effect> {
        let of_rules = self.temporals().flat_map(|(_, temporal)| temporal.effects());
        self.reactions.iter().flat_map(|reaction| &reaction.effects).chain(of_rules)
    }

    pub fn temporals(&self) -> impl Iterator<Item = (RuleId, &Temporal)> {
        self.rules.iter().enumerate().filter_map(|(id, rule)| match &rule.body {
            RuleBody::Temporal(temporal) => Some((id, &**temporal)),
            RuleBody::Gate { .. } => None,
        })
    }

    /// Whether this is the stream of an [`AskEvent`], which only the gate and a person's answer can cause.
    #[inline]
    pub fn is_ask_event(&self, stream: StreamId) -> bool {
        self.ask_events.contains(&Some(stream))
    }

    /// The arguments of an event or action that some rewrite sets.
    pub fn rewritten_places(&self, stream: StreamId) -> impl Iterator<Item = &Place> {
        self.rules.iter().flat_map(move |rule| match &rule.body {
            RuleBody::Gate { trigger, instead: Some(Instead::Rewrite(places)), .. } if trigger.stream == stream => {
                places.as_slice()
            }
            _ => &[],
        })
    }

    pub fn reaction_name(&self, reaction: usize) -> String {
        format!("on {}", self.sources.excerpt(self.reactions[reaction].trigger.span))
    }

    /// Where a fact, an event or an action is declared.
    pub fn declaration_of(&self, name: &Text) -> Option<Span> {
        let fact = self.facts.iter().position(|fact| fact.name == *name).map(|fact| self.fact_spans[fact]);
        fact.or_else(|| self.stream_spans.iter().find(|(own, _)| own == name).map(|(_, span)| *span))
    }

    /// An error at a place in the rules, if it has one.
    pub fn error_at(&self, span: Option<Span>, message: String, hint: &str) -> Diagnostic {
        match span {
            Some(span) => self.sources.diagnostic(Problem::error(span, message, hint)),
            None => Diagnostic::error(message).with_hint(hint),
        }
    }

    pub fn next_query_id(&mut self) -> usize {
        self.queries += 1;
        self.queries - 1
    }
}

/// A derived predicate that is recursive or too large to inline, for one choice of bound arguments.
#[derive(Debug, Default)]
pub(crate) struct Procedure {
    pub name: Text,
    /// Procedures that call each other share a group.
    pub group: usize,
    /// From the bound arguments to the others.
    pub query: Query,
}

/// A pattern for one event or action, and the query that runs when it matches.
#[derive(Clone, Debug)]
pub(crate) struct Trigger {
    pub stream: StreamId,
    pub args: Vec<Pat>,
    pub at: Pat,
    /// The query starts by comparing expressions of the pattern, up to an [`OpKind::Matched`].
    pub guarded: bool,
    pub query: Query,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) struct Reaction {
    pub trigger: Trigger,
    pub effects: Vec<Effect>,
    /// Equal for reactions that mean the same.
    pub meaning: [u8; 32],
}

#[derive(Debug)]
pub(crate) struct Rule {
    pub name: Text,
    pub body: RuleBody,
    pub because: Option<Vec<Piece>>,
    /// The condition as it was written, for explanations. Empty if there is none.
    pub wording: String,
    /// The variables of the pattern, bindings and condition, in the condition's query.
    pub variables: Vec<(Text, Slot)>,
    /// Equal for rules that mean the same.
    pub meaning: [u8; 32],
    pub span: Span,
}

/// A part of the text after `because`.
#[derive(Debug)]
pub(crate) enum Piece {
    Text(String),
    /// A query whose inputs are these slots of the rule's condition.
    Hole(Vec<Slot>, Query),
}

#[derive(Debug)]
pub(crate) enum RuleBody {
    Gate { allows: bool, trigger: Box<Trigger>, instead: Option<Instead> },
    Temporal(Box<Temporal>),
}

/// What a gate rule that does not allow does, instead of denying.
#[derive(Debug)]
pub(crate) enum Instead {
    Ask,
    /// The arguments that it sets. Their new values are the outputs of the trigger's query.
    Rewrite(Vec<Place>),
}

/// A built-in event in the life of an ask.
#[derive(Clone, Copy, Debug)]
pub(crate) enum AskEvent {
    Asked,
    Approved,
    Refused,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operator {
    Always,
    Never,
    Eventually,
}

impl Operator {
    pub fn named(word: &str) -> Option<Operator> {
        match word {
            "always" => Some(Operator::Always),
            "never" => Some(Operator::Never),
            "eventually" => Some(Operator::Eventually),
            _ => None,
        }
    }
}

/// Unless it says otherwise, each query here takes the instance's bindings as its inputs.
#[derive(Debug)]
pub(crate) struct Temporal {
    pub operator: Operator,
    /// The names of the bindings: those of `after`, then those of `for`.
    pub bindings: Arc<[Text]>,
    pub after: Option<Sequence>,
    /// From the variables of `after` to its own.
    pub context: Option<Query>,
    pub from: Option<Query>,
    pub to: Option<Query>,
    /// Minutes after midnight.
    pub daily: Option<[i64; 2]>,
    pub every: Option<Query>,
    pub condition: Query,
    pub reads: Reads,
    pub expecting: Vec<Expecting>,
    pub unless: Option<Sequence>,
    pub repair: Vec<Effect>,
    pub on_violated: Vec<Effect>,
    pub on_broken: Vec<Effect>,
    pub prevent: Vec<Effect>,
    pub parts: Parts,
}

/// What a part of a rule means, so that a reload can tell whether an edit has touched it.
#[derive(Debug)]
pub(crate) struct Part {
    /// Equal for parts that differ only in the names of their variables.
    pub meaning: [u8; 32],
    /// Those names, in order of first mention.
    pub variables: Vec<Text>,
}

#[derive(Debug)]
pub(crate) struct Parts {
    pub after: Option<Part>,
    pub context: Option<Part>,
    pub from: Option<Part>,
    pub to: Option<Part>,
    pub every: Option<Part>,
    pub condition: Part,
}

impl Temporal {
    pub fn has_interval(&self) -> bool {
        self.from.is_some() || self.to.is_some() || self.daily.is_some()
    }

    /// The `for` whose solutions come and go, as opposed to one that is solved once, after a sequence.
    pub fn kept_context(&self) -> Option<&Query> {
        self.context.as_ref().filter(|_| self.after.is_none())
    }

    /// Whether a violation goes on until a check passes, and so can hold a block.
    pub fn violation_lasts(&self) -> bool {
        self.operator != Operator::Eventually && !self.reads.present
    }

    pub fn effects(&self) -> impl Iterator<Item = &Effect> {
        [&self.repair, &self.on_violated, &self.on_broken, &self.prevent].into_iter().flatten()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Repeat {
    Once,
    OnceOrMore,
    Any,
}

/// The alternatives for one element. Each takes the variables bound so far, and gives the new ones.
pub(crate) type Choice = Vec<Trigger>;

/// The elements that must occur, in order.
#[derive(Debug)]
pub(crate) struct Sequence {
    pub choices: Vec<Choice>,
    /// Takes all the variables of the sequence.
    pub within: Option<Query>,
    /// Their names. Those of an `unless` start with the bindings.
    pub variables: Vec<Text>,
}

/// The events that may come while an instance is open, in the order in which they must.
#[derive(Debug)]
pub(crate) struct Expecting {
    pub repeats: Vec<Repeat>,
    /// For each number of elements passed, every element as it reads with the variables bound by then.
    pub levels: Vec<Vec<Choice>>,
    pub within: Option<Query>,
    /// This is the rest of an `after prefix`, whose first event was the opening.
    pub begun: bool,
    /// The names of the bindings, and then of the variables that it binds.
    pub variables: Vec<Text>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Preference {
    Least,
    Greatest,
}

/// One `do`, `assert`, `retract`, `block`, `run` or `swap`, with its `if`.
#[derive(Debug)]
pub(crate) struct Effect {
    /// Gives the effect's arguments, and then the cost if there is a preference.
    pub query: Query,
    pub preference: Option<Preference>,
    pub kind: EffectKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum EffectKind {
    Do {
        stream: StreamId,
        /// Whether its one argument is a record of named arguments.
        named: bool,
    },
    Assert(FactId),
    /// The patterns' slots are positions in the effect's arguments.
    Retract(FactId, Vec<Pat>),
    /// The arguments are the block's inputs, and then its length if it is timed.
    Block {
        block: usize,
        timed: bool,
    },
    Run {
        plugin: usize,
        function: usize,
    },
    Swap {
        plugin: usize,
        variant: usize,
    },
}

/// What one `block` effect stops. The trigger's condition is the `except`.
#[derive(Debug)]
pub(crate) struct Block {
    pub rule: RuleId,
    pub trigger: Trigger,
    /// The names of the trigger's inputs.
    pub captured: Vec<Text>,
    pub pattern: Part,
    pub exception: Option<Part>,
    /// Its `for`, and the value of that if it is constant.
    pub length: Option<Part>,
    pub constant_length: Option<Value>,
}

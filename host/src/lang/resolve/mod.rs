//! From items to checked rules. Checking goes on after an error, so that one run reports them all.
//!
//! A [`Resolver`] holds what is known of the whole policy, and a [`Builder`] what is known inside one query. Each file
//! here adds the methods for one part of the language. Items may come in any order, so [`check`] first declares every
//! name, then computes the constants, then finds which derived predicates recur, and only then builds the rules.

mod asks;
mod builder;
mod builtins;
mod conditions;
mod constants;
mod declarations;
mod derived;
mod effects;
mod expressions;
mod fact_files;
mod history;
mod intervals;
mod lints;
mod meaning;
mod names;
mod plugins;
mod procedures;
mod recursion;
mod rewrites;
mod sequences;
mod temporal;
mod terms;
mod typing;

use foldhash::{HashMap, HashSet};

use self::builder::Builder;
use self::derived::{Derived, Origin};
use self::effects::Owner;
use self::procedures::Unbuilt;
use super::ast::{self, Item, ItemKind, Name};
use super::ir::{FactId, Instead, Machine, Reaction, Rule, RuleBody, Rules, StreamId};
use super::source::{Problem, Source, Sources, Span};
use super::{Diagnostic, PluginInfo, parser};
use crate::hint::did_you_mean;
use crate::value::{Text, Time, Value};

/// More problems than this are of no help to anyone.
const MAX_PROBLEMS: usize = 100;

/// How many declarations a policy may have, and likewise how many rules and reactions.
const MAX_ITEMS: usize = 10_000;
/// Each variable pattern is listed under every event and action, which is this many entries at most.
const MAX_ROUTED: usize = 2_000_000;

/// What the manifest adds to the rules.
pub(crate) struct Environment<'a> {
    pub plugins: &'a [PluginInfo],
    pub constants: &'a [(Text, Value)],
    pub facts_from_files: &'a [Text],
    pub zone: &'a jiff::tz::TimeZone,
    pub manifest: Option<&'a Source>,
}

impl Environment<'_> {
    /// Places an error that is the manifest's fault at its first mention of `name`.
    fn blame(&self, name: &str, error: Diagnostic) -> Diagnostic {
        let Some(Source { path, text, .. }) = self.manifest else { return error };
        let is_whole = |&start: &usize| {
            let edges = [text[..start].chars().next_back(), text[start + name.len()..].chars().next()];
            edges.into_iter().flatten().all(|c| !c.is_alphanumeric() && c != '_')
        };
        match text.match_indices(name).map(|(start, _)| start).find(is_whole) {
            Some(start) => error.in_file(path.clone()).at(text, start..start + name.len()),
            None => error.in_file(path.clone()),
        }
    }
}

/// What a name in a literal or pattern stands for. Constants have names of their own.
#[derive(Clone, Copy)]
enum Named {
    Fact(FactId),
    Stream(StreamId),
    Derived(usize),
}

/// Lives for one call of [`check`]. After an error, `rules` may hold stand-ins for the parts at fault, so it is handed
/// out only if there was none.
struct Resolver<'a> {
    environment: &'a Environment<'a>,
    rules: Rules,
    names: HashMap<Text, Named>,
    /// A constant whose definition is at fault has no value.
    constants: HashMap<Text, Option<Value>>,
    derived: Vec<Derived<'a>>,
    /// The procedure for each derived predicate and choice of bound arguments that some call has needed.
    procedures: HashMap<(usize, Vec<bool>), usize>,
    unbuilt: Vec<Unbuilt>,
    /// Every mention of a variable, in source order.
    variables: Vec<&'a Name>,
    /// Names that an item with a syntax error may have declared. Their uses are not reported.
    doubtful: HashSet<Text>,
    problems: Vec<Problem>,
    /// Counts towards [`MAX_ROUTED`].
    routed: usize,
    /// Computes what is constant, until its work runs out.
    folding: Machine,
    /// What stands for each constant's value in a rule's meaning.
    constant_digests: HashMap<Text, String>,
    /// Variables that a call left unbound in a clause: where in the clause, and the call to blame.
    unbound_in_calls: Vec<(Span, Text, Origin)>,
}

/// Checks the rules of a policy. On failure, gives every error and warning in source order.
pub(crate) fn check(sources: Vec<Source>, environment: &Environment<'_>) -> Result<Rules, Vec<Diagnostic>> {
    let sources = Sources::new(sources);
    let parsed = parser::parse(&sources);
    if let Some(problem) = too_many(&parsed.items) {
        return Err(vec![sources.diagnostic(problem)]);
    }
    let mut resolver = Resolver {
        environment,
        rules: Rules { sources, plugins: environment.plugins.to_vec(), ..Rules::default() },
        names: HashMap::default(),
        constants: HashMap::default(),
        derived: Vec::new(),
        procedures: HashMap::default(),
        unbuilt: Vec::new(),
        variables: parsed.items.iter().flat_map(|item| &item.variables).collect(),
        doubtful: parsed.doubtful.into_iter().collect(),
        problems: parsed.problems,
        unbound_in_calls: Vec::new(),
        routed: 0,
        folding: Machine { now: Time(0), work: constants::MAX_WORK },
        constant_digests: HashMap::default(),
    };
    resolver.declare(&parsed.items);
    resolver.declare_ask_events(&parsed.items);
    let mut diagnostics = resolver.define_constants(&parsed.items);
    diagnostics.extend(resolver.check_grants());
    diagnostics.extend(resolver.check_fact_files());
    resolver.analyse_recursion();
    resolver.word_predicates();
    resolver.items(&parsed.items);
    resolver.refuse_doing_ask_events();
    resolver.blame_calls();
    resolver.check_types(&parsed.items);

    let Resolver { mut rules, mut problems, .. } = resolver;
    // Errors go first while the list is cut, so that warnings cannot crowd them out.
    problems.sort_by(|a, b| b.is_error.cmp(&a.is_error).then(a.cmp(b)));
    problems.dedup();
    problems.truncate(MAX_PROBLEMS);
    problems.sort();
    diagnostics.extend(problems.into_iter().map(|problem| rules.sources.diagnostic(problem)));
    if diagnostics.iter().any(Diagnostic::is_error) {
        return Err(diagnostics);
    }
    rules.warnings = diagnostics;
    Ok(rules)
}

/// An error at the first item past [`MAX_ITEMS`], if there is one.
fn too_many(items: &[Item]) -> Option<Problem> {
    let mut rules = items.iter().filter(|item| matches!(item.kind, ItemKind::Rule(_) | ItemKind::Reaction(..)));
    let mut declarations =
        items.iter().filter(|item| matches!(item.kind, ItemKind::Event { .. } | ItemKind::Fact { .. }));
    let surplus = rules.nth(MAX_ITEMS).or(declarations.nth(MAX_ITEMS))?;
    let message = format!("a policy may have {MAX_ITEMS} rules and reactions, and as many declarations");
    Some(Problem::error(surplus.span, message, "write one rule that reads a table of facts"))
}

impl<'a> Resolver<'a> {
    fn error(&mut self, span: Span, message: impl Into<String>, hint: impl Into<String>) {
        self.problems.push(Problem::error(span, message, hint));
    }

    fn warn(&mut self, span: Span, message: impl Into<String>, hint: impl Into<String>) {
        self.problems.push(Problem::warning(span, message, hint));
    }

    /// The nearest of `candidates` as a hint, or else `otherwise`.
    fn suggest<'c>(&self, name: &str, candidates: impl IntoIterator<Item = &'c str>, otherwise: &str) -> String {
        // Most of so many problems will be dropped, and each search for a near name takes time.
        let worthwhile = self.problems.len() < 10 * MAX_PROBLEMS;
        let nearest = if worthwhile { did_you_mean(name, candidates) } else { None };
        nearest.unwrap_or_else(|| otherwise.to_owned())
    }

    /// The variables written inside `span`.
    fn variables_in(&self, span: Span) -> impl Iterator<Item = &'a Name> {
        let first = self.variables.partition_point(|name| (name.span.file, name.span.start) < (span.file, span.start));
        self.variables[first..]
            .iter()
            .copied()
            .take_while(move |name| name.span.file == span.file && name.span.start < span.end)
    }

    fn items(&mut self, items: &'a [Item]) {
        let mut rule_names = HashMap::default();
        for item in items {
            let errors = self.problems.len();
            match &item.kind {
                ItemKind::Clause(head, body) => self.clause(head, body.as_ref()),
                ItemKind::Reaction(element, effects) => self.reaction(element, effects, item.span),
                ItemKind::Rule(rule) => {
                    if let Some(first) = rule_names.insert(&rule.name.text, rule.name.span) {
                        self.repeated("rule", &rule.name, first);
                    }
                    let rule = self.rule(rule, item.span);
                    self.rules.rules.push(rule);
                }
                _ => {}
            }
            if !self.problems[errors..].iter().any(|problem| problem.is_error) {
                self.warn_of_single_uses(item);
            }
        }
    }

    fn reaction(&mut self, element: &'a ast::Element, effects: &'a [ast::Effect], span: Span) {
        let mut builder = Builder::new(self, &[]);
        let mut trigger = builder.trigger(element);
        let variables = builder.output_new_variables(&mut trigger.query);
        let effects = self.effects(effects, &variables, Owner::Reaction);
        self.rules.reactions.push(Reaction { trigger, effects, meaning: self.part(span).meaning });
    }

    fn rule(&mut self, rule: &'a ast::Rule, span: Span) -> Rule {
        let (body, frame, condition) = match &rule.body {
            ast::RuleBody::Gate { element, instead: Some(ast::Instead::Rewrite(arguments)), .. } => {
                let (body, frame) = self.rewrite(element, arguments);
                (body, frame, element.condition.as_ref())
            }
            ast::RuleBody::Gate { allows, element, instead } => {
                let mut builder = Builder::new(self, &[]);
                let trigger = builder.trigger(element);
                let frame = builder.frame;
                self.warn_unless_action(trigger.stream, element.pattern.span());
                self.warn_of_present_event_at_gate(&trigger);
                let instead = instead.as_ref().map(|_| Instead::Ask);
                (
                    RuleBody::Gate { allows: *allows, trigger: trigger.into(), instead },
                    frame,
                    element.condition.as_ref(),
                )
            }
            ast::RuleBody::Temporal(temporal) => {
                let (checked, frame) = self.temporal(temporal);
                (RuleBody::Temporal(checked.into()), frame, Some(&temporal.condition))
            }
        };
        Rule {
            name: rule.name.text.clone(),
            body,
            because: rule.because.as_ref().map(|pieces| pieces.iter().map(|piece| self.piece(piece, &frame)).collect()),
            wording: condition.map(|condition| self.rules.sources.excerpt(condition.span)).unwrap_or_default(),
            variables: frame.bound,
            meaning: self.part(Span { start: rule.name.span.end, ..rule.span }).meaning,
            span,
        }
    }
}

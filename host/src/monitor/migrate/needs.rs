//! Finds the arguments of stored rows that a version's rules depend on. A row that has no value for one of those would
//! stop counting in silence. Where it is hard to tell, an argument counts as needed. It does not in a condition that
//! compares it with `null`, since that says what such a row means.

use foldhash::{HashMap, HashSet};

use crate::lang::ir::{
    ANY, Arithmetic, Comparison, DENIED, EffectKind, Expr, Op, OpKind, Pat, Query, Scope, Shape, Slot,
};
use crate::monitor::Program;
use crate::monitor::state::Stamp;
use crate::value::{Text, Value};

#[derive(Default)]
pub(super) struct Needs {
    /// For a fact or an event and an argument, each literal on its stored rows that uses it: its window, if constant.
    arguments: HashMap<(Text, Text), Vec<Option<Value>>>,
    /// The facts and events of which anything may be used.
    wholly: HashSet<Text>,
    /// The events whose record some literal binds as a whole.
    bound_whole: HashSet<Text>,
    /// The fields that are taken out of any record.
    fields: HashSet<Text>,
    /// The items that are taken out of any list: its length and the position, each if it is known.
    items: HashSet<(Option<usize>, Option<usize>)>,
}

/// What a query does with its slots.
#[derive(Default)]
struct Mentions {
    counts: HashMap<Slot, usize>,
    compared_with_null: HashSet<Slot>,
}

impl Mentions {
    fn of(query: &Query) -> Mentions {
        let mut counts = HashMap::default();
        let mut count = |slot: &mut Slot| *counts.entry(*slot).or_default() += 1;
        for mut op in query.body.iter().cloned() {
            op.visit_slots(&mut count);
        }
        for mut output in query.outputs.iter().cloned() {
            output.visit_slots(&mut count);
        }
        let mut mentions = Mentions { counts, ..Mentions::default() };
        mentions.find_nulls(&query.body);
        mentions
    }

    fn find_nulls(&mut self, body: &[Op]) {
        for op in body {
            if let OpKind::Compare(Comparison::Equal | Comparison::NotEqual, left, right) = &op.kind
                && let (Expr::Slot(slot), Expr::Const(Value::Null)) | (Expr::Const(Value::Null), Expr::Slot(slot)) =
                    (left, right)
            {
                self.compared_with_null.insert(*slot);
            }
            for inner in op.bodies() {
                self.find_nulls(inner);
            }
        }
    }

    /// Whether a row with `null` at a term may be passed over without the rule's author having thought of it.
    fn needs_value(&self, pat: &Pat) -> bool {
        self.uses(pat) && !matches!(pat, Pat::Bind(slot) if self.compared_with_null.contains(slot))
    }

    /// Whether the value at a term can make a difference. One that only a `because` shows cannot.
    fn uses(&self, pat: &Pat) -> bool {
        match pat {
            Pat::Any => false,
            Pat::Bind(slot) => self.counts.get(slot).is_none_or(|count| *count > 1),
            _ => true,
        }
    }
}

impl Needs {
    pub fn of(program: &Program) -> Needs {
        let rules = &program.rules;
        let mut needs = Needs::default();
        needs.wholly.extend(rules.plugins.iter().flat_map(|plugin| &plugin.reads).cloned());
        for query in rules.queries() {
            needs.add_body(program, &query.body, &Mentions::of(query));
            for output in &query.outputs {
                needs.add_expr(output);
            }
        }
        for effect in rules.effects() {
            if let EffectKind::Retract(fact, pats) = &effect.kind {
                let fact = &rules.facts[*fact];
                needs.add_columns(&fact.name, &fact.columns, pats, None, &Mentions::default());
            }
        }
        needs
    }

    /// Whether a literal on the fact or event `name` depends on an argument.
    pub fn has(&self, name: &Text, argument: &Text) -> bool {
        !self.windows(name, argument).is_empty() || self.has_unnamed(name, argument)
    }

    /// Whether more literals do than in the version `before`, where it was called `was`, or one has another window.
    pub fn has_anew(&self, name: &Text, argument: &Text, before: &Needs, was: &Text) -> bool {
        let own = self.windows(name, argument);
        let count = |all: &[Option<Value>], window: &Option<Value>| all.iter().filter(|other| *other == window).count();
        own.iter().any(|window| count(own, window) > count(before.windows(name, was), window))
            || self.has_unnamed(name, argument) && !before.has_unnamed(name, was)
    }

    /// Whether one of those looks back as far as `stamp`.
    pub fn reaches(&self, name: &Text, argument: &Text, stamp: Stamp, now: Stamp) -> bool {
        let reaches =
            |window: &Option<Value>| window.as_ref().is_none_or(|length| stamp.reaches(now, length) != Ok(false));
        self.has_unnamed(name, argument) || self.windows(name, argument).iter().any(reaches)
    }

    fn windows(&self, name: &Text, argument: &Text) -> &[Option<Value>] {
        self.arguments.get(&(name.clone(), argument.clone())).map_or(&[], Vec::as_slice)
    }

    /// Whether it may be used where no pattern names it.
    fn has_unnamed(&self, name: &Text, argument: &Text) -> bool {
        self.wholly.contains(name) || self.bound_whole.contains(name) && self.fields.contains(argument)
    }

    /// Whether a rule that has an event as `{name, args}` may depend on an argument of it.
    pub fn has_inside_args(&self, shape: &Shape, position: usize, argument: &Text) -> bool {
        let Shape::Positional(columns) = shape else { return self.fields.contains(argument) };
        let length = Some(columns.len());
        [(None, None), (None, Some(position)), (length, None), (length, Some(position))]
            .iter()
            .any(|item| self.items.contains(item))
    }

    fn add_body(&mut self, program: &Program, body: &[Op], mentions: &Mentions) {
        for op in body {
            match &op.kind {
                OpKind::Fact { fact, args } => {
                    let fact = &program.rules.facts[*fact];
                    self.add_columns(&fact.name, &fact.columns, args, None, mentions);
                }
                OpKind::Event { scope: Scope::Present, .. } => {}
                OpKind::Event { stream: ANY | DENIED, args: pats, .. } | OpKind::Call { outputs: pats, .. } => {
                    for pat in pats {
                        self.add_term(pat, mentions);
                    }
                }
                OpKind::Event { stream, args, within, .. } => {
                    let window = within.as_ref().and_then(Expr::constant);
                    let stream = &program.rules.streams[*stream];
                    match &stream.shape {
                        Shape::Positional(columns) => self.add_columns(&stream.name, columns, args, window, mentions),
                        Shape::Fields(fields) => self.add_record(&stream.name, fields, args, window, mentions),
                    }
                }
                OpKind::Match(pat, _) | OpKind::In(pat, _) => self.add_term(pat, mentions),
                _ => {}
            }
            for expr in op.exprs() {
                self.add_expr(expr);
            }
            for inner in op.bodies() {
                self.add_body(program, inner, mentions);
            }
        }
    }

    fn add_columns(
        &mut self,
        name: &Text,
        columns: &[Text],
        pats: &[Pat],
        window: Option<&Value>,
        mentions: &Mentions,
    ) {
        for (column, _) in columns.iter().zip(pats).filter(|(_, pat)| mentions.needs_value(pat)) {
            self.add_argument(name, column, window);
        }
    }

    fn add_argument(&mut self, name: &Text, argument: &Text, window: Option<&Value>) {
        self.arguments.entry((name.clone(), argument.clone())).or_default().push(window.cloned());
    }

    fn add_record(
        &mut self,
        name: &Text,
        declared: &[(Text, bool)],
        pats: &[Pat],
        window: Option<&Value>,
        mentions: &Mentions,
    ) {
        match pats {
            [Pat::Record(fields)] => {
                // An optional field is left out of an old row, which then fails even a `_`.
                let is_optional = |field: &Text| declared.contains(&(field.clone(), true));
                for (field, _) in fields.iter().filter(|(field, pat)| mentions.needs_value(pat) || is_optional(field)) {
                    self.add_argument(name, field, window);
                }
            }
            [pat] if !mentions.uses(pat) => {}
            [Pat::Bind(_)] => _ = self.bound_whole.insert(name.clone()),
            _ => _ = self.wholly.insert(name.clone()),
        }
    }

    fn add_term(&mut self, pat: &Pat, mentions: &Mentions) {
        match pat {
            Pat::List(items) => {
                for (position, item) in items.iter().enumerate().filter(|(_, item)| mentions.uses(item)) {
                    self.items.insert((Some(items.len()), Some(position)));
                    self.add_term(item, mentions);
                }
            }
            Pat::Record(fields) => {
                for (field, inner) in fields {
                    self.fields.insert(field.clone());
                    self.add_term(inner, mentions);
                }
            }
            Pat::Const(value) => self.add_value(value),
            _ => {}
        }
    }

    /// A list or a record that is written out may be compared with the arguments as a whole.
    fn add_expr(&mut self, expr: &Expr) {
        match expr {
            Expr::Field(_, field) => _ = self.fields.insert(field.clone()),
            Expr::Record(fields, _) => self.fields.extend(fields.iter().cloned()),
            Expr::List(items) => _ = self.items.insert((Some(items.len()), None)),
            Expr::Const(value) => self.add_value(value),
            Expr::Arithmetic(Arithmetic::Index, operands) => match operands[1].constant() {
                Some(Value::Text(field)) => _ = self.fields.insert(field.clone()),
                index => {
                    let position = index.and_then(Value::as_integer).and_then(|n| usize::try_from(n).ok());
                    self.items.insert((None, position));
                }
            },
            _ => {}
        }
        for child in expr.children() {
            self.add_expr(child);
        }
    }

    fn add_value(&mut self, value: &Value) {
        match value {
            Value::List(items) => _ = self.items.insert((Some(items.len()), None)),
            Value::Record(record) => self.fields.extend(record.iter().map(|(field, _)| field.clone())),
            _ => {}
        }
    }
}

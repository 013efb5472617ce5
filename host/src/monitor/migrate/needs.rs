//! Finds the arguments of stored rows that a version's rules depend on. A row that has no value for one of those would
//! stop counting in silence. Where it is hard to tell, an argument counts as needed.

use foldhash::{HashMap, HashSet};

use crate::lang::ir::{ANY, Arithmetic, DENIED, EffectKind, Expr, Op, OpKind, Pat, Query, Scope, Shape, Slot};
use crate::monitor::Program;
use crate::value::{Text, Value};

#[derive(Default)]
pub(super) struct Needs {
    /// A fact or an event, and an argument that some literal on its stored rows uses.
    arguments: HashSet<(Text, Text)>,
    /// The facts and events of which anything may be used.
    wholly: HashSet<Text>,
    /// The events whose record some literal binds as a whole.
    bound_whole: HashSet<Text>,
    /// The fields that are taken out of any record.
    fields: HashSet<Text>,
    /// The items that are taken out of any list: its length and the position, each if it is known.
    items: HashSet<(Option<usize>, Option<usize>)>,
}

/// How often a query mentions each slot.
struct Mentions(HashMap<Slot, usize>);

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
        Mentions(counts)
    }

    /// Whether the value at a term can make a difference. One that only a `because` shows cannot.
    fn uses(&self, pat: &Pat) -> bool {
        match pat {
            Pat::Any => false,
            Pat::Bind(slot) => self.0.get(slot).is_none_or(|count| *count > 1),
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
                needs.add_columns(&fact.name, &fact.columns, pats, &Mentions(HashMap::default()));
            }
        }
        needs
    }

    /// Whether a literal on the fact or event `name` depends on an argument.
    pub fn has(&self, name: &Text, argument: &Text) -> bool {
        self.wholly.contains(name)
            || self.arguments.contains(&(name.clone(), argument.clone()))
            || self.bound_whole.contains(name) && self.fields.contains(argument)
    }

    /// The facts and events, each with an argument that a literal names.
    pub fn arguments(&self) -> impl Iterator<Item = &(Text, Text)> {
        self.arguments.iter()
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
                    self.add_columns(&fact.name, &fact.columns, args, mentions);
                }
                OpKind::Event { scope: Scope::Present, .. } => {}
                OpKind::Event { stream: ANY | DENIED, args: pats, .. } | OpKind::Call { outputs: pats, .. } => {
                    for pat in pats {
                        self.add_term(pat, mentions);
                    }
                }
                OpKind::Event { stream, args, .. } => {
                    let stream = &program.rules.streams[*stream];
                    match &stream.shape {
                        Shape::Positional(columns) => self.add_columns(&stream.name, columns, args, mentions),
                        Shape::Fields(fields) => self.add_record(&stream.name, fields, args, mentions),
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

    fn add_columns(&mut self, name: &Text, columns: &[Text], pats: &[Pat], mentions: &Mentions) {
        let used = columns.iter().zip(pats).filter(|(_, pat)| mentions.uses(pat));
        self.arguments.extend(used.map(|(column, _)| (name.clone(), column.clone())));
    }

    fn add_record(&mut self, name: &Text, declared: &[(Text, bool)], pats: &[Pat], mentions: &Mentions) {
        match pats {
            [Pat::Record(fields)] => {
                // An optional field is left out of an old row, which then fails even a `_`.
                let is_optional = |field: &Text| declared.contains(&(field.clone(), true));
                let used = fields.iter().filter(|(field, pat)| mentions.uses(pat) || is_optional(field));
                self.arguments.extend(used.map(|(field, _)| (name.clone(), field.clone())));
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

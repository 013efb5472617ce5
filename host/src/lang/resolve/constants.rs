//! Constants, which may be defined in any order and overridden by the manifest.

use foldhash::HashMap;

use super::meaning::digest;
use super::{Builder, Resolver};
use crate::lang::ast::{Expr, ExprKind, Item, ItemKind, Name};
use crate::lang::{Diagnostic, lexer};
use crate::value::{Text, Time, Value};

/// The work that computing a policy's constants may take: about one for each four parts of a value.
pub(super) const MAX_WORK: i64 = 2_000_000;

impl<'a> Resolver<'a> {
    /// Gives each constant its value. Returns the errors that are the manifest's.
    pub(super) fn define_constants(&mut self, items: &'a [Item]) -> Vec<Diagnostic> {
        let mut definitions = Vec::new();
        let mut positions = HashMap::default();
        for item in items {
            let ItemKind::Const(name, value) = &item.kind else { continue };
            if ["now", "null", "true", "false"].contains(&name.text.as_str()) {
                self.error(name.span, format!("`{}` is built in", name.text), "choose another name");
            } else if let Some(&first) = positions.get(&name.text) {
                let (first, _): (&Name, _) = definitions[first];
                self.repeated("constant", name, first.span);
            } else {
                positions.insert(&name.text, definitions.len());
                definitions.push((name, value));
                self.constants.insert(name.text.clone(), None);
            }
        }

        // Each constant is computed once all that it uses have been. Those that never get their turn are circular.
        let mut waiting_for = vec![0; definitions.len()];
        let mut users = vec![Vec::new(); definitions.len()];
        for (user, (_, value)) in definitions.iter().enumerate() {
            for used in names_in(value).into_iter().filter_map(|name| positions.get(name)) {
                waiting_for[user] += 1;
                users[*used].push(user);
            }
        }
        let mut errors = self.unknown_overrides();
        let mut ready: Vec<usize> = (0..definitions.len()).filter(|&position| waiting_for[position] == 0).collect();
        while let Some(position) = ready.pop() {
            let (name, value) = definitions[position];
            let value = match self.constant_value(value).map(|defined| self.overridden(&name.text, defined)) {
                Some(Ok(value)) => Some(value),
                Some(Err(error)) => {
                    errors.push(error);
                    None
                }
                None => None,
            };
            if let Some(value) = &value {
                let parts = value.measure().unwrap_or(0) + value.as_str().map_or(0, str::len) / 64;
                self.folding.work -= parts as i64 / 4;
            }
            self.constant_digests.insert(name.text.clone(), digest(&format!("{value:?}")));
            self.constants.insert(name.text.clone(), value);
            for &user in &users[position] {
                waiting_for[user] -= 1;
                if waiting_for[user] == 0 {
                    ready.push(user);
                }
            }
        }
        for ((name, _), _) in definitions.iter().zip(waiting_for).filter(|(_, waiting)| *waiting > 0) {
            self.error(
                name.span,
                format!("the definition of `{}` is circular", name.text),
                "give one constant a plain value",
            );
        }
        errors
    }

    fn unknown_overrides(&self) -> Vec<Diagnostic> {
        let names = self.environment.constants.iter().map(|(name, _)| name);
        let unknown = names.filter(|name| !self.constants.contains_key(*name) && !self.doubtful.contains(*name));
        let error = |name: &Text| {
            let hint = self.suggest(
                name,
                self.constants.keys().map(Text::as_str),
                &format!("define it with `const {name} = ….`"),
            );
            let message = format!("`[constants]` sets `{name}`, which the rules do not define");
            self.environment.blame(name, Diagnostic::error(message).with_hint(hint))
        };
        unknown.map(error).collect()
    }

    /// TOML has no durations, so text stands for one where the rules define one; the same goes for times.
    fn overridden(&self, name: &Text, defined: Value) -> Result<Value, Diagnostic> {
        let Some((_, given)) = self.environment.constants.iter().find(|(key, _)| key == name) else {
            return Ok(defined);
        };
        let value = match (&defined, given) {
            (Value::Duration(_), Value::Text(text)) => lexer::duration(text),
            (Value::Time(_), Value::Text(text)) => Time::from_text(text, self.environment.zone).ok().map(Value::Time),
            (Value::Steps(_), Value::Int(count)) => Some(Value::Steps(*count)),
            _ => (defined.same_kind(given) || defined == Value::Null).then(|| given.clone()),
        };
        value.ok_or_else(|| {
            let message =
                format!("`[constants]` sets `{name}` to {given}, but the rules define it as {}", defined.kind());
            let hint = "keep its kind: a duration is written \"90s\", and a time \"2026-01-12T08:00:00Z\"";
            self.environment.blame(name, Diagnostic::error(message).with_hint(hint))
        })
    }

    /// The value of an expression that must be known when the policy loads.
    pub(super) fn constant_value(&mut self, expr: &'a Expr) -> Option<Value> {
        let problems = self.problems.len();
        let query = Builder::new(self, &[]).value_query(expr);
        if self.problems.len() > problems {
            return None;
        }
        if !query.body.is_empty() {
            self.error(expr.span, "an aggregate is not a constant", "compute it in the condition that needs it");
            return None;
        }
        let value = &query.outputs[0];
        if value.reads_now() {
            self.error(
                expr.span,
                "`now` is not a constant",
                "write a fixed time, as in `time(\"2026-01-12T08:00:00Z\")`",
            );
            return None;
        }
        if self.folding.work < 0 {
            self.error(expr.span, "the policy's constants are too large", "send large tables as facts in inputs");
            return None;
        }
        if query.slots > 0 {
            // A slot here stands for a constant whose own fault has been reported.
            return None;
        }
        match value.value(&[], &mut self.folding) {
            Ok(value) => Some(value),
            Err(error) => {
                self.error(expr.span, error, "correct the value");
                None
            }
        }
    }
}

fn names_in(expr: &Expr) -> Vec<&Text> {
    match &expr.kind {
        ExprKind::Name(name) => vec![name],
        _ => expr.children().into_iter().flat_map(names_in).collect(),
    }
}

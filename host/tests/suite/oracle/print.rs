//! A generated case as the text that a user would write: rules, a manifest and JSON lines.

use std::fmt::{Display, Formatter, Result};

use scruple::Value;

use super::ast::*;
use super::schema::{ARGUMENTS, RELATIONS, Relation, Role, Type, declared};

fn join<T: Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// ` keyword part`, or nothing if there is no such part.
fn part(keyword: &str, part: &Option<impl Display>) -> String {
    part.as_ref().map_or(String::new(), |part| format!(" {keyword} {part}"))
}

fn quoted(name: &str) -> String {
    if name.contains('-') { format!("`{name}`") } else { name.into() }
}

fn applied<T: Display>(name: &str, args: &[T]) -> String {
    if args.is_empty() { quoted(name) } else { format!("{}({})", quoted(name), join(args, ", ")) }
}

fn seconds(nanos: i64) -> String {
    if nanos % SECOND == 0 { (nanos / SECOND).to_string() } else { format!("{}.{:09}", nanos / SECOND, nanos % SECOND) }
}

/// A value in rule syntax, or as JSON if `quote` is a double quote.
fn literal(value: &Value, quote: &str) -> String {
    match value {
        Value::Float(x) => format!("{x:?}"),
        Value::Duration(nanos) if nanos % SECOND != 0 => format!("{}ms", nanos / 1_000_000),
        Value::List(items) => format!("[{}]", join(items.iter().map(|item| literal(item, quote)), ", ")),
        Value::Record(record) => {
            let fields = record.iter().map(|(name, value)| format!("{quote}{name}{quote}: {}", literal(value, quote)));
            format!("{{{}}}", join(fields, ", "))
        }
        other => other.to_string(),
    }
}

impl Display for Var {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "V{}", self.0)
    }
}

impl Expr {
    fn precedence(&self) -> u8 {
        match self {
            Expr::Binary(_, '+' | '-', _) => 1,
            Expr::Binary(..) => 2,
            Expr::Negative(_) => 3,
            _ => 4,
        }
    }

    /// Bracketed only where it must be, so that the parser's precedence is tested too.
    fn operand(&self, least: u8) -> String {
        if self.precedence() < least { format!("({self})") } else { self.to_string() }
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Expr::Value(value) => f.write_str(&literal(value, "")),
            Expr::Raw(text) => write!(f, "r\"{text}\""),
            Expr::Const(name) | Expr::Wildcard(name) => f.write_str(name),
            Expr::Var(var) => var.fmt(f),
            Expr::Now => f.write_str("now"),
            Expr::List(items) => write!(f, "[{}]", join(items, ", ")),
            Expr::Record(fields) => write!(f, "{{{}}}", join(fields.iter().map(|(k, v)| format!("{k}: {v}")), ", ")),
            Expr::Field(record, name) => write!(f, "{}.{name}", record.operand(4)),
            Expr::Index(list, index) => write!(f, "{}[{index}]", list.operand(4)),
            Expr::Negative(inner) => write!(f, "-{}", inner.operand(4)),
            Expr::Function(function, args) => f.write_str(&applied(function, args)),
            Expr::Binary(a, op, b) => {
                write!(f, "{} {op} {}", a.operand(self.precedence()), b.operand(self.precedence() + 1))
            }
            Expr::Count(cond) => write!(f, "count({cond})"),
            Expr::Aggregate(function, value, cond) => write!(f, "{function}({value} for {cond})"),
        }
    }
}

impl Display for Atom {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match &self.args[..] {
            [record] if self.braces => write!(f, "{}{record}", quoted(self.name)),
            args => f.write_str(&applied(self.name, args)),
        }
    }
}

impl Display for Pattern {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Pattern::Atom(atom) => atom.fmt(f),
            Pattern::Var(var) => var.fmt(f),
        }
    }
}

impl Display for PluginCall {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let args: Vec<&Expr> = self.inputs.iter().chain(&self.outputs).collect();
        write!(f, "{}.{}", self.plugin, applied(self.function, &args))
    }
}

impl Display for History {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let keyword = if self.only_last { "last" } else { "past" };
        let markers = (!self.since.is_empty()).then(|| join(&self.since, " | "));
        let mut options = [part("at", &self.at), part("within", &self.within), part("since", &markers)];
        options.rotate_right(self.since_first.into());
        write!(f, "{keyword} {}{}", self.pattern, options.concat())
    }
}

impl Display for Literal {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Literal::Fact(atom) | Literal::Derived(atom) | Literal::Present(atom) => atom.fmt(f),
            Literal::History(history) => history.fmt(f),
            Literal::Not(inner) => write!(f, "not {inner}"),
            Literal::Group(cond) => write!(f, "({cond})"),
            Literal::Compare(a, op, b) => write!(f, "{a} {op} {b}"),
            Literal::Match(term, value) => write!(f, "{term} = {value}"),
            Literal::In(term, list) => write!(f, "{term} in {list}"),
            Literal::Test(test, a, b) => write!(f, "{test}({a}, {b})"),
            Literal::Plugin(call) => call.fmt(f),
        }
    }
}

impl Display for Cond {
    fn fmt(&self, f: &mut Formatter) -> Result {
        f.write_str(&join(self.0.iter().map(|branch| join(branch, ", ")), " or "))
    }
}

impl Display for Effect {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match &self.kind {
            EffectKind::Do(atom) => write!(f, "do {atom}"),
            EffectKind::Assert(atom) => write!(f, "assert {atom}"),
            EffectKind::Retract(atom) => write!(f, "retract {atom}"),
            EffectKind::Run(call) => write!(f, "run {call}"),
            EffectKind::Swap { plugin, variant } => write!(f, "swap {plugin} to \"{variant}\""),
            EffectKind::Block { pattern, lasting, except } => {
                write!(f, "block {pattern}{}{}", part("for", lasting), part("except", except))
            }
        }?;
        f.write_str(&part("if", &self.cond))?;
        if let Some((keyword, cost)) = &self.preference {
            write!(f, " {keyword} {cost}")?;
        }
        Ok(())
    }
}

impl Display for Trigger {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "{}{}{}", self.pattern, part("at", &self.at), part("if", &self.cond))
    }
}

impl Display for Choice {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let element =
            |trigger: &Trigger| if trigger.cond.is_some() { format!("({trigger})") } else { trigger.to_string() };
        f.write_str(&join(self.alternatives.iter().map(element), " | "))?;
        f.write_str(match self.repeat {
            Repeat::Once => "",
            Repeat::Plus => "+",
            Repeat::Star => "*",
        })
    }
}

impl Display for Sequence {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "{}{}", join(&self.choices, ", "), part("within", &self.within.clone().map(Expr::Value)))
    }
}

impl Display for Interval {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let clock = |minutes: &i64| format!("{:02}:{:02}", minutes / 60, minutes % 60);
        match self {
            Interval::None => Ok(()),
            Interval::Bounds(from, to) => write!(f, "{}{}", part("from", from), part("to", to)),
            Interval::Within(length) => write!(f, " within {length}"),
            Interval::Daily(from, to) => write!(f, " daily {} to {}", clock(from), clock(to)),
        }
    }
}

impl Display for Temporal {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let operator = format!("{:?}", self.operator).to_lowercase();
        let effects = |keyword, list: &[Effect]| part(keyword, &(!list.is_empty()).then(|| join(list, "; ")));
        let lines = [
            part(if self.prefix { "after prefix" } else { "after" }, &self.after),
            part("for", &self.context),
            format!(" {operator}{}{}: {}", self.interval, part("every", &self.every), self.cond),
            part("expecting", &self.expecting),
            part("unless", &self.unless),
            effects("repair", &self.repair),
            effects("on violated", &self.on_violated),
            effects("on broken", &self.on_broken),
            effects("prevent", &self.prevent),
        ];
        for line in lines.iter().filter(|line| !line.is_empty()) {
            write!(f, "\n {line}")?;
        }
        Ok(())
    }
}

impl Display for Rule {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let body = match &self.body {
            RuleBody::Allow(trigger) => format!(" allow {trigger}"),
            RuleBody::Deny(trigger) => format!(" deny {trigger}"),
            RuleBody::Ask(trigger) => format!(" ask {trigger}"),
            RuleBody::Rewrite(Trigger { pattern, cond, .. }, values) => {
                format!(" rewrite {pattern} to {}{}", Expr::Record(values.clone()), part("if", cond))
            }
            RuleBody::Temporal(temporal) => temporal.to_string(),
        };
        let because = self.because.map(|var| format!("\"it was {{{var}}}\""));
        write!(f, "rule {}{body}{}", self.name, part("because", &because))
    }
}

impl Type {
    fn declared(self, typing: Typing) -> String {
        let number = if typing == Typing::Whole { "integer" } else { "number" };
        match self {
            Type::Number => number.into(),
            Type::Word => "text".into(),
            Type::Time => "time".into(),
            Type::Duration => "duration".into(),
            Type::List => format!("[{number}]"),
            Type::Order => format!("{{to: text, amount: {number}, memo?: {number}}}"),
            Type::Act => unreachable!("no declaration takes an action"),
        }
    }
}

impl Relation {
    pub fn declaration(&self, parameters: &[String]) -> String {
        let keyword = if self.role == Role::Event { "event" } else { "action" };
        match self.key_length() {
            Some(key) if key < parameters.len() => {
                format!("fact {}({} -> {})", self.name, join(&parameters[..key], ", "), join(&parameters[key..], ", "))
            }
            Some(_) => format!("fact {}", applied(self.name, parameters)),
            None if self.has_braces() => format!("{keyword} {}{{{}}}", self.name, join(parameters, ", ")),
            None => format!("{keyword} {}", applied(self.name, parameters)),
        }
    }
}

impl Display for Policy {
    fn fmt(&self, f: &mut Formatter) -> Result {
        for Constant { name, value, .. } in &self.constants {
            writeln!(f, "const {name} = {value}. # A comment. It is not an item.")?;
        }
        for fact in &self.facts {
            writeln!(f, "{}.", applied(fact.name, &fact.args.iter().map(|arg| literal(arg, "")).collect::<Vec<_>>()))?;
        }
        for clause in &self.clauses {
            writeln!(f, "{} if {}.", clause.head, clause.body)?;
        }
        for reaction in &self.reactions {
            writeln!(f, "on {} then {}.", reaction.trigger, join(&reaction.effects, "; "))?;
        }
        for rule in &self.rules {
            writeln!(f, "{rule}.")?;
        }
        Ok(())
    }
}

impl Constant {
    fn manifest_line(&self) -> Option<String> {
        let value = self.overridden.as_ref()?;
        let quote = if matches!(value, Value::Duration(_)) { "\"" } else { "" };
        Some(format!("{} = {quote}{}{quote}\n", self.name, literal(value, "")))
    }
}

impl Display for Plugin {
    fn fmt(&self, f: &mut Formatter) -> Result {
        writeln!(f, "[plugins.{}]", self.name)?;
        writeln!(f, "path = \"probe.wasm\"")?;
        writeln!(f, "variants.other = \"probe-other.wasm\"")?;
        writeln!(f, "settings.threshold = {:?}", self.threshold)?;
        writeln!(f, "reads = {:?}", self.reads)?;
        writeln!(f, "effects = {:?}", self.effects)?;
        writeln!(f, "isolation = {:?}", if self.isolated { "call" } else { "shared" })?;
        // Fuel is what ends an endless loop, so that no outcome depends on how busy the machine is.
        writeln!(f, "fuel = 2_000_000")?;
        writeln!(f, "timeout = \"1h\"")
    }
}

impl Policy {
    /// The text of `policy.toml`, if anything in it differs from the default.
    pub fn manifest(&self) -> Option<String> {
        let settings = [
            self.default_deny.then(|| "default = \"deny\"\n".to_string()),
            self.default_every.map(|nanos| format!("default_every = \"{}\"\n", literal(&Value::Duration(nanos), ""))),
            self.approval_lasts.map(|nanos| format!("approval_lasts = \"{}\"\n", literal(&Value::Duration(nanos), ""))),
            self.timezone.map(|zone| format!("timezone = \"{zone}\"\n")),
        ];
        let mut settings: String = settings.into_iter().flatten().collect();
        let overrides: String = self.constants.iter().filter_map(Constant::manifest_line).collect();
        if !overrides.is_empty() {
            settings += &format!("[constants]\n{overrides}");
        }
        if let Some(file) = &self.file {
            settings += &format!("[facts]\n{} = \"{}\"\n", file.name, file.path());
        }
        settings += &join(&self.plugins, "");
        (!settings.is_empty()).then(|| format!("[policy]\nname = \"generated\"\n{settings}"))
    }

    /// The path and contents of its file of facts.
    pub fn fact_file(&self) -> Option<(&'static str, Vec<u8>)> {
        self.file.as_ref().map(|file| (file.path(), file.to_string().into_bytes()))
    }

    /// The declarations that it needs beside its own text.
    pub fn declarations(&self) -> String {
        let declaration = |relation: &Relation| relation.declaration(&self.parameters(relation));
        format!("{}.\n", join(RELATIONS.iter().map(declaration), ". "))
    }

    /// A declaration's arguments or fields, with any types.
    pub fn parameters(&self, relation: &Relation) -> Vec<String> {
        let typing = self.typed.get(relation.name).copied();
        let parameter = |(name, kind): (Name, Type)| {
            let is_optional = if relation.has_braces() { name == "memo" } else { typing == Some(Typing::Nullable) };
            let kind = typing.map_or(String::new(), |typing| format!(": {}", kind.declared(typing)));
            format!("{name}{}{kind}", if is_optional { "?" } else { "" })
        };
        relation.named().into_iter().map(parameter).collect()
    }
}

impl FactFile {
    fn path(&self) -> &'static str {
        if self.form == FileForm::Csv { "rows.csv" } else { "rows.jsonl" }
    }
}

impl Display for FactFile {
    fn fmt(&self, f: &mut Formatter) -> Result {
        // The columns are in another order than the arguments.
        if self.form == FileForm::Csv {
            writeln!(f, "{}", join(ARGUMENTS[..declared(self.name).unwrap().types.len()].iter().rev(), ","))?;
        }
        let cell = |value: &Value| if let Value::Text(text) = value { text.to_string() } else { literal(value, "") };
        for Call { args, .. } in &self.rows {
            let row = match self.form {
                FileForm::Csv => join(args.iter().rev().map(cell), ","),
                FileForm::Objects => literal(&Value::Record(ARGUMENTS.into_iter().zip(args.clone()).collect()), "\""),
                FileForm::Lists => literal(&args.clone().into(), "\""),
            };
            writeln!(f, "{row}")?;
        }
        Ok(())
    }
}

impl Call {
    /// The arguments as inputs, outputs and `Act.args` show them.
    pub fn shown_args(&self) -> Value {
        if self.object { self.args[0].clone() } else { self.args.clone().into() }
    }

    fn json(&self, verb: &str) -> String {
        format!("\"{verb}\": \"{}\", \"args\": {}", self.name, literal(&self.shown_args(), "\""))
    }
}

impl Display for Line {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let change = |(verb, call): &(Verb, Call)| call.json(&format!("{verb:?}").to_lowercase());
        let body = match &self.body {
            Body::Attempt(call) => Some(call.json("attempt")),
            Body::Changes(changes) if changes.len() == 1 => Some(change(&changes[0])),
            Body::Changes(changes) => Some(format!("\"all\": [{{{}}}]", join(changes.iter().map(change), "}, {"))),
            Body::Answer(answer) => {
                let verb = if answer.approves { "approve" } else { "refuse" };
                let by = answer.by.map_or(String::new(), |by| format!(", \"by\": \"{by}\""));
                Some(format!("\"{verb}\": \"{}\"{by}", answer.placeholder()))
            }
            Body::Tick => None,
            Body::End => Some("\"end\": true".into()),
        };
        let time = self.time.map(|nanos| format!("\"time\": {}", seconds(nanos)));
        let agent = self.agent.map(|agent| format!("\"agent\": \"{agent}\""));
        let rewritable = self.rewritable.then(|| "\"rewritable\": true".into());
        write!(f, "{{{}}}", join([time, agent, body, rewritable].into_iter().flatten(), ", "))
    }
}

impl Display for Case {
    fn fmt(&self, f: &mut Formatter) -> Result {
        writeln!(f, "{}{}{}", self.policy.manifest().unwrap_or_default(), self.policy.declarations(), self.policy)?;
        if let Some(file) = &self.policy.file {
            writeln!(f, "{file}")?;
        }
        writeln!(f, "{}", join(&self.trace, "\n"))?;
        writeln!(f, "observe: {}, explain: {}, close: {}", self.observe, self.explain, self.close)?;
        writeln!(f, "reloads: {}, restarts: {}", self.reloads, self.restarts)
    }
}

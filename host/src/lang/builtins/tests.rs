//! Runs every row's examples through the parser, the checker and the evaluator, and checks what calls are charged.

use jiff::tz::TimeZone;

use super::*;
use crate::lang::ast::ItemKind;
use crate::lang::ir::{AggregateKind, Call, Expr, Machine, OpKind, RuleBody};
use crate::lang::source::Sources;
use crate::lang::{Environment, Source, check, parser};
use crate::value::Time;

/// The time zone of the examples. It is not UTC, so that an example can show whether the zone counts.
pub(super) const ZONE: &str = "Europe/Berlin";

fn source(text: String) -> Vec<Source> {
    vec![Source { name: "example".into(), path: "example".into(), text: text.into() }]
}

/// Runs a condition of `X = value` literals that may end with a test. Gives the result of its last literal, or the
/// first error, with the work that was charged at run time.
fn run(condition: &str) -> (Result<Value, String>, i64) {
    let zone = TimeZone::get(ZONE).unwrap();
    let environment = Environment { plugins: &[], constants: &[], zone: &zone, manifest: None };
    let rules = match check(source(format!("action a. rule r deny a if {condition}.")), &environment) {
        Ok(rules) => rules,
        Err(diagnostics) => return (Err(diagnostics[0].message().to_owned()), 0),
    };
    let RuleBody::Gate { trigger, .. } = &rules.rules[0].body else { panic!("`deny` makes a gate rule") };
    let mut slots = vec![Value::Null; trigger.query.slots];
    let mut machine = Machine { now: Time::from_nanos(0), work: 0 };
    let result = trigger.query.body.iter().try_fold(Value::Null, |_, op| match &op.kind {
        OpKind::Match(pat, expr) => {
            let value = expr.value(&slots, &mut machine)?;
            assert!(pat.matches(&value, &mut slots));
            Ok(value)
        }
        OpKind::Test(test) => test.holds(&slots, &mut machine).map(Value::Bool),
        _ => panic!("`{condition}` has more than values and a test"),
    });
    (result, -machine.work)
}

/// Two conditions for an example: with its arguments as constants, and in variables, which nothing can be prepared for.
fn conditions(builtin: &Builtin, example: &str) -> [String; 2] {
    let parsed = parser::parse(&Sources::new(source(format!("{example}."))));
    let Some(ItemKind::Clause(call, None)) = parsed.items.first().map(|item| &item.kind) else {
        panic!("the example `{example}` is not one call: {:?}", parsed.problems)
    };
    assert_eq!(call.name.text.as_str(), builtin.name, "the example `{example}` is in the wrong row");
    let mut bindings = String::new();
    let mut variables = Vec::new();
    for (position, arg) in call.args.iter().enumerate() {
        bindings += &format!("V{position} = {}, ", &example[arg.span.start..arg.span.end]);
        variables.push(format!("V{position}"));
    }
    let lead = if builtin.is_test() { "" } else { "_ = " };
    [format!("{lead}{example}"), format!("{bindings}{lead}{}({})", builtin.name, variables.join(", "))]
}

fn is_of_kind(value: &Value, gives: Gives) -> bool {
    match gives {
        Gives::Number => matches!(value, Value::Int(_) | Value::Float(_)),
        Gives::Text => matches!(value, Value::Text(_)),
        Gives::Time => matches!(value, Value::Time(_)),
        Gives::Any => true,
    }
}

#[test]
fn every_example_gives_its_result() {
    for builtin in BUILTINS {
        for (example, result) in builtin.examples {
            let expected = result.map(|value| run(&format!("_ = {value}")).0.unwrap()).map_err(str::to_owned);
            for condition in conditions(builtin, example) {
                assert_eq!(run(&condition).0, expected, "`{condition}` gives the left, and the table says the right");
            }
            if let (Ok(value), Some(gives)) = (&expected, builtin.gives()) {
                assert!(is_of_kind(value, gives), "`{example}` gives {value}, but its row says `Gives::{gives:?}`");
            }
        }
    }
}

#[test]
fn every_row_is_complete_and_has_a_name_of_its_own() {
    for builtin @ Builtin { name, doc, examples, .. } in BUILTINS {
        assert_eq!(BUILTINS.iter().filter(|other| other.name == *name).count(), 1, "`{name}` has several rows");
        assert!(AggregateKind::named(name).is_none(), "`{name}` is an aggregate");
        assert!(doc.ends_with('.'), "`{name}` needs a sentence of documentation");
        assert!(examples.iter().any(|(_, result)| result.is_ok()), "`{name}` needs an example that gives a result");
        if let Prepare::Regex(position) = builtin.prepare {
            assert!(position < builtin.required(), "`{name}` has no argument at position {position}");
        }
    }
}

#[test]
fn calls_pay_for_what_they_read() {
    let text = format!("X = \"{}\"", "a".repeat(320));
    let list = format!("X = {:?}", [0; 39]);
    let work = |binding: &str, literal: &str| run(&format!("{binding}, {literal}")).1;
    assert_eq!(work(&text, "_ = lower(X)"), 10);
    assert_eq!(work(&list, "_ = len(X)"), 0);
    assert_eq!(work(&list, "contains(X, 1)"), 10);
    assert_eq!(work(&text, "starts_with(X, X)"), 20);
    assert_eq!(work(&text, "matches(X, \"b\")"), 10);
    assert_eq!(work(&text, "matches(X, X)"), 20 + 20_000 + 320 + 320 * 320 / 64);
}

#[test]
fn a_row_may_take_any_number_of_arguments_and_pays_for_a_list_that_it_makes() {
    const COLLECT: Implementation<Value> = |args| Ok(Value::List(args.values.iter().copied().cloned().collect()));
    static LIST: Builtin = Builtin {
        name: "list",
        parameters: &["X", MORE],
        doc: "A list of the arguments.",
        examples: &[],
        prepare: Prepare::Nothing,
        body: Body::Function(Gives::Any, COLLECT),
    };
    assert_eq!(LIST.usage(), "list(X, …)");
    assert!(!LIST.takes(0));
    for count in 1..=8 {
        assert!(LIST.takes(count));
        let values: Vec<Value> = (0..count as i64).map(Value::Int).collect();
        let call = Expr::Call(Call::new(&LIST, COLLECT, Prepared::Nothing, (0..count).map(Expr::Slot).collect()));
        let mut machine = Machine { now: Time::from_nanos(0), work: 0 };
        assert_eq!(call.value(&values, &mut machine), Ok(values.into()));
        assert_eq!(-machine.work, (count as i64 + 1) / 4);
    }
}

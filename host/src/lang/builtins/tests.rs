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
    let environment = Environment { plugins: &[], facts_from_files: &[], constants: &[], zone: &zone, manifest: None };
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

/// The arguments of an example, as they are written.
fn arguments(example: &str) -> Vec<&str> {
    let parsed = parser::parse(&Sources::new(source(format!("{example}."))));
    let Some(ItemKind::Clause(call, None)) = parsed.items.first().map(|item| &item.kind) else { panic!("{example}") };
    call.args.iter().map(|arg| &example[arg.span.start..arg.span.end]).collect()
}

#[test]
fn a_row_takes_the_kinds_that_it_lists_and_no_others() {
    let kind_of = |written: &str| Kinds::of(&run(&format!("_ = {written}")).0.unwrap());
    let samples = ["null", "true", "1", "\"a\"", "time(0)", "1s", "1 steps", "[\"a\"]", "{a: \"a\"}"];
    for builtin @ Builtin { name, accepts, .. } in Builtin::all() {
        assert_eq!(accepts.len(), builtin.required(), "`{name}` needs the kinds of each parameter");
        let good = builtin.examples.iter().filter(|(_, result)| result.is_ok());
        let calls: Vec<Vec<&str>> = good.map(|(example, _)| arguments(example)).collect();
        for (position, accepted) in accepts.iter().enumerate() {
            let shown = |sample| calls.iter().any(|call| kind_of(call[position]) == kind_of(sample));
            for sample in samples {
                let works = calls.iter().any(|call| {
                    let mut call = call.clone();
                    call[position] = sample;
                    run(&conditions(builtin, &format!("{name}({})", call.join(", ")))[1]).0.is_ok()
                });
                let is_listed = accepted.meets(kind_of(sample));
                assert_eq!(works || shown(sample), is_listed, "`{name}` with {sample} at position {position}");
            }
        }
    }
}

#[test]
fn every_example_gives_its_result() {
    for builtin in Builtin::all() {
        for (example, result) in builtin.examples {
            let expected = result.map(|value| run(&format!("_ = {value}")).0.unwrap()).map_err(str::to_owned);
            for condition in conditions(builtin, example) {
                assert_eq!(run(&condition).0, expected, "`{condition}` gives the left, and the table says the right");
            }
            if let (Ok(value), Some(gives)) = (&expected, builtin.gives()) {
                assert!(gives.meets(Kinds::of(value)), "`{example}` gives {value}, which its row does not list");
            }
        }
    }
}

#[test]
fn every_row_is_complete_and_has_a_name_of_its_own() {
    for builtin @ Builtin { name, doc, examples, .. } in Builtin::all() {
        assert_eq!(Builtin::all().filter(|other| other.name == *name).count(), 1, "`{name}` has several rows");
        assert!(AggregateKind::named(name).is_none(), "`{name}` is an aggregate");
        assert!(doc.ends_with('.'), "`{name}` needs a sentence of documentation");
        assert!(examples.iter().any(|(_, result)| result.is_ok()), "`{name}` needs an example that gives a result");
        if let Prepare::Regex(position)
        | Prepare::Glob(position)
        | Prepare::Domain(position)
        | Prepare::Range(position) = builtin.prepare
        {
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
    assert_eq!(work(&text, "_ = text(X, X)"), 20 + 2 + 20);
    assert_eq!(work(&text, "_ = split(X, \"\")"), 10 + 320 + 80);
    assert_eq!(work(&list, "_ = texts(X)"), 10);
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
        accepts: &[Kinds::ANY],
        doc: "A list of the arguments.",
        examples: &[],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::LIST, COLLECT),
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

//! Any text is refused with diagnostics that render, or loads as a policy that can run and reload.

#![no_main]

use scruple::{Engine, Input, Options, Policy};

/// Lines of the text that are inputs are its trace, so that names and values can come to fit the rules.
fn check(text: &str) {
    let (inputs, rules): (Vec<&str>, Vec<&str>) = text.split_inclusive('\n').partition(|line| line.starts_with('{'));
    let policy = match Policy::parse(&rules.concat()) {
        Ok(policy) => policy,
        Err(error) => {
            for diagnostic in error.diagnostics() {
                drop(diagnostic.render(false));
            }
            return;
        }
    };
    drop(policy.costs());
    let engine = Engine::with_options(policy.clone(), Options::new().explain(true));
    for input in inputs.into_iter().filter_map(|line| Input::from_json(line).ok()) {
        assert!(Input::from_json(&input.to_string()).is_ok(), "{input} cannot be read back");
        for output in engine.submit(input).unwrap_or_default() {
            drop(output.to_string());
        }
    }
    if let Ok(reload) = engine.reload(policy) {
        assert!(reload.changed.is_empty(), "a policy differs from itself");
    }
    drop(engine.close());
}

libfuzzer_sys::fuzz_target!(|text: &str| check(text));

//! Says what SQL text would do, and to which tables, without running it.
//!
//! Databases disagree on where a string or a comment ends, so the text is read in each dialect ([`dialects`]), and the
//! answer is all that any of them finds ([`visit`]).

mod dialects;
mod visit;

use std::{cell::RefCell, rc::Rc};

use scruple_guest::Verdict;

use crate::{dialects::Named, visit::Found};

type Result<T> = std::result::Result<T, String>;

#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    /// With none, all are tried.
    dialect: Option<Named>,
    /// A policy asks about one text in rule after rule.
    #[serde(skip)]
    last: RefCell<Option<(String, Result<Rc<Found>>)>>,
}

fn read(settings: &Settings, text: String) -> Result<Rc<Found>> {
    let mut last = settings.last.borrow_mut();
    last.take_if(|(known, _)| *known != text);
    let (_, found) = last.get_or_insert_with(|| {
        let found = dialects::read(&text, settings.dialect).map_err(|cause| format!("the SQL cannot be read: {cause}"));
        (text, found.map(Rc::new))
    });
    found.clone()
}

fn statement(settings: &Settings, text: String) -> Result<Vec<(String, String)>> {
    Ok(read(settings, text)?.statements.clone())
}

fn function(settings: &Settings, text: String) -> Result<Vec<String>> {
    Ok(read(settings, text)?.functions.clone())
}

fn parses(settings: &Settings, text: String) -> Verdict {
    match read(settings, text) {
        Ok(_) => true.into(),
        Err(cause) => Verdict::from(false).because(cause),
    }
}

scruple_guest::plugin! {
    settings Settings;
    /// The verb of each statement, nested ones too, with each of its tables, or with "" if it has none.
    evaluator statement;
    /// Each function that a text calls.
    evaluator function;
    /// Whether a text can be read. If not, the evaluators fail.
    predicate parses;
}

#[cfg(test)]
mod tests;

//! Says what a POSIX or bash command line would run, without running it.
//!
//! `rable` parses the commands ([`syntax`]), and [`walk`] visits them. Each word is then taken apart ([`scan`]) and
//! expanded as far as the text allows ([`word`]). A program that runs another is followed ([`run`], [`wrappers`]).
//! What is not understood is an error, and what is understood but depends on more than the line is *opaque*.

mod braces;
mod escapes;
mod options;
mod run;
mod scan;
mod syntax;
mod walk;
mod word;
mod wrappers;

use std::{cell::RefCell, rc::Rc};

use scruple_guest::Verdict;

use crate::walk::Reading;

type Result<T> = std::result::Result<T, String>;

thread_local! {
    /// A policy asks about one line in rule after rule.
    static LAST: RefCell<Option<(String, Result<Rc<Reading>>)>> = const { RefCell::new(None) };
}

fn read(line: String) -> Result<Rc<Reading>> {
    LAST.with_borrow_mut(|last| {
        last.take_if(|(known, _)| *known != line);
        let (_, reading) = last.get_or_insert_with(|| {
            let reading = walk::read(&line).map_err(|cause| format!("the line cannot be read: {cause}"));
            (line, reading.map(Rc::new))
        });
        reading.clone()
    })
}

fn command(line: String) -> Result<Vec<(String, Vec<String>)>> {
    Ok(read(line)?.commands.clone())
}

fn writes(line: String) -> Result<Vec<String>> {
    Ok(read(line)?.writes.clone())
}

fn reads(line: String) -> Result<Vec<String>> {
    Ok(read(line)?.reads.clone())
}

fn sets(line: String) -> Result<Vec<(String, String)>> {
    Ok(read(line)?.sets.clone())
}

fn opaque(line: String) -> Verdict {
    match read(line).map_or_else(Some, |reading| reading.opaque.clone()) {
        Some(cause) => Verdict::from(true).because(cause),
        None => false.into(),
    }
}

fn parses(line: String) -> Verdict {
    match read(line) {
        Ok(_) => true.into(),
        Err(cause) => Verdict::from(false).because(cause),
    }
}

scruple_guest::plugin! {
    /// Each program that a line would run, without its folder, and the list of its arguments.
    evaluator command;
    /// Each target of a redirection that writes.
    evaluator writes;
    /// Each source of a redirection that reads.
    evaluator reads;
    /// Each variable that a line assigns to, and the value.
    evaluator sets;
    /// Whether a line may run more than `command` gives, or does not parse.
    predicate opaque;
    /// Whether a line can be read. If not, the evaluators fail.
    predicate parses;
}

#[cfg(test)]
mod tests;

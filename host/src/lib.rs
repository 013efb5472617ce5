//! Scruple keeps autonomous agents inside their rules while they run.
//!
//! You write a [`Policy`], and your program, the *host*, runs it in an [`Engine`]. The host tells the engine what each
//! agent attempts and what happens to it, one [`Input`] at a time. The engine answers with [`Output`]s: an action is
//! allowed or denied, a temporal rule is satisfied or violated, or the host is asked to act. The engine only decides.
//! Acting on what it says is up to the host.
//!
//! # Gate an action
//!
//! Ask before each action. The engine remembers those that it allowed, so a rule can look back at them.
//!
//! ```
//! use scruple::{Engine, Input, Policy};
//!
//! let policy = Policy::parse(
//!     r#"action pay(amount).
//!
//!        rule budget
//!          deny pay(Amount) if Spent = sum(A for past pay(A) within 1h), Spent + Amount > 100
//!          because "{Spent} of 100 is already spent"."#,
//! )?;
//! let engine = Engine::new(policy);
//!
//! assert!(engine.attempt(Input::attempt("pay", [60]))?.is_allowed());
//! let second = engine.attempt(Input::attempt("pay", [70]))?;
//! assert!(!second.is_allowed());
//! assert_eq!(second.why(), Some("60 of 100 is already spent"));
//!
//! // Each agent has a history of its own.
//! assert!(engine.attempt(Input::attempt("pay", [70]).agent("another"))?.is_allowed());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A rule that cannot be evaluated denies. An input that does not fit the policy is an [`InputError`] and changes
//! nothing; treat that as a denial too.
//!
//! # Watch a deadline
//!
//! A temporal rule says what must happen later, and what to do if it does not. Here the inputs carry their own times.
//! With [`Options::wall_clock`], the engine stamps them.
//!
//! ```
//! use scruple::{Engine, Input, Kind, Policy, Time};
//!
//! let engine = Engine::new(Policy::parse(
//!     "event order(id). event receipt(id). action chase(id).
//!
//!      rule receipt_follows
//!        after order(Id) eventually within 10m: receipt(Id)
//!        on violated do chase(Id).",
//! )?);
//! engine.submit(Input::event("order", ["A-1"]).at(Time::from_secs(0)))?;
//!
//! // An hour passes with no receipt.
//! let outputs = engine.submit(Input::tick(Time::from_secs(3600)))?;
//! assert_eq!(outputs[0].kind(), Kind::Violated);
//! assert_eq!(outputs[0].time(), Time::from_secs(600));
//! assert_eq!(outputs[1].kind(), Kind::Do);
//! assert_eq!(outputs[1].action(), Some(("chase", &["A-1"].into())));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Kind::Do`] asks the host to act. Read it from the outputs, or register a handler with [`Engine::on_do`].
//!
//! # Change the rules
//!
//! A reload swaps the policy between two inputs. Agents keep their history.
//!
//! ```
//! use scruple::{Engine, Input, Policy};
//!
//! let at_most = |n: u32| Policy::parse(&format!("action mail. rule few deny mail if count(past mail) >= {n}."));
//! let engine = Engine::new(at_most(5)?);
//! assert!(engine.attempt(Input::attempt("mail", ()))?.is_allowed());
//!
//! let reload = engine.reload(at_most(1)?)?;
//! assert_eq!(reload.changed, ["few"]);
//! assert!(!engine.attempt(Input::attempt("mail", ()))?.is_allowed());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Where to go next
//!
//! | To | See | Cargo feature |
//! |---|---|---|
//! | Load a folder of rules and WebAssembly plugins | [`Policy::load`] | `wasi`, for Python and JavaScript plugins |
//! | Fire deadlines and follow the policy's files with no loop of your own | [`Live`] | |
//! | Gate an LLM's tool calls, and record how they end | [`tools`] | |
//! | Let a person approve an action | [`Ask`] | |
//! | Let rules change arguments and results | [`Input::rewritable`] | |
//! | Keep state across restarts, with an audit log | `Engine::open`, [`AuditLog`] | `durable` |
//! | Share that state between processes; back it up or check it | [`Options::shared`]; `StateFile` | `durable` |
//! | Replay a chat log, a CSV file or JSON Lines | the module `formats` | `formats` |
//! | See an agent's facts and open deadlines | [`Engine::inspect`] | |
//! | Read and write JSON | [`Input::from_json`], [`Output::write_json`], or serde | |
//!
//! All features are on by default, and so is `cli`, which builds the `scruple` command. The rule language has its manual
//! in the repository's `docs` folder. It implements A-ILTL, from Stefania Costantini's *Ensuring Trustworthy and Ethical
//! Behaviour in Intelligent Logical Agents*.

#![cfg_attr(not(feature = "durable"), allow(dead_code, reason = "only a store can reach the code for one"))]

mod engine;
mod error;
mod file;
#[cfg(feature = "formats")]
pub mod formats;
mod hint;
mod input;
mod lang;
mod monitor;
mod output;
mod policy;
mod sandbox;
mod store;
pub mod tools;
mod value;
mod wire;

// These tests need the crate's insides, and the generator that the integration tests know as `crate::oracle`.
#[cfg(test)]
extern crate self as scruple;
#[cfg(test)]
#[path = "../tests/twins/mod.rs"]
mod oracle;

pub use engine::{Decision, Engine, Found, Live, LiveOptions, Notice, Options, Reload, Watcher};
#[cfg(feature = "durable")]
pub use engine::{Forgotten, Preview, PreviewRow, StateFile, Verified};
pub use error::{InputError, InputErrorKind, StateError, StateErrorKind};
pub use input::{Args, Input, InputKind};
pub use lang::{Diagnostic, PolicyError};
pub use monitor::{AgentState, Ask, Cost, Obligation};
pub use output::{Kind, Opened, Output, ProofStep};
pub use policy::scenarios::{Scenario, TestReport, UntestedLiteral};
pub use policy::{Declaration, Policy, format_rules_file};
pub use sandbox::{Plugin, PluginError, PluginFunction};
pub use store::{AuditLog, LogEntry};
pub use value::{Record, Text, Time, Value};

/// No lock is held while code of the host runs, so only a bug of the engine's own could poison one.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

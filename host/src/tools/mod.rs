//! The life of a tool call, so that every host puts one to the rules in the same way, and one policy serves them all.
//!
//! | What happens | The host uses | The rules see |
//! |---|---|---|
//! | The model calls a tool | [`Call::attempt`] | An attempt, named as the tool, with one record of arguments |
//! | The gate denies it | [`denial_text`], in place of the tool's answer | |
//! | It is interrupted, and comes again | [`Retry`] | Nothing: it is judged again, but counts once |
//! | The tool answers or fails | [`Call::answered`] or [`Call::failed`] | `result{tool, args, text, data}`, or `failure` with the same fields |
//! | A rule says `do` | [`Call::asked_by`] if that names a tool, or else [`note_text`] for the model | |
//!
//! Nothing here knows a protocol, or runs a tool. The host names the agent on each input, and submits it.
//!
//! ```
//! use scruple::tools::{Call, denial_text, note_text};
//! use scruple::{Engine, Policy};
//!
//! let engine = Engine::new(Policy::parse(
//!     r#"action pay{amount}.
//!        action remind(text).
//!        event result{tool, args, text, data}.
//!        rule small deny pay{amount: A} if A > 100 because "over the limit".
//!        on result{tool: "pay", data: {status: "late"}} then do remind("tell the customer")."#,
//! )?);
//!
//! let large = Call::from_json("pay", r#"{"amount": 500}"#);
//! let decision = engine.attempt(large.attempt())?;
//! assert_eq!(decision.why().map(denial_text).as_deref(), Some("Denied by policy: over the limit"));
//!
//! let small = Call::from_json("pay", r#"{"amount": 60}"#);
//! assert!(engine.attempt(small.attempt())?.is_allowed());
//! // The host runs the tool, and records its answer before the model sees it.
//! let outputs = engine.submit(small.answered(r#"{"status": "late"}"#, None))?;
//! let notes: Vec<String> = outputs.iter().filter_map(note_text).collect();
//! assert_eq!(notes, [r#"Note from the policy: remind ["tell the customer"]"#]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod call;
mod retry;
mod shown;
mod texts;

pub use call::{Call, Outcome};
pub use retry::Retry;
pub use shown::strict_json;
pub use texts::{denial_text, note_text};

//! Write Scruple plugins as ordinary functions.
//!
//! A *predicate* answers yes or no, an *evaluator* binds values, and a *repair* asks for [`Effect`]s. Their arguments
//! are any owned types that serde can read. List them in [`plugin!`], and test them natively with [`Agent::fake`].
//!
//! ```
//! use scruple_guest::{Agent, Any, Effect, Result, Verdict};
//!
//! fn polite(text: String) -> Verdict {
//!     Verdict::from(!text.contains("idiot")).because("it looks for insults")
//! }
//!
//! fn headroom(agent: &Agent, resource: String) -> Result<Option<i64>> {
//!     let stock: Vec<(String, i64)> = agent.facts("stock", (resource, Any))?;
//!     Ok(stock.first().map(|(_, amount)| amount - 20))
//! }
//!
//! fn restock(resource: String) -> Vec<Effect> {
//!     vec![Effect::act("order", (resource, 100))]
//! }
//!
//! scruple_guest::plugin! {
//!     /// Whether a text is fit to send.
//!     predicate polite;
//!     /// How much of a resource may still be used.
//!     evaluator headroom;
//!     repair restock;
//! }
//!
//! let agent = Agent::fake().with_fact("stock", ("water", 50));
//! assert_eq!(headroom(&agent, "water".into()), Ok(Some(30)));
//! ```

mod agent;
mod effect;
mod error;
mod export;
mod function;
mod row;
mod time;
mod value;
mod verdict;

pub use agent::{Agent, Occurrence, log};
pub use effect::Effect;
pub use error::{Error, Result};
pub use row::{Any, FromRow, IntoRow};
pub use time::{Duration, Time};
pub use verdict::Verdict;

/// What [`plugin!`] expands to. Not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use crate::{
        export::{Loaded, NoSettings, Plugin, read_settings},
        function::Function,
    };

    #[allow(unsafe_code, missing_docs, clippy::all, reason = "generated bindings")]
    pub mod bindings {
        wit_bindgen::generate!({
            path: "wit",
            world: "plugin",
            pub_export_macro: true,
            export_macro_name: "export_component",
        });
    }
}

use __private::bindings::scruple::plugin::types as wire;

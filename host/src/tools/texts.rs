//! What the model is told, in the same words whichever host it runs in.

use super::Call;
use crate::output::{Kind, Output};

/// What the model gets in place of the tool's answer, given the [`why`](crate::Decision::why) of a denial.
pub fn denial_text(why: &str) -> String {
    format!("Denied by policy: {why}")
}

/// A `do` as a note to the model, for a host that has no tool of that name: the action, and its arguments as JSON.
/// `None` for any other output.
///
/// With a store, [acknowledge](crate::Engine::acknowledge) the `do` once the note has been delivered.
pub fn note_text(output: &Output) -> Option<String> {
    let (action, args) = output.action().filter(|_| output.kind() == Kind::Do)?;
    let args = Call::asked_by(output).map_or_else(|| args.to_value(), |call| call.args());
    let json = serde_json::to_value(args).ok()?;
    Some(format!("Note from the policy: {action} {json}"))
}

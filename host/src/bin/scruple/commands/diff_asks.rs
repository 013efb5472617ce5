//! Lets one trace answer the asks of both policies in `scruple diff`.
//!
//! An ID depends on how many asks came before it, so the two policies may give one attempt different IDs.

use std::collections::HashMap;

use scruple::{Input, Output};

/// For each ID that either policy gave an attempt, the ID that each gave it.
#[derive(Default)]
pub struct AskPairs(HashMap<String, [Option<String>; 2]>);

impl AskPairs {
    /// Takes the outputs of one input under the old policy and the new.
    pub fn note(&mut self, outputs: [&[Output]; 2]) {
        let ids = outputs.map(|outputs| Some(outputs.iter().find(|output| output.is_decision())?.ask()?.to_owned()));
        for id in ids.iter().flatten() {
            let known = self.0.entry(id.clone()).or_default();
            for (known, id) in known.iter_mut().zip(&ids).filter(|(_, id)| id.is_some()) {
                known.clone_from(id);
            }
        }
    }

    /// Each policy's input. An answer goes to that policy's own ask, and is left out if it raised none.
    pub fn translate(&self, [old, new]: [Input; 2]) -> [Option<Input>; 2] {
        match new.given_ask().and_then(|id| self.0.get(id)).cloned() {
            Some([old_id, new_id]) => [old_id.map(|id| old.answering(id)), new_id.map(|id| new.answering(id))],
            None => [Some(old), Some(new)],
        }
    }
}

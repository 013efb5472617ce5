//! Applies a linear model of words. The weights are settings, so retraining needs no new component.

use std::collections::{BTreeMap, BTreeSet};

use scruple_guest::Verdict;
use serde::Deserialize;

scruple_guest::plugin! {
    settings Model;
    /// Whether a message pushes its reader with haste, guilt, fear or shame.
    predicate pressures;
}

/// How many words a reason names.
const NAMED_WORDS: usize = 3;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Model {
    bias: f64,
    weights: BTreeMap<String, f64>,
}

fn pressures(model: &Model, text: String) -> Verdict {
    // `words` in train.py must find the same.
    let text = text.to_ascii_lowercase();
    let words: BTreeSet<&str> = text.split(|c: char| !c.is_ascii_alphabetic()).collect();
    let mut known: Vec<_> = words.into_iter().filter_map(|word| Some((word, *model.weights.get(word)?))).collect();
    let holds = model.bias + known.iter().map(|(_, weight)| weight).sum::<f64>() > 0.0;
    known.retain(|(_, weight)| (*weight > 0.0) == holds);
    known.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    let named: Vec<String> = known.iter().take(NAMED_WORDS).map(|(word, _)| format!("`{word}`")).collect();
    Verdict::from(holds).because(if named.is_empty() {
        "no word that the model knows decided it".into()
    } else {
        format!("the words that weighed most: {}", named.join(", "))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_each_word_once_and_names_the_heaviest() {
        let weights = [("hurry", 2.0), ("now", 0.5), ("optional", -3.0)].map(|(word, weight)| (word.into(), weight));
        let model = Model { bias: -1.0, weights: weights.into() };
        let reason = "the words that weighed most: `hurry`, `now`";
        assert_eq!(pressures(&model, "Now, HURRY!".into()), Verdict::from(true).because(reason));
        assert!(!pressures(&model, "now now now".into()).holds);
        assert!(!pressures(&model, "Hurry now, or not: it is optional.".into()).holds);
    }
}

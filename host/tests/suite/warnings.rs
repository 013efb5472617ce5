//! Each warning, beside a policy that is nearly the same, is correct, and gets none.

mod checked;
mod commands;
mod coverage;
mod seen;
mod shipped;

use scruple::Diagnostic;

/// Rules without the «» that mark what a warning underlines.
fn unmarked(rules: &str) -> String {
    rules.replace(['«', '»'], "")
}

/// How `found` differs from one warning that underlines the «» in `rules`, says `words` and has a fix. If nothing is
/// marked, there must be none.
fn difference(rules: &str, words: &str, found: &[Diagnostic]) -> Option<String> {
    let marked = rules.split(['«', '»']).nth(1);
    let is_right = match found {
        [] => marked.is_none(),
        [only] => {
            marked.is_some() && only.underlined() == marked && only.message().contains(words) && only.hint().is_some()
        }
        _ => false,
    };
    let shown: Vec<String> = found.iter().map(|warning| warning.render(false)).collect();
    (!is_right).then(|| format!("{rules}\nwanted `{words}`, got {} warnings\n{}\n", found.len(), shown.join("\n")))
}

//! Suggests the name that was probably meant, for messages about one that is unknown.

/// The candidate that `name` is most likely a misspelling of, as a hint.
pub(crate) fn did_you_mean<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let letters = |text: &str| text.chars().flat_map(char::to_lowercase).take(64).collect::<Vec<_>>();
    let wanted = letters(name);
    let scored = candidates.into_iter().filter(|c| *c != name).map(|c| (distance(&wanted, &letters(c)), c));
    let (_, nearest) = scored.filter(|(edits, _)| *edits <= wanted.len().div_ceil(3) && *edits < wanted.len()).min()?;
    Some(format!("did you mean `{nearest}`?"))
}

/// The edit distance, where swapping two neighbours is one edit.
fn distance(a: &[char], b: &[char]) -> usize {
    let mut rows = vec![(0..=b.len()).collect::<Vec<_>>()];
    for i in 1..=a.len() {
        let mut row = vec![i];
        for j in 1..=b.len() {
            let above = &rows[i - 1];
            let mut best = (above[j - 1] + usize::from(a[i - 1] != b[j - 1])).min(above[j].min(row[j - 1]) + 1);
            if i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1] {
                best = best.min(rows[i - 2][j - 2] + 1);
            }
            row.push(best);
        }
        rows.push(row);
    }
    rows[a.len()][b.len()]
}

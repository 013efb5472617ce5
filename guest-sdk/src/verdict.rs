//! A predicate's answer.

/// Yes or no, with a reason that explanations show. Make one from a `bool`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verdict {
    /// Whether the predicate is true.
    pub holds: bool,
    /// Why.
    pub reason: Option<String>,
}

impl Verdict {
    /// Gives the reason.
    #[must_use]
    pub fn because(self, reason: impl Into<String>) -> Self {
        Verdict { reason: Some(reason.into()), ..self }
    }
}

impl From<bool> for Verdict {
    fn from(holds: bool) -> Self {
        Verdict { holds, reason: None }
    }
}

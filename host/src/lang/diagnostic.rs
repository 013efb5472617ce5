//! Errors and warnings about a policy, each with its place and a hint.

use std::{fmt, ops::Range};

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use crate::value::Text;

/// An error or a warning about a policy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    error: bool,
    message: String,
    hint: Option<String>,
    file: Option<Text>,
    /// The whole text of the file, and the bytes to underline.
    place: Option<(Text, Range<usize>)>,
}

impl Diagnostic {
    pub(crate) fn error(message: impl Into<String>) -> Self {
        Diagnostic(Box::new(Details { error: true, message: message.into(), hint: None, file: None, place: None }))
    }

    pub(crate) fn warning(message: impl Into<String>) -> Self {
        let mut diagnostic = Diagnostic::error(message);
        diagnostic.0.error = false;
        diagnostic
    }

    /// The same place and hint, with another message.
    pub(crate) fn reworded(&self, message: String) -> Self {
        Diagnostic(Box::new(Details { message, ..*self.0.clone() }))
    }

    pub(crate) fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    pub(crate) fn in_file(mut self, file: impl Into<Text>) -> Self {
        self.0.file = Some(file.into());
        self
    }

    /// Points at `bytes` of the file's `text`.
    pub(crate) fn at(mut self, text: &Text, bytes: Range<usize>) -> Self {
        let start = text.floor_char_boundary(bytes.start);
        self.0.place = Some((text.clone(), start..text.ceil_char_boundary(bytes.end).max(start)));
        self
    }

    /// Whether this stops the policy from loading. Otherwise it is a warning.
    pub fn is_error(&self) -> bool {
        self.0.error
    }

    /// What is wrong, in one line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// What to do about it.
    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    /// The file that it is about.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The line in that file, from 1.
    pub fn line(&self) -> Option<usize> {
        self.0.place.as_ref().map(|(text, bytes)| text[..bytes.start].matches('\n').count() + 1)
    }

    /// The text at fault.
    pub fn underlined(&self) -> Option<&str> {
        self.0.place.as_ref().map(|(text, bytes)| &text[bytes.clone()])
    }

    /// The message with its source line underlined and its hint, for a terminal.
    pub fn render(&self, color: bool) -> String {
        let level = if self.is_error() { Level::ERROR } else { Level::WARNING };
        let title = match (&self.0.file, &self.0.place) {
            (Some(file), None) => format!("{file}: {}", self.message()),
            _ => self.message().to_owned(),
        };
        let file = self.file().map(printable);
        let hint = self.hint().map(printable);
        let mut group = annotate_snippets::Group::with_title(level.primary_title(printable(&title)));
        if let Some((text, bytes)) = &self.0.place {
            let underline = AnnotationKind::Primary.span(bytes.clone());
            group = group.element(Snippet::source(text.as_str()).path(file).annotation(underline));
        }
        if let Some(hint) = hint {
            group = group.element(Level::HELP.message(hint));
        }
        if color { Renderer::styled() } else { Renderer::plain() }.render(&[group])
    }
}

fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c }).collect()
}

/// One line: `file:line: message`.
impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.file(), self.line()) {
            (Some(file), Some(line)) => write!(f, "{file}:{line}: ")?,
            (Some(file), None) => write!(f, "{file}: ")?,
            _ => {}
        }
        f.write_str(self.message())
    }
}

//! The files of a policy, and places in them.

use super::Diagnostic;
use super::lexer;
use crate::value::Text;

/// A range of bytes in one file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Span {
    pub file: usize,
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Source {
    /// Relative to the policy's folder, for proofs.
    pub name: Text,
    /// As the user would open it, for diagnostics.
    pub path: Text,
    pub text: Text,
}

/// All the files of a policy. A [`Span::file`] is a position in this list.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sources(pub Vec<Source>, Vec<LineEnds>);

/// Where the lines of one file end, so that an error finds its line without reading the file.
type LineEnds = Box<[usize]>;

impl Sources {
    pub fn new(files: Vec<Source>) -> Sources {
        let line_ends = files.iter().map(|file| memchr::memchr_iter(b'\n', file.text.as_bytes()).collect()).collect();
        Sources(files, line_ends)
    }

    pub fn line(&self, span: Span) -> u32 {
        self.1[span.file].partition_point(|end| *end < span.start) as u32 + 1
    }

    /// The text of a span on one line, without comments.
    pub fn excerpt(&self, span: Span) -> String {
        let text = &self.0[span.file].text;
        let mut excerpt = String::new();
        let mut end = span.start;
        for token in lexer::tokens(text, span) {
            if token.span.start > end {
                excerpt.push(' ');
            }
            excerpt.push_str(&text[token.span.start..token.span.end]);
            end = token.span.end;
        }
        excerpt.trim_end().to_owned()
    }

    pub fn diagnostic(&self, problem: Problem) -> Diagnostic {
        let Problem { span, message, hint, is_error } = problem;
        let source = &self.0[span.file];
        let diagnostic = if is_error { Diagnostic::error(message) } else { Diagnostic::warning(message) };
        diagnostic.with_hint(hint).in_file(source.path.clone()).at(&source.text, span.start..span.end)
    }
}

/// A diagnostic that is not yet tied to its file's text.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Problem {
    pub span: Span,
    pub message: String,
    pub hint: String,
    pub is_error: bool,
}

impl Problem {
    pub fn error(span: Span, message: impl Into<String>, hint: impl Into<String>) -> Problem {
        Problem { span, message: message.into(), hint: hint.into(), is_error: true }
    }

    pub fn warning(span: Span, message: impl Into<String>, hint: impl Into<String>) -> Problem {
        Problem { is_error: false, ..Problem::error(span, message, hint) }
    }
}

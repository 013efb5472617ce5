//! The parser, within a budget, and refusals of the few forms that it reads otherwise than bash does.

use std::borrow::Cow;

use rable::{Node, NodeKind, RableError};

use crate::Result;

/// For a line and all the code inside it. Nested code is parsed again at each level.
const MAX_PARSED_BYTES: usize = 4 << 20;
/// What a parse is charged besides its text, so that many small ones also end.
const BYTES_PER_PARSE: usize = 64;

#[derive(Default)]
pub struct Parser {
    parsed_bytes: usize,
}

impl Parser {
    pub fn parse(&mut self, code: &str) -> Result<Vec<Node>> {
        self.attempt(code)?.map_err(|error| format!("{}, on line {}", error.message(), error.line()))
    }

    /// The outer error is for the budget.
    fn attempt(&mut self, code: &str) -> Result<std::result::Result<Vec<Node>, RableError>> {
        self.parsed_bytes += code.len() + BYTES_PER_PARSE;
        if self.parsed_bytes > MAX_PARSED_BYTES {
            return Err(format!(
                "it has over {} MiB of code, counted at each level of nesting",
                MAX_PARSED_BYTES >> 20
            ));
        }
        // Without extended globs first, as `!(x)` then runs `x`.
        let has_extended_glob = || code.contains("!(") || code.contains("*(");
        Ok(rable::parse(code, false)
            .or_else(|error| if has_extended_glob() { rable::parse(code, true) } else { Err(error) }))
    }

    /// The code of a substitution, given all that follows its `$(`.
    ///
    /// The parser does not say where one ends, so it is asked about each likely `)` until it agrees.
    pub fn substitution<'a>(&mut self, rest: &'a str) -> Result<&'a str> {
        if let Some(first) = rest.find(')')
            && self.is_substitution(&rest[..first])?
        {
            return Ok(&rest[..first]);
        }
        let stray = self.attempt(rest)?.err().and_then(|error| rest.char_indices().nth(error.pos()));
        let stray = stray.filter(|(_, found)| *found == ')').map(|(at, _)| at);
        for end in stray.into_iter().chain(rest.rmatch_indices(')').map(|(at, _)| at)) {
            if self.is_substitution(&rest[..end])? {
                return Ok(&rest[..end]);
            }
        }
        Err("a substitution does not parse".into())
    }

    fn is_substitution(&mut self, code: &str) -> Result<bool> {
        let word = format!("$( {code})");
        let nodes = self.attempt(&word)?.unwrap_or_default();
        let [Node { kind: NodeKind::Command { words, .. }, .. }] = &nodes[..] else { return Ok(false) };
        Ok(
            matches!(&words[..], [Node { kind: NodeKind::Word { value, parts, .. }, .. }] if *value == word && parts.len() == 1),
        )
    }
}

/// Puts a line break into the `EOF)` that ends a `$(cat <<EOF`. Bash accepts it without one, and the parser may not.
pub fn with_plain_heredoc_end(code: &str) -> Cow<'_, str> {
    let end = || {
        // With another here-document, that line could be its text.
        let (_, rest) = code.split_once("$(cat <<").filter(|_| code.matches("<<").count() == 1)?;
        let (delimiter, _) = rest.split_once('\n')?;
        let delimiter = Some(delimiter.trim_matches([' ', '\'', '"'])).filter(|name| crate::word::is_name(name))?;
        let at = rest.find(&format!("\n{delimiter}"))? + 1 + delimiter.len();
        rest[at..].starts_with(')').then_some(code.len() - rest.len() + at)
    };
    end().map_or(code.into(), |at| format!("{}\n{}", &code[..at], &code[at..]).into())
}

/// Refuses a here-document whose end is in doubt, since its text and the commands after it could trade places.
///
/// It is the `nth` in `code` with this delimiter, from 1.
pub fn check_heredoc(code: &str, delimiter: &str, strips_tabs: bool, content: &str, nth: usize) -> Result<()> {
    let lines = || code.split('\n').map(|line| if strips_tabs { line.trim_start_matches('\t') } else { line });
    let ends = lines().filter(|line| *line == delimiter).count();
    let is_padded = |line: &str| line != delimiter && line.trim_end() == delimiter;
    // Inside a substitution, bash ends the document at such a line.
    let may_close = |line: &str| line.strip_prefix(delimiter).is_some_and(|rest| rest.contains(')'));
    if ends < nth
        || delimiter.is_empty()
        || delimiter.contains(['$', '`', '\\'])
        || code.contains("\\\n")
            && code.replace("\\\n", "").split('\n').any(|line| is_padded(line.trim_start_matches('\t')))
        || lines().any(is_padded)
        || content.split('\n').any(may_close)
    {
        return Err(format!("the here-document `{delimiter}` has no clear end"));
    }
    Ok(())
}

/// Refuses a word that is missing, or that lost a `#` and the rest of its line. In `$((…))` that is no comment.
pub fn check_word(code: &str, word: &str) -> Result<()> {
    if word.is_empty() {
        return Err("it ends too soon".into());
    }
    let joined = |text: &str| text.replace("\\\n", "");
    if word.contains("$((") && word.contains('\n') && !joined(code).contains(&joined(word)) {
        return Err("it has a `#` in arithmetic".into());
    }
    Ok(())
}

/// Refuses a function, coprocess or loop whose name may be more than a name.
pub fn check_name(command: &NodeKind) -> Result<()> {
    match command {
        NodeKind::Function { name, .. }
        | NodeKind::Coproc { name: Some(name), .. }
        | NodeKind::For { var: name, .. }
        | NodeKind::Select { var: name, .. }
            if name.contains(['$', '`', '(', '[']) =>
        {
            Err(format!("`{name}` is not a name"))
        }
        _ => Ok(()),
    }
}

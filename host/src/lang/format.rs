//! Lays rules out in one style. It moves only white space, so comments stay, and so do the author's line breaks.

use super::lexer::{self, Token, TokenKind};
use super::source::{Source, Sources, Span};
use super::{Diagnostic, parser};
use crate::value::Value;

/// A rule or a reaction on one line that is longer than this gets a line for each clause.
const WIDTH: usize = 100;

/// Words that start a part of a rule or a reaction.
const CLAUSES: [&str; 15] = [
    "allow",
    "deny",
    "after",
    "for",
    "always",
    "never",
    "eventually",
    "expecting",
    "unless",
    "repair",
    "on",
    "prevent",
    "because",
    "if",
    "then",
];
/// The other words that a value or a bracket can follow without being part of them.
const CONNECTIVES: [&str; 17] = [
    "not",
    "or",
    "in",
    "within",
    "since",
    "from",
    "to",
    "every",
    "except",
    "minimizing",
    "maximizing",
    "prefix",
    "past",
    "last",
    "do",
    "block",
    "run",
];

/// The text must have no syntax error, but its names need not be declared.
pub(crate) fn format_rules(file: &str, text: &str) -> Result<String, Vec<Diagnostic>> {
    let sources = Sources::new(vec![Source { name: file.into(), path: file.into(), text: text.into() }]);
    let problems = parser::parse(&sources).problems;
    if !problems.is_empty() {
        return Err(problems.into_iter().take(100).map(|problem| sources.diagnostic(problem)).collect());
    }
    let tokens_of = |text: &str| lexer::tokens(text, Span { file: 0, start: 0, end: text.len() });
    let tokens = tokens_of(text);
    let mut layout = Layout { text, out: String::new(), end: 0 };
    let written = &tokens[..tokens.len() - 1];
    for item in written.split_inclusive(|token| token.kind == TokenKind::Stop) {
        layout.item(item);
    }
    layout.gap(text.len(), 0, true);
    let mut formatted = layout.out.trim_end().to_owned();
    if !formatted.is_empty() {
        formatted.push('\n');
    }
    if !tokens_of(&formatted).iter().map(|token| &token.kind).eq(tokens.iter().map(|token| &token.kind)) {
        return Err(vec![
            Diagnostic::error("cannot be laid out without changing its meaning")
                .with_hint("leave it as it is")
                .in_file(file),
        ]);
    }
    Ok(formatted)
}

/// The output so far. Tokens are written in order, each after the comments and line breaks that came before it.
struct Layout<'a> {
    text: &'a str,
    out: String,
    /// Of the last token that was written.
    end: usize,
}

fn spelling(token: &Token) -> &str {
    match &token.kind {
        TokenKind::Word(word) => word,
        TokenKind::Symbol(symbol) => symbol,
        _ => "",
    }
}

fn is_keyword(token: &Token) -> bool {
    CLAUSES.contains(&spelling(token)) || CONNECTIVES.contains(&spelling(token))
}

/// Whether an operator after this token has it as its left operand.
fn ends_value(token: &Token) -> bool {
    !is_keyword(token) && (!matches!(token.kind, TokenKind::Symbol(_)) || matches!(spelling(token), ")" | "]" | "}"))
}

/// Whether a space goes before `item[at]`.
fn is_spaced(item: &[Token], at: usize) -> bool {
    let before = &item[at - 1];
    let token = &item[at];
    let earlier = |back: usize| at.checked_sub(back).map_or("", |at| spelling(&item[at]));
    let is_hour = matches!(item[at.saturating_sub(2)].kind, TokenKind::Literal(Value::Int(_)))
        && (earlier(3) == "daily" || earlier(7) == "daily");
    let ends_element =
        item.get(at + 1).is_none_or(|next| next.kind == TokenKind::Stop || spelling(next) == "," || is_keyword(next));
    match (spelling(before), spelling(token)) {
        _ if token.kind == TokenKind::Stop => false,
        ("(" | "[" | "{" | ".", _) | (_, "," | ";" | ":" | ")" | "]" | "}" | "." | "?") => false,
        (":", _) => !is_hour,
        ("-", _) => at >= 2 && ends_value(&item[at - 2]),
        (_, "+" | "*") => !ends_element,
        // A keyword may also be a tool's name, and only its author's spacing tells.
        (_, "(" | "{" | "[") if is_keyword(before) => token.span.start > before.span.end,
        (_, "(" | "{" | "[") => !ends_value(before),
        _ => true,
    }
}

impl Layout<'_> {
    fn item(&mut self, item: &[Token]) {
        let (Some(first), Some(last)) = (item.first(), item.last()) else { return };
        let whole = &self.text[first.span.start..last.span.end];
        let is_rule = matches!(spelling(first), "rule" | "on");
        // As it will be written, so that laying it out again changes nothing.
        let width = |(at, token): (usize, &Token)| {
            self.text[token.span.start..token.span.end].chars().count() + usize::from(at > 0 && is_spaced(item, at))
        };
        let is_too_long = is_rule && !whole.contains('\n') && item.iter().enumerate().map(width).sum::<usize>() > WIDTH;
        let mut depth = 0usize;
        for (at, token) in item.iter().enumerate() {
            depth = depth.saturating_sub(usize::from(matches!(spelling(token), ")" | "]" | "}")));
            // These two are keywords only straight after a rule's name.
            let is_gate_word = at == 2 && spelling(first) == "rule" && matches!(spelling(token), "ask" | "rewrite");
            let starts_clause = depth == 0
                && (is_gate_word || CLAUSES.contains(&spelling(token)))
                && at >= 2
                && !matches!(spelling(&item[at - 1]), "do" | "deny" | "allow" | ".");
            let clause_indent = if is_rule { 2 } else { 0 };
            let indent = match at {
                0 => 0,
                _ if depth > 0 || matches!(spelling(token), ")" | "]" | "}") => clause_indent + 2 * depth,
                _ if starts_clause => 2,
                _ => clause_indent + 2,
            };
            // `for` and `if` also belong to single effects, which are best left whole.
            let in_effects = || {
                item[..at]
                    .iter()
                    .any(|earlier| matches!(spelling(earlier), "do" | "assert" | "retract" | "block" | "run" | "swap"))
            };
            let breaks = is_too_long && starts_clause && !(matches!(spelling(token), "for" | "if") && in_effects());
            if !self.gap(token.span.start, indent, at == 0) {
                let needs_space = if at == 0 { !self.out.is_empty() } else { is_spaced(item, at) };
                if breaks || at == 0 && is_rule && !self.out.is_empty() {
                    self.new_line(indent);
                } else if needs_space {
                    self.out.push(' ');
                }
            }
            self.out.push_str(&self.text[token.span.start..token.span.end]);
            self.end = token.span.end;
            depth += usize::from(matches!(spelling(token), "(" | "[" | "{"));
        }
    }

    fn new_line(&mut self, indent: usize) {
        self.out.truncate(self.out.trim_end_matches(' ').len());
        if !self.out.is_empty() {
            self.out.push('\n');
        }
        self.out.extend(std::iter::repeat_n(' ', indent));
    }

    /// Writes the comments and line breaks that come before `until`. Returns whether there was a break.
    fn gap(&mut self, until: usize, indent: usize, keeps_blank_lines: bool) -> bool {
        let mut lines = self.text[self.end..until].split('\n').map(str::trim);
        if let Some(comment) = lines.next().filter(|comment| !comment.is_empty()) {
            self.out.extend([if self.out.trim_end().is_empty() { "" } else { "  " }, comment]);
        }
        let mut has_break = false;
        let mut blank_lines = 0;
        let mut lines = lines.peekable();
        while let Some(line) = lines.next() {
            has_break = true;
            if line.is_empty() && lines.peek().is_some() {
                blank_lines += 1;
                continue;
            }
            if std::mem::take(&mut blank_lines) > 0 && keeps_blank_lines {
                self.new_line(0);
            }
            self.new_line(indent);
            self.out.push_str(line);
        }
        has_break
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(text: &str, expected: &str) {
        assert_eq!(format_rules("a", text).unwrap(), expected);
        assert_eq!(format_rules("a", expected).unwrap(), expected);
    }

    #[test]
    fn spacing_is_standard() {
        check("fact  f ( a->b ) .  f(1,- 2).", "fact f(a -> b). f(1, -2).\n");
        check("p(X)if not(a{ x : X }),X.y [0]- -1>2*3.", "p(X) if not(a{x: X}), X.y[0] - -1 > 2 * 3.\n");
        check(
            "rule r after a +,( b if c )* never daily 08 : 00 to 17:00 :x.",
            "rule r after a+, (b if c)* never daily 08:00 to 17:00: x.\n",
        );
        check("action block(x,y). on a then do block(1,[]).", "action block(x, y).\non a then do block(1, []).\n");
    }

    #[test]
    fn raw_text_stays_as_it_is() {
        check(r##"p(X)if matches( X,r"\d  #\" ),X%-2==1."##, "p(X) if matches(X, r\"\\d  #\\\"), X % -2 == 1.\n");
    }

    #[test]
    fn comments_and_line_breaks_stay() {
        check(
            "\n\n# head\r\n\r\n\r\nrule r # why\n\n      deny a\n# inside\nif b,\nc.   # after\n\n\n# tail",
            "# head\n\nrule r  # why\n  deny a\n  # inside\n  if b,\n    c.  # after\n\n# tail\n",
        );
        check("const x = [\n1,\n   2,\n  ].", "const x = [\n  1,\n  2,\n].\n");
        check("# only\n", "# only\n");
        check(" ", "");
    }

    #[test]
    fn a_long_rule_gets_a_line_for_each_clause() {
        check(
            "rule answered after request(Id) eventually within 10s: reply(Id) repair block a for 1s if b because \"nobody answered\".",
            "rule answered\n  after request(Id)\n  eventually within 10s: reply(Id)\n  repair block a for 1s if b\n  because \"nobody answered\".\n",
        );
    }

    #[test]
    fn a_syntax_error_is_not_laid_out() {
        assert_eq!(format_rules("a", "\nrule r deny.").unwrap_err()[0].to_string(), "a:2: expected a name, found `.`");
    }
}

//! Takes the text of a word apart into what is bare, quoted and expanded, and finds the code inside it.
//!
//! The parser's own parts of a word keep their quotes, and turn into plain text when they are nested deeply.

use crate::{Result, escapes, syntax::Parser, walk::deeper};

#[derive(Clone, PartialEq)]
pub enum Piece {
    Bare(char),
    Quoted(String),
    /// A variable or a substitution, as it is written.
    Expansion {
        text: String,
        may_split: bool,
    },
}

pub struct Scanner<'a> {
    parser: &'a mut Parser,
    rest: &'a str,
    depth: usize,
    /// The code of each substitution.
    pub code: Vec<String>,
    /// It has a `${x@P}`, which runs the substitutions in a variable's value.
    pub expands_prompt: bool,
}

impl<'a> Scanner<'a> {
    pub fn new(parser: &'a mut Parser, text: &'a str) -> Self {
        Scanner { parser, rest: text, depth: 0, code: Vec::new(), expands_prompt: false }
    }

    fn next(&mut self) -> Option<char> {
        let mut chars = self.rest.chars();
        let next = chars.next();
        self.rest = chars.as_str();
        next
    }

    fn eat(&mut self, start: &str) -> bool {
        self.rest.strip_prefix(start).map(|rest| self.rest = rest).is_some()
    }

    fn take(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes);
        self.rest = rest;
        taken
    }

    fn take_while(&mut self, is_wanted: impl Fn(u8) -> bool) -> &'a str {
        self.take(self.rest.bytes().position(|byte| !is_wanted(byte)).unwrap_or(self.rest.len()))
    }

    /// Reads all the text as a word.
    pub fn word(&mut self) -> Result<Vec<Piece>> {
        let mut pieces = Vec::new();
        while !self.rest.is_empty() {
            self.piece(&mut pieces)?;
        }
        Ok(pieces)
    }

    /// Reads all the text as a here-document or arithmetic, in which quotes protect nothing.
    pub fn document(&mut self) -> Result<Vec<Piece>> {
        let mut pieces = Vec::new();
        self.expanded(false, &mut pieces)?;
        Ok(pieces)
    }

    fn piece(&mut self, pieces: &mut Vec<Piece>) -> Result<()> {
        if self.eat("'") {
            pieces.push(Piece::Quoted(self.until_quote()?.into()));
        } else if self.eat("$'") {
            pieces.push(Piece::Quoted(escapes::decode(self.until_unescaped(b'\'')?)));
        } else if self.eat("\"") || self.eat("$\"") {
            self.expanded(true, pieces)?;
        } else if self.eat("\\") {
            pieces
                .extend(self.next().or(Some('\\')).filter(|next| *next != '\n').map(|next| Piece::Quoted(next.into())));
        } else if let Some(text) = self.expansion(false)? {
            pieces.push(Piece::Expansion { text: text.into(), may_split: true });
        } else {
            pieces.extend(self.next().map(Piece::Bare));
        }
        Ok(())
    }

    fn until_quote(&mut self) -> Result<&'a str> {
        let quoted = self.take_while(|byte| byte != b'\'');
        if self.eat("'") { Ok(quoted) } else { Err("a `'` is not closed".into()) }
    }

    fn until_unescaped(&mut self, mark: u8) -> Result<&'a str> {
        let mut is_escaped = false;
        let end = self.rest.bytes().position(|byte| {
            let is_end = byte == mark && !is_escaped;
            is_escaped = byte == b'\\' && !is_escaped;
            is_end
        });
        let inside = self.take(end.ok_or_else(|| format!("a {} is not closed", char::from(mark)))?);
        self.next();
        Ok(inside)
    }

    /// Reads to the closing double quote, or else to the end.
    fn expanded(&mut self, is_in_quotes: bool, pieces: &mut Vec<Piece>) -> Result<()> {
        let mut plain = String::new();
        loop {
            plain += self.take_while(|byte| !matches!(byte, b'"' | b'\\' | b'$' | b'`'));
            if let Some(text) = self.expansion_in_text(is_in_quotes)? {
                pieces.push(Piece::Quoted(std::mem::take(&mut plain)));
                let is_list = !text.starts_with("$(") && text.contains('@');
                pieces.push(Piece::Expansion { text: text.into(), may_split: is_list });
                continue;
            }
            match self.next() {
                None if is_in_quotes => return Err("a `\"` is not closed".into()),
                None => break,
                Some('"') if is_in_quotes => break,
                Some('\\') if self.eat("\n") => {}
                Some('\\') if self.rest.starts_with(['$', '`', '\\']) || is_in_quotes && self.rest.starts_with('"') => {
                    plain.extend(self.next());
                }
                Some(other) => plain.push(other),
            }
        }
        pieces.push(Piece::Quoted(plain));
        Ok(())
    }

    fn expansion_in_text(&mut self, is_in_quotes: bool) -> Result<Option<&'a str>> {
        if self.rest.starts_with(['$', '`']) { self.expansion(is_in_quotes) } else { Ok(None) }
    }

    /// Reads an expansion, if one starts here, and gives its text.
    fn expansion(&mut self, is_in_quotes: bool) -> Result<Option<&'a str>> {
        let start = self.rest;
        match start.as_bytes() {
            [b'`', ..] => self.backquotes(is_in_quotes)?,
            [b'$', b'(', b'(', ..] => {
                self.take(3);
                self.nested(Some('('), ')')?;
                if !self.eat(")") {
                    // It was a substitution that starts with a subshell.
                    self.rest = start;
                    self.substitution()?;
                }
            }
            [b'$' | b'<' | b'>', b'(', ..] => self.substitution()?,
            [b'$', b'{', b' ' | b'\t' | b'\n' | b'|' | b'(', ..] => {
                return Err("shells disagree on what a `${` with no name runs".into());
            }
            [b'$', b'{', ..] => {
                self.take(2);
                self.nested(None, '}')?;
                self.expands_prompt |= start[..start.len() - self.rest.len()].ends_with("@P}");
            }
            [b'$', b'[', ..] => {
                self.take(2);
                self.nested(Some('['), ']')?;
            }
            [b'$', b'0'..=b'9' | b'@' | b'*' | b'#' | b'?' | b'-' | b'$' | b'!', ..] => {
                self.take(2);
            }
            [b'$', b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => {
                self.take(1);
                self.take_while(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
            }
            _ => return Ok(None),
        }
        Ok(Some(&start[..start.len() - self.rest.len()]))
    }

    fn substitution(&mut self) -> Result<()> {
        self.take(2);
        let code = self.parser.substitution(self.rest)?;
        self.take(code.len() + 1);
        self.code.push(code.into());
        Ok(())
    }

    fn backquotes(&mut self, is_in_quotes: bool) -> Result<()> {
        self.take(1);
        let mut chars = self.until_unescaped(b'`')?.chars().peekable();
        let mut code = String::new();
        while let Some(next) = chars.next() {
            let is_escaped =
                |after: &char| next == '\\' && (matches!(after, '$' | '`' | '\\') || is_in_quotes && *after == '"');
            code.push(chars.next_if(is_escaped).unwrap_or(next));
        }
        self.code.push(code);
        Ok(())
    }

    /// Reads the inside of `${…}` or of arithmetic, for the code in it.
    fn nested(&mut self, open: Option<char>, close: char) -> Result<()> {
        self.depth = deeper(self.depth)?;
        let mut pieces = Vec::new();
        let mut unclosed = 1;
        while unclosed > 0 {
            if self.rest.is_empty() {
                return Err(format!("a `{close}` is missing"));
            } else if open.is_some() && self.rest.starts_with(['<', '>']) {
                // A comparison, even if a parenthesis follows.
                self.next();
                continue;
            }
            let is_single_quoted = self.rest.starts_with('\'') || self.rest.starts_with("$'");
            self.piece(&mut pieces)?;
            match pieces.pop() {
                Some(Piece::Bare(found)) if found == close => unclosed -= 1,
                Some(Piece::Bare(found)) if Some(found) == open => unclosed += 1,
                // Here single quotes protect a substitution only sometimes.
                Some(Piece::Quoted(text)) if is_single_quoted => {
                    let mut inner = Scanner { depth: self.depth, ..Scanner::new(self.parser, &text) };
                    inner.document()?;
                    self.code.append(&mut inner.code);
                    self.expands_prompt |= inner.expands_prompt;
                }
                _ => {}
            }
        }
        self.depth -= 1;
        Ok(())
    }
}

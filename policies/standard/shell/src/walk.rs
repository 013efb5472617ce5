//! Visits every command of a line, wherever it is nested, and keeps what is found.

use rable::{Node, NodeKind};

use crate::{
    Result,
    braces::Braces,
    scan::{Piece, Scanner},
    syntax::{self, Parser},
    word::{self, Word},
};

const MAX_LINE_BYTES: usize = 1 << 20;
/// For commands inside commands, and separately for expansions inside expansions.
const MAX_DEPTH: usize = 64;

/// One more level of nesting.
pub fn deeper(depth: usize) -> Result<usize> {
    if depth < MAX_DEPTH { Ok(depth + 1) } else { Err(format!("it is nested more than {MAX_DEPTH} deep")) }
}

#[derive(Default)]
pub struct Reading {
    pub commands: Vec<(String, Vec<String>)>,
    pub writes: Vec<String>,
    pub reads: Vec<String>,
    pub sets: Vec<(String, String)>,
    /// Why the line may run more than `commands`.
    pub opaque: Option<String>,
}

/// Where a command's standard input comes from.
#[derive(Clone, Copy)]
pub enum Input<'a> {
    /// From whatever runs the line.
    Outside,
    /// From a pipe or a file, or from text of which another command may have read some.
    Stream,
    /// From its own here-document or here-string.
    Text(&'a Word),
}

impl Input<'_> {
    /// What is left for commands that share it.
    pub fn shared(self) -> Input<'static> {
        if let Input::Outside = self { Input::Outside } else { Input::Stream }
    }
}

#[derive(Default)]
pub struct Walker {
    pub reading: Reading,
    parser: Parser,
    braces: Braces,
    depth: usize,
    /// The variables that the line may set to anything but one plain word.
    pub loose: Vec<String>,
    /// The variables that would move a program's name if they were more words than one.
    pub relied_on: Vec<String>,
}

/// One text that was parsed.
struct Source<'a> {
    code: &'a str,
    /// Those of its here-documents so far.
    delimiters: Vec<String>,
    /// The parser does not give the text of a here-document in this place.
    loses_heredocs: bool,
}

pub fn read(line: &str) -> Result<Reading> {
    if line.len() > MAX_LINE_BYTES {
        return Err(format!("it is longer than {} MiB", MAX_LINE_BYTES >> 20));
    } else if line.contains('\0') {
        return Err("it has a zero byte, which one shell skips and another stops at".into());
    }
    let mut walker = Walker::default();
    walker.code(line, Input::Outside)?;
    walker.loose.sort();
    let is_loose = |name: &String| walker.loose.binary_search(name).is_ok();
    if let Some(name) = walker.relied_on.iter().find(|name| is_loose(name) || is_loose(&"IFS".into())) {
        walker.doubt(format!("`${name}` may hold a program's name"));
    }
    Ok(walker.reading)
}

impl Walker {
    /// Makes the line opaque.
    pub fn doubt(&mut self, cause: impl Into<String>) {
        self.reading.opaque.get_or_insert(cause.into());
    }

    pub fn nested(&mut self, visit: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.depth = deeper(self.depth)?;
        visit(self)?;
        self.depth -= 1;
        Ok(())
    }

    pub fn code(&mut self, code: &str, input: Input<'_>) -> Result<()> {
        let code = &*syntax::with_plain_heredoc_end(code);
        let mut source = Source { code, delimiters: Vec::new(), loses_heredocs: false };
        self.parser.parse(code)?.iter().try_for_each(|node| self.node(node, &mut source, input.shared()))
    }

    fn node(&mut self, node: &Node, source: &mut Source<'_>, input: Input<'_>) -> Result<()> {
        // Not by recursion, since `a && b && c` is a list inside a list.
        let mut pending = vec![(node, input)];
        while let Some((node, input)) = pending.pop() {
            match &node.kind {
                NodeKind::Command { assignments, words, redirects } => {
                    self.simple(assignments, words, redirects, source, input)?
                }
                NodeKind::List { items } => pending.extend(items.iter().rev().map(|item| (&item.command, input))),
                NodeKind::Pipeline { commands, .. } => {
                    pending.extend(commands.iter().skip(1).rev().map(|command| (command, Input::Stream)));
                    pending.extend(commands.first().map(|command| (command, input)));
                }
                NodeKind::Empty | NodeKind::Comment { .. } => {}
                _ => self.nested(|walker| walker.compound(node, source, input))?,
            }
        }
        Ok(())
    }

    fn compound(&mut self, node: &Node, source: &mut Source<'_>, input: Input<'_>) -> Result<()> {
        syntax::check_name(&node.kind)?;
        let lost_heredocs = source.loses_heredocs;
        let mut bodies: Vec<&Node> = Vec::new();
        let redirects: &[Node] = match &node.kind {
            NodeKind::If { condition, then_body, else_body, redirects } => {
                bodies.extend([&**condition, then_body].into_iter().chain(else_body.as_deref()));
                redirects
            }
            NodeKind::While { condition, body, redirects } | NodeKind::Until { condition, body, redirects } => {
                bodies.extend([&**condition, body]);
                redirects
            }
            NodeKind::For { var, words, body, redirects } | NodeKind::Select { var, words, body, redirects } => {
                let mut is_plain = words.is_some();
                for word in words.iter().flatten() {
                    is_plain &= Word::new(&self.word(word, source)?).is_plain();
                }
                self.loose.extend((!is_plain).then(|| var.clone()));
                bodies.push(body);
                redirects
            }
            NodeKind::ForArith { init, cond, incr, body, redirects } => {
                self.document(&format!("{init};{cond};{incr}"))?;
                source.loses_heredocs = true;
                bodies.push(body);
                redirects
            }
            NodeKind::Case { word, patterns, redirects } => {
                for word in patterns.iter().flat_map(|case| &case.patterns).chain([&**word]) {
                    self.word(word, source)?;
                }
                bodies.extend(patterns.iter().filter_map(|case| case.body.as_ref()));
                redirects
            }
            NodeKind::Subshell { body, redirects } | NodeKind::BraceGroup { body, redirects } => {
                bodies.push(body);
                redirects
            }
            NodeKind::Function { body, .. }
            | NodeKind::Coproc { command: body, .. }
            | NodeKind::Negation { pipeline: body } => {
                bodies.push(body);
                &[]
            }
            NodeKind::Time { pipeline, .. } => return self.timed(pipeline, source, input),
            NodeKind::ArithmeticCommand { raw_content, redirects, .. } => {
                self.arithmetic(raw_content)?;
                source.loses_heredocs = true;
                redirects
            }
            NodeKind::ConditionalExpr { body, redirects } => {
                self.test(body, source)?;
                source.loses_heredocs = true;
                redirects
            }
            _ => return Err("it has a kind of command that is not known".into()),
        };
        let input = self.redirects(redirects, source)?.map_or(input, |_| Input::Stream);
        for body in bodies {
            self.node(body, source, input)?;
        }
        source.loses_heredocs = lost_heredocs;
        Ok(())
    }

    /// `time` is a keyword of bash, but for other shells a program with options. It is given as that program.
    fn timed(&mut self, pipeline: &Node, source: &mut Source<'_>, input: Input<'_>) -> Result<()> {
        let (first, others) = match &pipeline.kind {
            NodeKind::Pipeline { commands, .. } => commands.split_first().unwrap_or((pipeline, &[])),
            _ => (pipeline, &[][..]),
        };
        if let NodeKind::Command { assignments, words, redirects } = &first.kind {
            let time = Node::empty(NodeKind::Word { value: "time".into(), parts: Vec::new(), spans: Vec::new() });
            self.simple(assignments, &[&[time], &words[..]].concat(), redirects, source, input)?;
        } else {
            self.reading.commands.push(("time".into(), Vec::new()));
            self.node(first, source, input)?;
        }
        others.iter().try_for_each(|command| self.node(command, source, Input::Stream))
    }

    fn arithmetic(&mut self, text: &str) -> Result<()> {
        self.document(text)?;
        // To a POSIX shell, `((rm -rf x))` is a command in two subshells.
        let is_command = |part: &str| {
            let mut words = part.split_whitespace();
            let is_operator =
                |word: &str| word.starts_with(['=', '<', '>', '!', '+', '%', '?', '^']) || word.ends_with('=');
            words
                .next()
                .is_some_and(|first| !first.contains(['=', '<', '>', '+', '$', '!', '%']) && !first.contains("--"))
                && words.next().is_some_and(|second| !is_operator(second) && !matches!(second, "-" | "*" | "/" | "**"))
        };
        if text.split([';', '&', '|', '\n']).any(is_command) { self.code(text, Input::Outside) } else { Ok(()) }
    }

    /// The inside of `[[ … ]]`.
    fn test(&mut self, test: &Node, source: &Source<'_>) -> Result<()> {
        let mut pending = vec![test];
        while let Some(node) = pending.pop() {
            match &node.kind {
                NodeKind::BinaryTest { op, left, right } if op == "=~" => {
                    self.scan(text_of(right, source)?, |scanner| scanner.word())?;
                    pending.push(left);
                }
                NodeKind::BinaryTest { left, right, .. }
                | NodeKind::CondAnd { left, right }
                | NodeKind::CondOr { left, right } => {
                    pending.extend([&**right, left]);
                }
                NodeKind::UnaryTest { operand, .. }
                | NodeKind::CondNot { operand }
                | NodeKind::CondParen { inner: operand } => {
                    pending.push(operand);
                }
                _ => {
                    let pieces = self.word(node, source)?;
                    self.check_subscripts(&pieces);
                }
            }
        }
        Ok(())
    }

    fn simple(
        &mut self,
        assignments: &[Node],
        words: &[Node],
        redirects: &[Node],
        source: &mut Source<'_>,
        input: Input<'_>,
    ) -> Result<()> {
        for assignment in assignments {
            let pieces = self.word(assignment, source)?;
            self.check_subscripts(&pieces);
            self.assign(&Word::new(&pieces))?;
        }
        let mut args = Vec::new();
        for word in words {
            let pieces = self.word(word, source)?;
            if args.first().is_some_and(|program: &Word| crate::run::takes_variables(&program.text)) {
                self.check_subscripts(&pieces);
            }
            args.extend(self.expand(pieces)?);
        }
        let redirected = self.redirects(redirects, source)?;
        self.run(&args, redirected.as_ref().map_or(input, |text| text.as_ref().map_or(Input::Stream, Input::Text)))
    }

    /// Notes a `NAME=value`.
    pub fn assign(&mut self, assignment: &Word) -> Result<()> {
        let Some((target, value)) = assignment.text.split_once('=') else { return Ok(()) };
        let name = target.split(['[', '+']).next().unwrap_or_default();
        self.reading.sets.push((name.into(), value.into()));
        // `PATH=$PATH:bin` leaves it as plain as it was.
        if name == "IFS"
            || !word::is_plain(&value.replace(&format!("${name}:"), ":").replace(&format!(":${name}"), ":"))
        {
            self.loose.push(name.into());
        }
        let is_prompt = matches!(name, "PS0" | "PS1" | "PS2" | "PS4" | "BASH_ENV" | "ENV");
        if name == "PROMPT_COMMAND" {
            self.script(&assignment.from(target.len() + 1), Input::Outside)?;
        } else if name.starts_with("BASH_FUNC_")
            || matches!(name, "BASH_ALIASES" | "BASH_CMDS" | "BASH_ENV")
            || is_prompt && (value.contains("$(") || value.contains('`'))
        {
            self.doubt(format!("a shell runs what is in `{name}`"));
        }
        Ok(())
    }

    /// Bash runs a substitution in a subscript, though it was quoted, once the text is used as a number or a name.
    fn check_subscripts(&mut self, pieces: &[Piece]) {
        let is_known = |piece: &&Piece| !matches!(piece, Piece::Expansion { .. });
        let text = Word::new(&pieces.iter().filter(is_known).cloned().collect::<Vec<_>>()).text;
        let has_code =
            |after: &str| after.split(']').next().is_some_and(|inside| inside.contains("$(") || inside.contains('`'));
        if text.split('[').skip(1).any(has_code) {
            self.doubt("a quoted subscript holds a substitution");
        }
    }

    /// Gives `Some` if standard input is redirected, with its text if that is in the line.
    fn redirects(&mut self, redirects: &[Node], source: &mut Source<'_>) -> Result<Option<Option<Word>>> {
        let mut input = None;
        for redirect in redirects {
            match &redirect.kind {
                NodeKind::HereDoc { delimiter, content, strip_tabs, quoted, fd, .. } => {
                    if source.loses_heredocs {
                        return Err("a here-document cannot be read in `for ((…))`, or on `((…))` or `[[…]]`".into());
                    }
                    source.delimiters.push(delimiter.clone());
                    let nth = source.delimiters.iter().filter(|earlier| *earlier == delimiter).count();
                    syntax::check_heredoc(source.code, delimiter, *strip_tabs, content, nth)?;
                    let text = if *quoted { Word::known(content) } else { Word::new(&self.document(content)?) };
                    if *fd <= 0 {
                        input = Some(Some(text));
                    }
                }
                NodeKind::Redirect { op, target, fd, varfd } => {
                    let pieces = self.word(target, source)?;
                    if *fd == 0 || *fd < 0 && op.starts_with('<') {
                        input = Some((op == "<<<" && varfd.is_none()).then(|| Word::new(&pieces)));
                    }
                    self.redirect(op, pieces)?;
                }
                _ => return Err("it has a kind of redirection that is not known".into()),
            }
        }
        Ok(input)
    }

    fn redirect(&mut self, operator: &str, target: Vec<Piece>) -> Result<()> {
        let is_process = matches!(&target[..], [Piece::Expansion { text, .. }] if text.starts_with(['<', '>']));
        if is_process || matches!(operator, "<<<" | "<&" | ">&-") {
            return Ok(());
        }
        for Word { text, .. } in self.expand(target)? {
            if operator == ">&" && text.bytes().all(|byte| byte.is_ascii_digit()) {
                continue;
            }
            if operator.contains('<') {
                self.reading.reads.push(text.clone());
            }
            if operator.contains('>') {
                self.reading.writes.push(text);
            }
        }
        Ok(())
    }

    fn expand(&mut self, pieces: Vec<Piece>) -> Result<Vec<Word>> {
        Ok(self
            .braces
            .expand(pieces)?
            .iter()
            .filter(|pieces| !pieces.is_empty())
            .map(|pieces| Word::new(pieces))
            .collect())
    }

    fn word(&mut self, node: &Node, source: &Source<'_>) -> Result<Vec<Piece>> {
        let text = text_of(node, source)?;
        let pieces = self.scan(text, |scanner| scanner.word())?;
        // The parser can take `a[ ; rm x ; ]` for one word with a subscript, where bash sees three commands.
        let mut parentheses = 0;
        for piece in &pieces {
            match piece {
                Piece::Bare('(') => parentheses += 1,
                Piece::Bare(')') if parentheses > 0 => parentheses -= 1,
                Piece::Bare(' ' | '\t' | '\n' | ';' | '&' | '|' | '<' | '>' | ')') if parentheses == 0 => {
                    return Err(format!("`{text}` may be several words"));
                }
                _ => {}
            }
        }
        Ok(pieces)
    }

    fn document(&mut self, text: &str) -> Result<Vec<Piece>> {
        self.scan(text, |scanner| scanner.document())
    }

    /// Takes a text apart, and visits the code in it.
    pub fn scan(&mut self, text: &str, read: fn(&mut Scanner<'_>) -> Result<Vec<Piece>>) -> Result<Vec<Piece>> {
        let mut scanner = Scanner::new(&mut self.parser, text);
        let pieces = read(&mut scanner)?;
        let Scanner { code, expands_prompt, .. } = scanner;
        if expands_prompt {
            self.doubt("`@P` runs what is in a variable");
        }
        for code in code {
            self.nested(|walker| walker.code(&code, Input::Outside))?;
        }
        Ok(pieces)
    }
}

fn text_of<'a>(node: &'a Node, source: &Source<'_>) -> Result<&'a str> {
    let (NodeKind::Word { value, .. } | NodeKind::CondTerm { value, .. }) = &node.kind else {
        return Err("it has a kind of word that is not known".into());
    };
    syntax::check_word(source.code, value)?;
    Ok(value)
}

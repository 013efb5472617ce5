//! Notes a command, and follows it if its program runs another.

use crate::{
    Result,
    options::{Options, lists},
    scan::Piece,
    walk::{Input, Walker},
    word::{self, Word},
    wrappers::{self, Alone, Rest, Wrapper},
};

const SHELLS: &str = "sh bash rbash dash ash hush ksh ksh93 mksh pdksh posh yash zsh";
/// Their code is not bash, so reading it as bash is a guess.
const OTHER_SHELLS: &str = "csh tcsh fish nu pwsh powershell";
const INTERPRETERS: &str = "python perl ruby node nodejs php lua";
const DECLARATIONS: &str = "declare export local readonly typeset";
const READERS: &str = "read readarray mapfile getopts";
/// Substitutions whose output is one word.
const ONE_WORD: [&str; 7] = ["$(nproc)", "$(pwd)", "`pwd`", "$(whoami)", "$(id -u)", "$(id -g)", "$$"];

/// Whether a builtin takes its arguments for the names of variables, or for arithmetic.
pub fn takes_variables(program: &str) -> bool {
    [DECLARATIONS, READERS, "let unset test [ printf wait"].iter().any(|names| lists(names, program))
}

impl Walker {
    pub fn run(&mut self, words: &[Word], input: Input<'_>) -> Result<()> {
        let [program, args @ ..] = words else { return Ok(()) };
        if program.is_added {
            self.doubt("`xargs` takes a program's name from its input");
            return Ok(());
        }
        let name = program.name();
        let shown = args.iter().filter(|arg| !arg.is_added).map(|arg| arg.text.clone());
        self.reading.commands.push((name.into(), shown.collect()));
        if program.is_name_unknown {
            self.doubt(format!("the program is named by `{}`", program.text));
            return Ok(());
        }
        if program.text.split_once('[').is_some_and(|(name, rest)| word::is_name(name) && !rest.contains(']')) {
            self.doubt("bash reads on to the end of a subscript");
        }
        self.rely_on_expansions(program);
        self.nested(|walker| walker.follow(name, args, input))
    }

    fn follow(&mut self, name: &str, args: &[Word], input: Input<'_>) -> Result<()> {
        let operands = if args.first().is_some_and(|first| first.text == "--") { &args[1..] } else { args };
        let has = |option: char| args.iter().any(|arg| arg.text.starts_with('-') && arg.text.contains(option));
        match name {
            "eval" => self.script(&Word::joined(operands), input)?,
            "trap" => {
                if let [action, others @ ..] = operands
                    && !action.text.starts_with('-')
                    && (action.is_unknown || !others.is_empty())
                {
                    self.script(action, input)?;
                }
            }
            "alias" => self.alias(operands)?,
            "source" | "." => operands.first().map_or(Ok(()), |file| self.script_file(file, input))?,
            "at" | "batch" if !has('l') && !has('f') => self.script_from_input(input)?,
            "find" | "gfind" => self.find(args)?,
            "xargs" | "gxargs" => self.xargs(args)?,
            "parallel" => {
                self.doubt("`parallel` makes code of its input");
                let rest = Options::default().read(wrappers::PARALLEL, args);
                let command = rest.split(|word| word.text.starts_with(":::")).next().unwrap_or_default();
                self.script(&Word::joined(command), Input::Outside)?;
            }
            "hash" if has('p') => self.doubt("`hash -p` renames a program"),
            "enable" if has('f') => self.doubt("`enable -f` loads code"),
            "mapfile" | "readarray" | "compgen" | "complete" if has('C') => {
                self.doubt(format!("`{name} -C` runs code"))
            }
            "printf" if has('v') => self.set_by_input(args),
            _ if lists(READERS, name) => self.set_by_input(args),
            _ if lists(DECLARATIONS, name) => args.iter().try_for_each(|arg| self.assign(arg))?,
            _ if lists(SHELLS, name) => self.shell(args, input)?,
            _ if lists(OTHER_SHELLS, name) => {
                self.doubt(format!("the code of `{name}` is not bash"));
                self.shell(args, input)?;
            }
            _ if lists(INTERPRETERS, name.trim_end_matches(|last: char| last.is_ascii_digit() || last == '.')) => {
                let reads_program = args.first().is_none_or(|first| first.text == "-" || is_input(first));
                if reads_program && matches!(input, Input::Stream) {
                    self.doubt(format!("`{name}` reads its program from its input"));
                }
            }
            _ => wrappers::find(name).map_or(Ok(()), |wrapper| self.wrapped(name, wrapper, args, input))?,
        }
        Ok(())
    }

    /// Visits code that a shell is given as text.
    pub fn script(&mut self, code: &Word, input: Input<'_>) -> Result<()> {
        if code.is_unknown {
            self.doubt("a shell is given code that is not all in the line");
        }
        self.nested(|walker| walker.code(&code.text, input))
    }

    fn script_from_input(&mut self, input: Input<'_>) -> Result<()> {
        if let Input::Text(code) = input {
            return self.script(code, Input::Stream);
        }
        self.doubt("a shell reads its commands from its input");
        Ok(())
    }

    fn script_file(&mut self, file: &Word, input: Input<'_>) -> Result<()> {
        if file.text == "/dev/stdin" {
            return self.script_from_input(input);
        } else if file.is_name_unknown || is_input(file) {
            self.doubt(format!("a shell reads its commands from `{}`", file.text));
        }
        Ok(())
    }

    fn shell(&mut self, mut args: &[Word], input: Input<'_>) -> Result<()> {
        let mut letters = String::new();
        while let [option, rest @ ..] = args
            && option.text.starts_with(['-', '+'])
        {
            args = rest;
            if option.is_unknown {
                self.doubt(format!("a shell is given `{}`", option.text));
            }
            let values = match option.text.as_str() {
                "-" | "--" => break,
                "--version" | "--help" => return Ok(()),
                "--rcfile" | "--init-file" => {
                    args.first().map_or(Ok(()), |file| self.script_file(file, input))?;
                    1
                }
                long if long.starts_with("--") => 0,
                short => {
                    letters += short;
                    short.matches(['o', 'O']).count()
                }
            };
            let (values, rest) = args.split_at(values.min(args.len()));
            self.rely_on_count(values);
            args = rest;
        }
        match args.first() {
            Some(code) if letters.contains('c') => {
                self.script(code, input)?;
                // With both options, dash goes on to read its input.
                if letters.contains('s') { self.script_from_input(input) } else { Ok(()) }
            }
            Some(file) if !letters.contains('s') => self.script_file(file, input),
            _ => self.script_from_input(input),
        }
    }

    fn wrapped(&mut self, name: &str, mut wrapper: Wrapper, args: &[Word], input: Input<'_>) -> Result<()> {
        let mut options = Options::default();
        let mut rest = options.read(wrapper.options, args);
        if name == "runuser" && options.has("u user") || name == "watch" && options.has("x exec") {
            wrapper.operands = 0;
            wrapper.rest = Rest::Command;
        }
        if wrapper.operands > 0 {
            rest = options.read(wrapper.options, rest.get(wrapper.operands..).unwrap_or_default());
        }
        if matches!(name, "env" | "genv")
            && let Some(text) = options.values("S split-string").next()
        {
            let args = [&self.split(text)?, rest].concat();
            return self.nested(|walker| walker.wrapped(name, wrapper, &args, input));
        }
        while let [assignment, after @ ..] = rest
            && wrapper.assigns
            && assignment.text.split_once('=').is_some_and(|(name, _)| !name.contains(['$', '`']))
        {
            self.assign(assignment)?;
            rest = after;
        }
        self.check_options(name, &options, &args[..args.len() - rest.len()]);
        if options.has(wrapper.inert) || options.has("help version") {
            return Ok(());
        }
        for code in options.values(wrapper.code) {
            self.script(code, input)?;
        }
        match (wrapper.rest, wrapper.alone) {
            (Rest::Command, _) if !rest.is_empty() => self.run(rest, input),
            (Rest::Code, _) if !rest.is_empty() => self.script(&Word::joined(rest), input),
            (Rest::ShellArguments, _) if !rest.is_empty() => self.shell(rest, input),
            _ if options.has(wrapper.code) => Ok(()),
            (_, Alone::Shell) => self.script_from_input(input),
            (_, Alone::ShellWith(names)) if options.has(names) => self.script_from_input(input),
            (_, Alone::RemoteShell) if !matches!(input, Input::Outside) => self.script_from_input(input),
            _ => Ok(()),
        }
    }

    /// Makes the line opaque unless the command surely starts after the words that were `read`.
    fn check_options(&mut self, name: &str, options: &Options, read: &[Word]) {
        self.rely_on_count(read);
        if let Some(stranger) = &options.stranger {
            self.doubt(format!("`{name}` is given `{stranger}`, which is not a known option"));
        }
        let names_program = match name {
            "ssh" => options.values("o").any(|setting| setting.text.to_ascii_lowercase().contains("command")),
            "su" | "runuser" => options.values("s shell").any(|shell| !lists(SHELLS, shell.name())),
            "strace" => options.values("o").any(|file| file.text.starts_with(['|', '!'])),
            _ => false,
        };
        if names_program {
            self.doubt(format!("an option of `{name}` names a program"));
        }
    }

    /// The words of `env -S`.
    fn split(&mut self, text: &Word) -> Result<Vec<Word>> {
        if text.is_unknown || text.text.contains(['\\', '#']) {
            self.doubt("`env -S` is given text that it may read otherwise");
        }
        let pieces = self.scan(&text.text.replace("\\_", " "), |scanner| scanner.word())?;
        let words = pieces.split(|piece| matches!(piece, Piece::Bare(found) if found.is_whitespace()));
        Ok(words.filter(|pieces| !pieces.is_empty()).map(Word::new).collect())
    }

    fn xargs(&mut self, args: &[Word]) -> Result<()> {
        let mut options = Options::default();
        let rest = options.read(wrappers::XARGS, args);
        self.check_options("xargs", &options, &args[..args.len() - rest.len()]);
        let mut command = if rest.is_empty() { vec![Word::known("echo")] } else { rest.to_vec() };
        let usual = options.has("i replace").then_some("{}");
        for placeholder in options.values("I J i replace").map(|given| given.text.as_str()).chain(usual) {
            command = command.iter().map(|word| word.filled(placeholder)).collect();
        }
        if options.values("I J i replace").any(|given| given.is_unknown) {
            self.doubt("the placeholder of `xargs` is not known");
        }
        // Some options cancel `-I`, so arguments may be added all the same.
        command.push(Word::added());
        self.run(&command, Input::Outside)
    }

    fn find(&mut self, args: &[Word]) -> Result<()> {
        let mut rest = args;
        while let Some(word) = rest.split_off_first() {
            if lists("-name -iname -path -ipath -regex -iregex -printf", &word.text) {
                rest.split_off_first();
            } else if lists("-exec -execdir -ok -okdir", &word.text) {
                let is_end = |at: &usize| rest[*at].text == ";" || rest[*at].text == "+" && rest[at - 1].text == "{}";
                let (command, after) = rest.split_at((1..rest.len()).find(is_end).unwrap_or(rest.len()));
                if command.iter().any(|word| lists("-exec -execdir -ok -okdir", &word.text)) {
                    self.doubt("it is not clear where an `-exec` of `find` ends");
                }
                self.run(&command.iter().map(|word| word.filled("{}")).collect::<Vec<_>>(), Input::Outside)?;
                rest = after;
            }
        }
        Ok(())
    }

    fn alias(&mut self, definitions: &[Word]) -> Result<()> {
        for definition in definitions {
            if let Some(at) = definition.text.find('=') {
                self.doubt("an alias changes what later commands run");
                self.script(&definition.from(at + 1), Input::Outside)?;
            }
        }
        Ok(())
    }

    /// For a builtin such as `read`, any of whose arguments may name a variable.
    fn set_by_input(&mut self, args: &[Word]) {
        self.loose.extend(args.iter().map(|arg| arg.text.trim_start_matches("-v").into()));
    }

    /// Notes that a program's place depends on each of these being one word.
    fn rely_on_count(&mut self, words: &[Word]) {
        for word in words {
            if word.has_glob || word.is_added {
                self.doubt("a glob or input may add a program's name");
            }
            self.rely_on_expansions(word);
        }
    }

    fn rely_on_expansions(&mut self, word: &Word) {
        for text in &word.splitting {
            let name = text.strip_prefix("${").and_then(|rest| rest.strip_suffix('}')).unwrap_or(&text[1..]);
            if word::is_name(name) && !lists("_ REPLY OPTARG MAPFILE", name) && !name.starts_with("BASH_") {
                self.relied_on.push(name.into());
            } else if !ONE_WORD.contains(&text.as_str()) {
                self.doubt(format!("`{text}` may hold a program's name"));
            }
        }
    }
}

/// Whether a file's name stands for a descriptor or a process.
fn is_input(file: &Word) -> bool {
    let is_descriptor = file.name().bytes().all(|byte| byte.is_ascii_digit());
    file.text.starts_with("<(")
        || file.text.starts_with("/dev/")
        || lists("stdin stdout stderr", file.name())
        || is_descriptor
}

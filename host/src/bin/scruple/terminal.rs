//! Text for people: colour where it is wanted, and nothing from a trace that a terminal would obey.

use std::io::{self, IsTerminal, Write as _};
use std::{env, fmt, fmt::Display, fmt::Write as _};

use scruple::Kind;

#[derive(Clone, Copy)]
pub enum Style {
    Bad,
    Doubtful,
    Good,
    Action,
    Strong,
    Faint,
}

impl Style {
    pub fn of(kind: Kind) -> Style {
        match kind {
            Kind::Denied | Kind::Violated | Kind::Error => Style::Bad,
            Kind::Allowed | Kind::Restored | Kind::Satisfied | Kind::Prevented | Kind::Approved => Style::Good,
            Kind::Do | Kind::Rewritten => Style::Action,
            _ => Style::Doubtful,
        }
    }

    fn code(self) -> &'static str {
        match self {
            Style::Bad => "1;31",
            Style::Doubtful => "33",
            Style::Good => "32",
            Style::Action => "36",
            Style::Strong => "1",
            Style::Faint => "2",
        }
    }
}

/// The colours of one stream, which may be none.
#[derive(Clone, Copy)]
pub struct Palette {
    color: bool,
}

impl Palette {
    pub const PLAIN: Palette = Palette { color: false };

    pub fn of(stream: &impl IsTerminal) -> Palette {
        let declined = env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        Palette { color: stream.is_terminal() && !declined && env::var_os("TERM").is_none_or(|term| term != "dumb") }
    }

    pub fn has_color(self) -> bool {
        self.color
    }

    /// `text` in a style. A width in the format applies to the text alone.
    pub fn paint(self, style: Style, text: impl Display) -> impl Display {
        fmt::from_fn(move |f| {
            if !self.color {
                return text.fmt(f);
            }
            write!(f, "\x1b[{}m", style.code())?;
            text.fmt(f)?;
            f.write_str("\x1b[0m")
        })
    }
}

/// Shows as escapes the characters that could move the cursor, fake a line or reorder one.
pub struct Escaped<'a>(pub &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| {
            let reorders =
                matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            match c {
                '\n' => f.write_str("\\n"),
                '\t' => f.write_str("\\t"),
                _ if c.is_control() || reorders => write!(f, "\\u{:04x}", u32::from(c)),
                _ => f.write_char(c),
            }
        })
    }
}

/// `text` escaped, and cut after `most` characters.
pub fn clipped(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((cut, _)) => format!("{}…", Escaped(&text[..cut])),
        None => Escaped(text).to_string(),
    }
}

/// "1 rule", "2 rules".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Unlike `eprintln!`, this does not panic when standard error is closed.
pub fn print_to_stderr(line: impl Display) {
    _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

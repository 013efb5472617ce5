//! An argument, as far as the line tells it.

use crate::scan::Piece;

#[derive(Clone, Default)]
pub struct Word {
    /// Without quotes, and with expansions as they are written.
    pub text: String,
    /// It has an expansion or a glob, so the program gets something other than `text`.
    pub is_unknown: bool,
    /// The same, for the part after the folder.
    pub is_name_unknown: bool,
    pub has_glob: bool,
    /// The expansions that may make it more words than one.
    pub splitting: Vec<String>,
    /// It stands for the arguments that `xargs` adds, and is not in the line.
    pub is_added: bool,
    /// Where the part after the folder starts.
    name_at: usize,
}

impl Word {
    pub fn new(pieces: &[Piece]) -> Word {
        let mut word = Word::default();
        let mut is_in_brackets = false;
        for piece in pieces {
            match piece {
                Piece::Bare(found) => {
                    word.push(found.encode_utf8(&mut [0; 4]));
                    is_in_brackets |= *found == '[';
                    if matches!(found, '*' | '?' | '(') || *found == ']' && is_in_brackets {
                        word.has_glob = true;
                        word.forget();
                    }
                }
                Piece::Quoted(text) => word.push(text),
                Piece::Expansion { text, may_split } => {
                    word.text += text;
                    word.forget();
                    if *may_split {
                        word.splitting.push(text.clone());
                    }
                }
            }
        }
        word
    }

    pub fn known(text: &str) -> Word {
        let mut word = Word::default();
        word.push(text);
        word
    }

    pub fn added() -> Word {
        Word { is_added: true, is_unknown: true, is_name_unknown: true, ..Word::default() }
    }

    /// The words as one text, as `eval` reads them.
    pub fn joined(words: &[Word]) -> Word {
        let texts: Vec<_> = words.iter().map(|word| word.text.as_str()).collect();
        Word { text: texts.join(" "), is_unknown: words.iter().any(|word| word.is_unknown), ..Word::default() }
    }

    fn push(&mut self, known: &str) {
        if let Some(slash) = known.rfind('/') {
            self.name_at = self.text.len() + slash + 1;
            self.is_name_unknown = false;
        }
        self.text += known;
    }

    fn forget(&mut self) {
        self.is_unknown = true;
        self.is_name_unknown = true;
    }

    /// The part after the folder.
    pub fn name(&self) -> &str {
        &self.text[self.name_at..]
    }

    /// The part from a byte on, such as the value in `--user=ann`.
    pub fn from(&self, start: usize) -> Word {
        Word { text: self.text[start..].into(), name_at: self.name_at.saturating_sub(start), ..self.clone() }
    }

    /// The word once `find` or `xargs` has put something in place of `placeholder`.
    pub fn filled(&self, placeholder: &str) -> Word {
        let mut word = self.clone();
        word.is_unknown |= self.text.contains(placeholder);
        word.is_name_unknown |= self.name().contains(placeholder) || placeholder.contains('/') && word.is_unknown;
        word
    }

    /// It is one plain word, however it is expanded later.
    pub fn is_plain(&self) -> bool {
        !self.is_unknown && is_plain(&self.text)
    }
}

pub fn is_plain(text: &str) -> bool {
    !text.is_empty()
        && !text.starts_with('-')
        && !text.contains(|found: char| found.is_whitespace() || "$`*?[(<".contains(found))
}

pub fn is_name(text: &str) -> bool {
    text.starts_with(|first: char| !first.is_ascii_digit())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

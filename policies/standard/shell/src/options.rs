//! Reads a program's options as `getopt_long` does, to find where the command after them starts.

use crate::word::Word;

#[derive(Default)]
pub struct Options {
    found: Vec<(&'static str, Option<Word>)>,
    /// An option that is not in the list. It may have taken a value, so what follows is a guess.
    pub stranger: Option<String>,
}

#[derive(PartialEq)]
enum Takes {
    Nothing,
    Value,
    AttachedValue,
}

impl Options {
    /// Reads the options at the start of `args`, and gives the rest.
    ///
    /// `known` lists names: one letter for a short option, and more for a long one. A `=` marks one that takes a value,
    /// and a `?` one that takes a value only in the same word.
    pub fn read<'a>(&mut self, known: &'static str, mut args: &'a [Word]) -> &'a [Word] {
        while let [word, rest @ ..] = args
            && word.text.starts_with('-')
        {
            args = rest;
            let wanting = match word.text.as_str() {
                "--" => break,
                "-" => None,
                text if text.starts_with("--") => self.long(known, word),
                _ => self.short(known, word),
            };
            if let Some(name) = wanting {
                self.found.push((name, args.split_off_first().cloned()));
            }
            // What follows is read again, after the words of this one.
            if self.has("split-string") || self.has("S") && known.contains("split-string") {
                break;
            }
        }
        args
    }

    /// Gives the option whose value is the next word, if there is one.
    fn long(&mut self, known: &'static str, word: &Word) -> Option<&'static str> {
        let given = word.text[2..].split('=').next().unwrap_or_default();
        let longs = || entries(known).chain(entries("help version")).filter(|(name, _)| name.len() > 1);
        let entry =
            longs().find(|(name, _)| *name == given).or_else(|| longs().find(|(name, _)| name.starts_with(given)));
        let Some((name, takes)) = entry else {
            self.stranger = Some(word.text.clone());
            return None;
        };
        let value = word.text.find('=').map(|at| word.from(at + 1));
        if takes == Takes::Value && value.is_none() {
            return Some(name);
        }
        self.found.push((name, value));
        None
    }

    fn short(&mut self, known: &'static str, word: &Word) -> Option<&'static str> {
        for (at, letter) in word.text.char_indices().skip(1) {
            let end = at + letter.len_utf8();
            match entries(known).find(|(name, _)| *name == &word.text[at..end]) {
                None => self.stranger = Some(word.text.clone()),
                Some((name, Takes::Nothing)) => self.found.push((name, None)),
                Some((name, Takes::Value)) if end == word.text.len() => return Some(name),
                Some((name, _)) => {
                    self.found.push((name, Some(word.from(end)).filter(|value| !value.text.is_empty())));
                    break;
                }
            }
        }
        None
    }

    /// Whether any of these names was given.
    pub fn has(&self, names: &str) -> bool {
        self.found.iter().any(|(name, _)| lists(names, name))
    }

    pub fn values(&self, names: &str) -> impl Iterator<Item = &Word> {
        self.found.iter().filter(move |(name, _)| lists(names, name)).filter_map(|(_, value)| value.as_ref())
    }
}

/// Whether a list with spaces between its names has this one.
pub fn lists(names: &str, name: &str) -> bool {
    names.split_ascii_whitespace().any(|listed| listed == name)
}

fn entries(known: &'static str) -> impl Iterator<Item = (&'static str, Takes)> {
    known.split_ascii_whitespace().map(|entry| match entry.split_at(entry.len() - 1) {
        (name, "=") => (name, Takes::Value),
        (name, "?") => (name, Takes::AttachedValue),
        _ => (entry, Takes::Nothing),
    })
}

//! POSIX paths, resolved without the disk, and the globs that match them.
//!
//! Where an answer depends on a folder that is not given, there is an error and no guess.

use super::pattern::Regex;
use crate::value::Short;

/// Where a path or a glob starts.
#[derive(Clone, Debug, PartialEq)]
enum Start {
    Root,
    /// The working folder, which is not known.
    Here,
    /// `~` or `~name`, which a shell or a tool may take for a home folder.
    Home(String),
}

impl Start {
    /// Gives the rest too.
    fn of(text: &str) -> (Start, &str) {
        let first = text.split('/').next().unwrap_or_default();
        let is_user = |name: &str| name.chars().all(|c| c.is_alphanumeric() || "._-+".contains(c));
        if text.starts_with('/') {
            (Start::Root, text)
        } else if first.strip_prefix('~').is_some_and(is_user) {
            (Start::Home(first.to_owned()), &text[first.len()..])
        } else {
            (Start::Here, text)
        }
    }
}

/// A path with no `.`, no empty name, and `..` only at its start.
pub(super) struct Path<'a> {
    written: &'a str,
    start: Start,
    /// How many folders it goes up from its start. It is 0 from the root.
    ups: usize,
    names: Vec<&'a str>,
}

impl<'a> Path<'a> {
    pub fn new(written: &'a str) -> Result<Self, String> {
        if written.contains('\0') {
            return Err(format!("{} is not a path: it has a NUL character", Short(&written.into())));
        }
        let (start, rest) = Start::of(written);
        let mut path = Path { written, start, ups: 0, names: Vec::new() };
        for name in rest.split('/') {
            path.enter(name);
        }
        Ok(path)
    }

    fn enter(&mut self, name: &'a str) {
        match name {
            "" | "." => {}
            ".." => self.ups += usize::from(self.names.pop().is_none() && self.start != Start::Root),
            _ => self.names.push(name),
        }
    }

    /// Its text from the root, if it is read in the folder `base`.
    pub fn absolute(self, mut base: Path<'a>) -> Result<String, String> {
        if base.start != Start::Root {
            return Err(format!("the base {} is not an absolute path", Short(&base.written.into())));
        }
        match self.start {
            Start::Root => return Ok(self.resolved()),
            Start::Home(_) => {
                return Err(format!("{} starts in a home folder, which is not known", Short(&self.written.into())));
            }
            Start::Here => {}
        }
        base.names.truncate(base.names.len().saturating_sub(self.ups));
        base.names.extend(self.names);
        Ok(base.resolved())
    }

    /// Its start and its names, without the `..` between them.
    fn resolved(&self) -> String {
        let names = self.names.join("/");
        match &self.start {
            Start::Root => format!("/{names}"),
            Start::Here => names,
            Start::Home(home) if names.is_empty() => home.clone(),
            Start::Home(home) => format!("{home}/{names}"),
        }
    }

    pub fn is_under(&self, folder: &Path<'_>) -> Result<bool, String> {
        let same_start = self.start == folder.start;
        if folder.names.is_empty() && (folder.start == Start::Root || same_start && folder.ups >= self.ups) {
            return Ok(true);
        }
        if same_start && self.ups == folder.ups {
            return Ok(self.names.starts_with(&folder.names));
        }
        // One that climbs out may come back in by the names of the unknown folders, but only if it then names this one.
        if same_start && self.ups > folder.ups {
            let mut reentries = self.names.iter().take(self.ups - folder.ups + 1);
            if folder.names.first().is_some_and(|first| !reentries.any(|name| name == first)) {
                return Ok(false);
            }
        }
        Err(self.depends_on_base("is under", folder.written))
    }

    #[cold]
    fn depends_on_base(&self, relation: &str, other: &str) -> String {
        format!(
            "whether {} {relation} {} depends on the working folder: see `path(P, base)`",
            Short(&self.written.into()),
            Short(&other.into())
        )
    }
}

/// A compiled glob.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Glob {
    written: String,
    pub regex: Regex,
    /// Where its alternatives start, apart from those that start with `**`, and so anywhere.
    starts: Vec<Start>,
}

impl Glob {
    pub const HINT: &str = "write a glob such as \"/srv/**/*.pem\" or \"**/.env\"";

    pub fn new(written: &str) -> Result<Glob, String> {
        let unusable = |cause: &str| format!("{} is not a usable glob: {cause}", Short(&written.into()));
        if written.len() > 1 && written.ends_with('/') {
            return Err(unusable("no resolved path ends with `/`; end it with `/**` for what a folder holds"));
        }
        let names: Vec<&str> = written.split('/').filter(|name| !matches!(*name, "" | ".")).collect();
        let source = format!("{}{}", if written.starts_with('/') { "/" } else { "" }, names.join("/"));
        if source.is_empty() || source.contains('\0') || names.contains(&"..") {
            return Err(unusable("it is empty, or has `..` or a NUL character"));
        }
        let mut builder = globset::GlobBuilder::new(&source);
        builder.literal_separator(true).backslash_escape(true).empty_alternates(true);
        let parsed = builder.build().map_err(|error| unusable(&error.kind().to_string()))?;
        let regex = Regex::new(&over_characters(parsed.regex())).map_err(|_| unusable("it is too large"))?;
        let openings: Vec<&str> = match source.strip_prefix('{').and_then(|rest| rest.split('}').next()) {
            Some(alternatives) => alternatives.split(['{', ',']).filter(|opening| !opening.is_empty()).collect(),
            None => vec![&source],
        };
        let anchored = openings.into_iter().filter(|opening| !opening.starts_with("**"));
        Ok(Glob { written: written.to_owned(), regex, starts: anchored.map(|opening| Start::of(opening).0).collect() })
    }

    pub(super) fn matches(&self, path: &Path<'_>) -> Result<bool, String> {
        let is_comparable = |start: &Start| *start == path.start && path.ups == 0;
        let found = self.regex.0.is_match(&path.resolved());
        if self.starts.iter().all(is_comparable) || found && self.starts.iter().any(is_comparable) {
            return Ok(found);
        }
        Err(path.depends_on_base("matches", &self.written))
    }
}

/// `globset` writes a regular expression over bytes, in which `?` would match half of `é`. It also reads a `**` that is
/// part of a name as `*`. This mends both, and lets `**` match a line break.
fn over_characters(regex: &str) -> String {
    let regex = regex.trim_start_matches("(?-u)").replace("[^/]*[^/]*", ".*");
    let mut bytes = b"(?s)".to_vec();
    let mut rest = regex.as_str();
    while let Some((before, escape)) = rest.split_once('\\') {
        bytes.extend(before.bytes());
        let byte = escape.strip_prefix('x').and_then(|hex| u8::from_str_radix(hex.get(..2)?, 16).ok());
        let length = if byte.is_some() { 3 } else { 1 };
        match byte {
            Some(byte) => bytes.push(byte),
            None => bytes.extend([b'\\'].into_iter().chain(escape.bytes().next())),
        }
        rest = escape.get(length..).unwrap_or_default();
    }
    bytes.extend(rest.bytes());
    String::from_utf8_lossy(&bytes).into_owned()
}

//! Writes declarations as a policy folder, wherever they came from.

use std::collections::HashSet;
use std::{fmt::Write as _, fs, io::Write as _, path::Path};

use super::types::{Field, WIDTH, braced};
use super::{Declaration, Parameters};
use crate::Failure;
use crate::terminal::{Escaped, clipped, print_to_stderr};

const FILES: [&str; 2] = ["policy.toml", "policy.rules"];
const MANIFEST: &str = "[policy]\n# An action that no `allow` rule matches is denied.\ndefault = \"deny\"\n";
const HEADING: &str = "# Each action has a rule that allows it. Give that an `if`, remove it, or add `deny` rules.\n\
                       # One `allow` that holds is enough, so a second cannot narrow the first.\n";
/// For a policy with no actions yet, where a default of `deny` would deny whatever the author declares next.
const OPEN_MANIFEST: &str = include_str!("../../../../../templates/starter/policy.toml");
const OPEN_HEADING: &str = "# Change `event` to `action` for what an agent attempts, and add `deny` rules for those.\n";
const COMMENT_CHARS: usize = 200;

pub fn check_free(dir: &Path) -> Result<(), Failure> {
    check_absent(dir, &FILES)
}

pub fn check_absent(dir: &Path, names: &[&str]) -> Result<(), Failure> {
    let taken = names.iter().map(|name| dir.join(name)).find(|path| path.symlink_metadata().is_ok());
    taken.map_or(Ok(()), |path| Err(Failure::Unusable(format!("{} exists, so nothing was written", path.display()))))
}

/// Gives the number of actions that it declared.
pub fn write(dir: &Path, declarations: &[Declaration]) -> Result<u64, Failure> {
    let (rules, actions) = rules(declarations);
    let (manifest, heading) = if actions > 0 { (MANIFEST, HEADING) } else { (OPEN_MANIFEST, OPEN_HEADING) };
    create(dir, &[(FILES[0], manifest), (FILES[1], &format!("{heading}{rules}"))]).map(|()| actions)
}

/// Makes the folder, and in it each of these names with its text.
pub fn create(dir: &Path, files: &[(&str, &str)]) -> Result<(), Failure> {
    let failure = |path: &Path, error| Failure::Unusable(format!("cannot write {}: {error}", path.display()));
    fs::create_dir_all(dir).map_err(|error| failure(dir, error))?;
    for (path, text) in files.iter().map(|(name, text)| (dir.join(name), text)) {
        let written = fs::File::create_new(&path).and_then(|mut file| file.write_all(text.as_bytes()));
        written.map_err(|error| failure(&path, error))?;
    }
    Ok(())
}

fn rules(declarations: &[Declaration]) -> (String, u64) {
    let mut text = String::new();
    // `denied` is the engine's own event.
    let mut taken = HashSet::from(["denied"]);
    let mut actions = 0;
    for declaration in declarations {
        let about = declaration.about.split_whitespace().collect::<Vec<_>>().join(" ");
        match items(declaration).filter(|_| taken.insert(declaration.name.as_str())) {
            Some(items) if about.is_empty() => _ = write!(text, "\n{items}"),
            Some(items) => _ = write!(text, "\n# {}\n{items}", clipped(&about, COMMENT_CHARS)),
            None => {
                let name = clipped(&declaration.name, COMMENT_CHARS);
                let note = format!("\"{name}\" is left out: rules cannot spell its name, or it is taken");
                print_to_stderr(format_args!("warning: {note}"));
                _ = write!(text, "\n# {note}.\n");
                continue;
            }
        }
        actions += u64::from(declaration.is_action);
    }
    (text, actions)
}

/// The declaration, and for an action the rule that allows it. `None` if rules cannot spell its name.
fn items(declaration: &Declaration) -> Option<String> {
    let name = spelled(&declaration.name)?;
    let listed =
        |fields: &[Field]| Some(fields.iter().map(|field| field.written(None)).collect::<Option<Vec<_>>>()?.join(", "));
    let (parameters, count) = match &declaration.parameters {
        Parameters::Positional(arguments) => (format!("({})", listed(arguments)?), arguments.len()),
        Parameters::Columns(columns, after_key) => {
            let (key, rest) = columns.split_at(columns.len() - after_key);
            let arrow = match (key, rest) {
                (_, []) => "",
                ([], _) => "-> ",
                _ => " -> ",
            };
            return Some(format!("fact {name}({}{arrow}{}).\n", listed(key)?, listed(rest)?));
        }
        Parameters::Fields(fields) => (braced(fields, Some((0, "action ".len() + name.len()))), 1),
    };
    if !declaration.is_action {
        return Some(format!("event {name}{parameters}.\n"));
    }
    let rule = spelled(&format!("may_{}", declaration.name))?;
    let anything = vec!["_"; count].join(", ");
    let body = format!("allow {name}({anything}).");
    let gap = if format!("rule {rule} {body}").len() > WIDTH { "\n  " } else { " " };
    Some(format!("action {name}{parameters}.\nrule {rule}{gap}{body}\n"))
}

/// A name as rules write it. `None` if backticks cannot hold it, or it has characters that would mislead a reader.
pub fn spelled(name: &str) -> Option<String> {
    // `if` is the one keyword that would be taken for one where a pattern stands.
    let is_plain = name != "if"
        && name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let is_quotable = !name.is_empty() && !name.contains('`') && Escaped(name).to_string() == name;
    is_quotable.then(|| if is_plain { name.into() } else { format!("`{name}`") })
}

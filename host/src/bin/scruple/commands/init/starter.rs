//! The policy that `init` writes when it has nothing to go by: small, commented, and with a trace and tests.

use std::path::Path;

use crate::terminal::Escaped;
use crate::{Failure, Verdict, print};

const FILES: [(&str, &str); 4] = [
    ("policy.toml", include_str!("../../../../../templates/starter/policy.toml")),
    ("policy.rules", include_str!("../../../../../templates/starter/policy.rules")),
    ("policy.test.toml", include_str!("../../../../../templates/starter/policy.test.toml")),
    ("trace.jsonl", include_str!("../../../../../templates/starter/trace.jsonl")),
];

pub fn write(dir: &Path) -> Result<Verdict, Failure> {
    super::folder::check_absent(dir, &FILES.map(|(name, _)| name))?;
    super::folder::create(dir, &FILES)?;
    let dir = as_argument(dir);
    let next = format!("  scruple test {dir}\n  scruple replay {dir} {dir}/trace.jsonl --report report.html\n");
    print(&format!("wrote a policy, its tests and a trace to {dir}. Read policy.rules there, then try:\n{next}"))?;
    Ok(Verdict::Clean)
}

/// A path as it must be typed in a shell.
fn as_argument(path: &Path) -> String {
    let path = Escaped(&path.components().as_path().to_string_lossy()).to_string();
    let path = if path.starts_with('-') { format!("./{path}") } else { path };
    let is_plain = path.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { path } else { format!("'{}'", path.replace('\'', r"'\''")) }
}

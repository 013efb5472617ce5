//! Every link within the repository leads to a file that exists, and to a heading that the file has.

use std::{path::Path, sync::LazyLock};

use regex::Regex;

use super::markdown::{pages, prose};
use crate::support::{folder, read, root};

/// A code span, in which nothing is a link, or else the target of a link, an image or a link's definition.
static CODE_OR_TARGET: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"``.+?``|`[^`]+`|\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]:\s+(\S+)").unwrap());

#[test]
fn every_link_leads_somewhere() {
    let pages = pages();
    assert!(pages.iter().any(|page| page == "docs/language/gate.md"), "{pages:?}");
    let broken: Vec<_> = pages.iter().flat_map(|page| broken_links(&root().join(page))).collect();
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}

fn broken_links(page: &Path) -> Vec<String> {
    let mut broken = Vec::new();
    for (text, line) in prose(&read(page)) {
        for found in CODE_OR_TARGET.captures_iter(text) {
            let Some(target) = found.get(1).or(found.get(2)).map(|target| target.as_str()) else { continue };
            if !target.contains("://") && !leads_somewhere(page, target) {
                broken.push(format!("{}:{line}: {target}", page.display()));
            }
        }
    }
    broken
}

fn leads_somewhere(page: &Path, target: &str) -> bool {
    let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
    let path = if file.is_empty() { page.into() } else { page.with_file_name(file) };
    path.exists() && (anchor.is_empty() || anchors(&read(path)).iter().any(|found| found == anchor))
}

/// The anchor of each heading, as GitHub makes it.
fn anchors(page: &str) -> Vec<String> {
    let mut anchors = Vec::new();
    for (text, _) in prose(page) {
        if text.starts_with('#') {
            let heading = text.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            anchors.push(heading.chars().filter(|c| c.is_alphanumeric() || matches!(c, '-' | '_')).collect());
        }
    }
    anchors
}

#[test]
fn a_broken_link_is_noticed() {
    let page = "# Top\n[a](#top) [`b`](b.md#the---observe-flag) `[code](nowhere)` [web](https://example.com)\n\
                [c](c.md) ![d](d.png) [e](#bottom) [f](b.md#comment)\n[g]: g.md\n";
    let home = folder(&[("a.md", page), ("b.md", "## The `--observe` flag\n```sh\n# comment\n```\n")]);
    let broken = broken_links(&home.path().join("a.md"));
    let targets: Vec<_> = broken.iter().map(|fault| fault.rsplit(' ').next().unwrap()).collect();
    assert_eq!(targets, ["c.md", "d.png", "#bottom", "b.md#comment", "g.md"]);
}

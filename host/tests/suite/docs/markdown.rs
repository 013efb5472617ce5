//! Finds the repository's Markdown files, and tells their fenced blocks from their prose.

use std::path::Path;

use crate::support::{entries, root};

/// Every Markdown file, by its path from the top of the repository.
pub fn pages() -> Vec<String> {
    let mut found = Vec::new();
    collect(root(), &mut found);
    found
}

fn collect(folder: &Path, found: &mut Vec<String>) {
    for path in entries(folder.to_str().unwrap()) {
        let name = path.file_name().unwrap().to_string_lossy();
        let is_hidden = name.starts_with('.') && name != ".github";
        // Cargo marks its folders with that tag, whatever they are called.
        let is_built = name == "target" || name == "node_modules" || path.join("CACHEDIR.TAG").exists();
        if is_hidden || is_built || path.is_symlink() {
            continue;
        }
        if path.is_dir() {
            collect(&path, found);
        } else if name.ends_with(".md") {
            found.push(path.strip_prefix(root()).unwrap().to_str().unwrap().into());
        }
    }
}

/// A fenced block.
pub struct Block {
    /// The line of the opening fence, from 1.
    pub line: usize,
    /// The words after the opening fence.
    pub words: Vec<String>,
    pub text: String,
}

impl Block {
    pub fn language(&self) -> &str {
        self.words.first().map_or("", String::as_str)
    }

    pub fn has(&self, word: &str) -> bool {
        self.words.iter().any(|found| found == word)
    }
}

pub fn blocks(page: &str) -> Vec<Block> {
    let mut found = Vec::new();
    let mut lines = page.lines().zip(1..);
    while let Some((fence, line)) = lines.next() {
        let Some((indent, words)) = fence.split_once("```").filter(|(indent, _)| indent.trim().is_empty()) else {
            continue;
        };
        let inside = lines.by_ref().map(|(text, _)| text).take_while(|text| text.trim() != "```");
        let text = inside.map(|text| [text.strip_prefix(indent).unwrap_or(text), "\n"].concat()).collect();
        found.push(Block { line, words: words.split_whitespace().map(String::from).collect(), text });
    }
    found
}

/// The lines outside fenced blocks, each with its number.
pub fn prose(page: &str) -> Vec<(&str, usize)> {
    let mut found = Vec::new();
    let mut is_fenced = false;
    for (text, line) in page.lines().zip(1..) {
        if text.trim_start().starts_with("```") {
            is_fenced = !is_fenced;
        } else if !is_fenced {
            found.push((text, line));
        }
    }
    found
}

//! `scruple diff --state`: what a reload would keep, move and drop, before it is made.

use std::fmt::Write;
use std::io;
use std::path::Path;

use scruple::{Kind, Policy, Preview, PreviewRow, StateFile};
use serde::Serialize;
use serde_json::value::RawValue;

use crate::human::Human;
use crate::terminal::{Escaped, Palette, Style, counted};
use crate::{Failure, Verdict, print};

pub fn run(file: &Path, policy: &Policy, is_json: bool) -> Result<Verdict, Failure> {
    let preview = StateFile::open(file).and_then(|file| file.preview(policy));
    let preview = preview.map_err(|error| Failure::Unusable(error.to_string()))?;
    let text = if is_json {
        json_line(&preview).map_err(|error| Failure::Unusable(error.to_string()))?
    } else {
        story(&preview)
    };
    print(&text)?;
    let loses = preview.rows.iter().any(|row| row.dropped > 0) || preview.output_counts.contains_key(&Kind::Lapsed);
    Ok(if loses || !preview.refusals.is_empty() { Verdict::Faults } else { Verdict::Clean })
}

fn story(preview: &Preview) -> String {
    let palette = Palette::of(&io::stdout());
    let lists = [("added", &preview.added), ("changed", &preview.changed), ("removed", &preview.removed)];
    let mut rules = String::new();
    for (label, names) in lists.into_iter().filter(|(_, names)| !names.is_empty()) {
        _ = writeln!(rules, "{label}: {}", Escaped(&names.join(", ")));
    }
    let mut remarks = String::new();
    for note in &preview.notes {
        _ = writeln!(remarks, "note: {}", Escaped(note));
    }
    for refusal in &preview.refusals {
        _ = writeln!(remarks, "{} {}", palette.paint(Style::Bad, "refused:"), Escaped(&refusal.to_string()));
    }
    let parts = [rules, table(&preview.rows, palette), outputs(preview, palette), remarks, totals(preview)];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
}

fn table(rows: &[PreviewRow], palette: Palette) -> String {
    let names: Vec<String> = rows.iter().map(|row| Escaped(&row.name).to_string()).collect();
    let Some(widest) = names.iter().map(|name| name.chars().count()).max() else { return String::new() };
    let width = widest.clamp("of".len(), 60);
    let header = format!("{:9}  {:width$}  {:>7}  {:>7}  dropped", "state", "of", "kept", "moved");
    let mut text = format!("{}\n", palette.paint(Style::Strong, header));
    for (PreviewRow { state, kept, moved, dropped, .. }, name) in rows.iter().zip(names) {
        _ = writeln!(text, "{state:9}  {name:width$}  {kept:7}  {moved:7}  {dropped:7}");
    }
    text
}

fn outputs(preview: &Preview, palette: Palette) -> String {
    let human = Human::new(palette);
    let mut text = String::new();
    for output in &preview.outputs {
        _ = write!(text, "{:9}  {}, in agent {}", output.kind().name(), human.subject(output), Escaped(output.agent()));
        if let Some(why) = output.why() {
            _ = write!(text, ": {}", Escaped(why));
        }
        text.push('\n');
    }
    let unshown = preview.output_counts.values().sum::<usize>() - preview.outputs.len();
    if unshown > 0 {
        _ = writeln!(text, "and {}", counted(unshown as u64, "more output"));
    }
    text
}

fn totals(preview: &Preview) -> String {
    let sum = |count: fn(&PreviewRow) -> usize| preview.rows.iter().map(count).sum::<usize>();
    let agents = counted(preview.agents as u64, "agent");
    let counts = format!("{} kept, {} moved, {} dropped", sum(|r| r.kept), sum(|r| r.moved), sum(|r| r.dropped));
    match (preview.refusals.is_empty(), preview.obstacles) {
        (true, _) => format!("{agents}: {counts}\n"),
        (false, 0) => format!("{agents}: the reload would be refused\n"),
        (false, obstacles) => format!("{agents}: the reload would be refused for {obstacles}; if forced, {counts}\n"),
    }
}

/// The line of `--json`.
#[derive(Serialize)]
struct Line<'a> {
    agents: usize,
    added: &'a [String],
    changed: &'a [String],
    removed: &'a [String],
    rows: Vec<Row<'a>>,
    outputs: Vec<Box<RawValue>>,
    output_count: usize,
    notes: &'a [String],
    refusals: Vec<String>,
    obstacles: usize,
}

#[derive(Serialize)]
struct Row<'a> {
    state: &'a str,
    name: &'a str,
    kept: usize,
    moved: usize,
    dropped: usize,
}

fn json_line(preview: &Preview) -> serde_json::Result<String> {
    let Preview { agents, added, changed, removed, notes, obstacles, .. } = preview;
    let rows = preview.rows.iter().map(|row| {
        let &PreviewRow { state, kept, moved, dropped, .. } = row;
        Row { state, name: &row.name, kept, moved, dropped }
    });
    let outputs = preview.outputs.iter().map(|output| RawValue::from_string(output.to_string()));
    let line = Line {
        agents: *agents,
        added,
        changed,
        removed,
        rows: rows.collect(),
        outputs: outputs.collect::<Result<_, _>>()?,
        output_count: preview.output_counts.values().sum(),
        notes,
        refusals: preview.refusals.iter().map(ToString::to_string).collect(),
        obstacles: *obstacles,
    };
    Ok(serde_json::to_string(&line)? + "\n")
}

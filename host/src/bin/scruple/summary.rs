//! What ends a replay for people: a table by rule, the totals, and the usual signs of a misspelt name.

use std::{collections::HashMap, fmt::Write};

use scruple::{Engine, Kind, Output, Policy, Text};

use crate::terminal::{Escaped, Palette, Style, clipped, counted};

const SHOWN_NAMES: usize = 20;
const SHOWN_NAME_CHARS: usize = 60;

/// A count for each kind, in the order of [`Kind::ALL`].
type Counts = [u64; Kind::ALL.len()];

pub struct Summary {
    policy: String,
    palette: Palette,
    /// The rules in source order, each with its name as shown.
    rows: Vec<(String, Counts)>,
    row_of: HashMap<Text, usize>,
    /// Denials by default or by declaration, actions of reactions, and limits that were passed.
    without_rule: Counts,
    /// Not the sum of the rows: several rules may deny one action.
    totals: Counts,
    /// The denials that asked a person.
    asked: u64,
}

impl Summary {
    pub fn new(policy: &Policy, palette: Palette) -> Summary {
        Summary {
            policy: Escaped(policy.name()).to_string(),
            palette,
            rows: policy.rule_names().map(|name| (Escaped(name).to_string(), Counts::default())).collect(),
            row_of: policy.rule_names().map(Text::from).zip(0..).collect(),
            without_rule: Counts::default(),
            totals: Counts::default(),
            asked: 0,
        }
    }

    pub fn count(&mut self, output: &Output) {
        let Some(column) = Kind::ALL.iter().position(|kind| *kind == output.kind()) else { return };
        self.totals[column] += 1;
        self.asked += u64::from(output.is_decision() && output.ask().is_some());
        let mut has_rule = false;
        let rules = output.rule().into_iter().chain(output.rules().iter().map(Text::as_str));
        for &row in rules.filter_map(|rule| self.row_of.get(rule)) {
            self.rows[row].1[column] += 1;
            has_rule = true;
        }
        self.without_rule[column] +=
            u64::from(!has_rule && !matches!(output.kind(), Kind::Allowed | Kind::Approved | Kind::Refused));
    }

    pub fn write(&self, out: &mut String, inputs: u64, engine: &Engine) {
        self.write_table(out);
        let totals = Kind::ALL.iter().zip(self.totals).filter(|(_, count)| *count > 0);
        let totals: String = totals
            .map(|(kind, count)| {
                let has_asks = *kind == Kind::Denied && self.asked > 0;
                let asked = if has_asks { format!(" ({} to ask a person)", self.asked) } else { String::new() };
                format!(", {}{asked}", self.palette.paint(Style::of(*kind), format!("{count} {}", kind.name())))
            })
            .collect();
        let totals = if totals.is_empty() { ", nothing to report" } else { &totals };
        _ = writeln!(out, "{}: {}{totals}", self.palette.paint(Style::Strong, &self.policy), counted(inputs, "input"));
        let mut undeclared = engine.undeclared();
        undeclared.sort_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
        let with_count = |(name, count): &(Text, u64)| format!("{} ({count})", clipped(name, SHOWN_NAME_CHARS));
        self.write_names(out, "not declared:", undeclared.iter().map(with_count));
        self.write_names(out, "never applied:", engine.unapplied().iter().map(|rule| clipped(rule, SHOWN_NAME_CHARS)));
    }

    /// Has a row for every rule, and a column for every kind that occurred.
    fn write_table(&self, out: &mut String) {
        let mut rows: Vec<(&str, &Counts)> = self.rows.iter().map(|(name, counts)| (name.as_str(), counts)).collect();
        if self.without_rule != Counts::default() {
            rows.push(("(no rule)", &self.without_rule));
        }
        let columns: Vec<(usize, Kind, usize)> = (Kind::ALL.iter().enumerate())
            .filter_map(|(column, &kind)| {
                let digits = rows.iter().map(|(_, counts)| counts[column]).max()?.checked_ilog10()? + 1;
                Some((column, kind, kind.name().len().max(digits as usize)))
            })
            .collect();
        if columns.is_empty() {
            return;
        }
        let widest = rows.iter().map(|(name, _)| name.chars().count()).fold("rule".len(), usize::max);
        let first = widest.min(SHOWN_NAME_CHARS);
        let header: String = columns.iter().map(|&(_, kind, width)| format!("  {:>width$}", kind.name())).collect();
        _ = writeln!(out, "{}", self.palette.paint(Style::Strong, format_args!("{:first$}{header}", "rule")));
        for (name, counts) in rows {
            _ = write!(out, "{name:first$}");
            for &(column, kind, width) in &columns {
                _ = match counts[column] {
                    0 => write!(out, "  {:>width$}", self.palette.paint(Style::Faint, "-")),
                    count => write!(out, "  {:>width$}", self.palette.paint(Style::of(kind), count)),
                };
            }
            out.push('\n');
        }
        out.push('\n');
    }

    fn write_names(&self, out: &mut String, label: &str, mut names: impl ExactSizeIterator<Item = String>) {
        let mut shown: Vec<String> = names.by_ref().take(SHOWN_NAMES).collect();
        if names.len() > 0 {
            shown.push(format!("and {} more", names.len()));
        }
        if !shown.is_empty() {
            _ = writeln!(out, "{} {}", self.palette.paint(Style::Doubtful, label), shown.join(", "));
        }
    }
}

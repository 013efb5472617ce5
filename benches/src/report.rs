//! Collects what the rows find, judges it against their targets, and lays it out as a table.

use crate::plot::Panel;
use crate::race::Cost;

/// A bound on the ratio between our figure and the one that it stands against.
#[derive(Clone, Copy)]
pub enum Target {
    /// Theirs over ours is at least this.
    Faster(f64),
    /// Ours over theirs is at most this.
    Within(f64),
    /// The comparison is only shown.
    None,
}

/// A measurement, and how to print it.
pub struct Figure {
    value: f64,
    text: String,
}

impl Figure {
    pub fn nanos(value: f64) -> Figure {
        Figure { value, text: scaled(value, ["ns", "µs", "ms", "s"]) }
    }

    pub fn bytes(value: f64) -> Figure {
        Figure { value, text: scaled(value, ["B", "KB", "MB", "GB"]) }
    }

    /// Says whose it is.
    pub fn of(self, owner: &str) -> Figure {
        Figure { text: format!("{owner}: {}", self.text), ..self }
    }
}

const HEADINGS: [&str; 6] = ["Workload", "Scruple", "Against", "Ratio", "Target", "Holds"];

#[derive(Default)]
pub struct Report {
    lines: Vec<[String; 6]>,
    pub panels: Vec<Panel>,
}

impl Report {
    pub fn line(&mut self, workload: &str, ours: Figure, against: Figure, target: Target) {
        let share = ours.value / against.value;
        let lead = against.value / ours.value;
        let speed =
            if lead >= 1.0 { format!("{}× faster", digits(lead)) } else { format!("{}× slower", digits(share)) };
        let (ratio, target, holds) = match target {
            Target::Faster(least) => (speed, format!("≥ {least}× faster"), Some(lead >= least)),
            Target::Within(most) => (format!("{share:.2}×"), format!("≤ {most}×"), Some(share <= most)),
            Target::None => (speed, String::new(), None),
        };
        let holds = holds.map_or("", |holds| if holds { "yes" } else { "**no**" });
        self.lines.push([workload.into(), ours.text, against.text, ratio, target, holds.into()]);
    }

    /// Our cost against a peer's.
    pub fn versus(&mut self, workload: &str, ours: Cost, peer: Cost, target: Target) {
        self.line(workload, Figure::nanos(ours.nanos), Figure::nanos(peer.nanos).of(peer.name), target);
    }

    /// Our cost with much state against our cost with less. The ratio is to the first of `smaller`.
    pub fn growth(&mut self, workload: &str, large: Cost, smaller: &[Cost], most: f64) {
        let shown = |cost: &Cost| Figure::nanos(cost.nanos).of(&format!("at {}", grouped(cost.size))).text;
        let text = smaller.iter().map(shown).collect::<Vec<_>>().join("; ");
        let against = Figure { value: smaller[0].nanos, text };
        self.line(workload, Figure::nanos(large.nanos), against, Target::Within(most));
    }

    /// A figure that stands against nothing.
    pub fn alone(&mut self, workload: &str, ours: Figure) {
        let mut line: [String; 6] = Default::default();
        line[0] = workload.into();
        line[1] = ours.text;
        self.lines.push(line);
    }

    /// Markdown, padded so that it reads well in a terminal too.
    pub fn table(&self) -> String {
        let headings = HEADINGS.map(String::from);
        let width = |column: usize| self.lines.iter().chain([&headings]).map(|line| line[column].chars().count()).max();
        let widths: [usize; 6] = std::array::from_fn(|column| width(column).unwrap_or(0));
        let rule = widths.map(|width| "-".repeat(width));
        let row = |line: &[String; 6]| {
            let cells: Vec<String> = line.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
            format!("| {} |", cells.join(" | "))
        };
        [&headings, &rule].into_iter().chain(&self.lines).map(row).collect::<Vec<_>>().join("\n")
    }
}

/// About three significant digits.
fn digits(value: f64) -> String {
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$}")
}

/// Each unit is a thousand of the one before.
fn scaled(mut value: f64, units: [&str; 4]) -> String {
    let mut unit = 0;
    while value >= 999.5 && unit + 1 < units.len() {
        value /= 1000.0;
        unit += 1;
    }
    format!("{} {}", digits(value), units[unit])
}

/// With commas between the thousands.
pub fn grouped(number: i64) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", grouped(number / 1000), number % 1000) }
}

//! Draws the cost of an input against the size of the state, as an SVG with one panel for each workload.

use crate::players::SCRUPLE;
use crate::race::Cost;

const COLUMNS: usize = 3;
const CELL: (f64, f64) = (330.0, 370.0);
/// The plotting area of a cell.
const LEFT: f64 = 62.0;
const TOP: f64 = 38.0;
const WIDTH: f64 = 245.0;
const HEIGHT: f64 = 220.0;

/// From the Okabe-Ito palette, which colour-blind readers can tell apart.
const OURS: [&str; 2] = ["#0072b2", "#56b4e9"];
const PEERS: [&str; 3] = ["#d55e00", "#e69f00", "#cc79a7"];

pub struct Panel {
    pub title: &'static str,
    /// What the size counts.
    pub axis: &'static str,
    /// Each has one name, and rising sizes. Curves of the same name share a colour.
    pub curves: Vec<Vec<Cost>>,
}

impl Panel {
    /// One curve for each name.
    pub fn new(title: &'static str, axis: &'static str, costs: &[Cost]) -> Panel {
        let curve = |name| costs.iter().filter(|cost| cost.name == name).copied().collect();
        Panel { title, axis, curves: names(costs.iter()).into_iter().map(curve).collect() }
    }

    fn costs(&self) -> impl Iterator<Item = &Cost> {
        self.curves.iter().flatten()
    }
}

fn names<'a>(costs: impl Iterator<Item = &'a Cost>) -> Vec<&'static str> {
    let mut names = Vec::new();
    for cost in costs {
        if !names.contains(&cost.name) {
            names.push(cost.name);
        }
    }
    names
}

/// A logarithmic axis over whole powers of ten.
#[derive(Clone, Copy)]
struct Axis {
    low: i32,
    high: i32,
}

impl Axis {
    fn over(values: impl Iterator<Item = f64>) -> Axis {
        let (low, high) = values.map(f64::log10).fold((f64::MAX, f64::MIN), |(low, high), v| (low.min(v), high.max(v)));
        let low = low.floor() as i32;
        Axis { low, high: (high.ceil() as i32).max(low + 1) }
    }

    /// How far along the axis a power of ten lies, from 0 to 1.
    fn share(self, power: f64) -> f64 {
        (power - f64::from(self.low)) / f64::from(self.high - self.low)
    }
}

/// A power of ten, where each unit is a thousand of the one before.
fn tick(power: i32, units: [&str; 4]) -> String {
    let unit = (power / 3).clamp(0, 3);
    format!("{}{}", 10f64.powi(power - unit * 3), units[unit as usize])
}

fn text(x: f64, y: f64, attributes: &str, words: &str) -> String {
    format!(r##"<text x="{x:.1}" y="{y:.1}" fill="#222" {attributes}>{words}</text>"##)
}

fn line(points: &[(f64, f64)], colour: &str, width: f64) -> String {
    let points: Vec<String> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    format!(r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="{width}"/>"#, points.join(" "))
}

fn draw(panel: &Panel, costs: Axis, parts: &mut Vec<String>) {
    const MIDDLE: &str = r#"text-anchor="middle""#;
    let sizes = Axis::over(panel.costs().map(|cost| cost.size as f64));
    let right = LEFT + WIDTH;
    let bottom = TOP + HEIGHT;
    let x = |power| LEFT + WIDTH * sizes.share(power);
    let y = |power| bottom - HEIGHT * costs.share(power);
    parts.push(text(LEFT, TOP - 14.0, r#"font-size="14" font-weight="bold""#, panel.title));
    for power in costs.low..=costs.high {
        let y = y(power.into());
        parts.push(line(&[(LEFT, y), (right, y)], "#ddd", 1.0));
        parts.push(text(LEFT - 8.0, y + 4.0, r#"text-anchor="end""#, &tick(power, [" ns", " µs", " ms", " s"])));
    }
    for power in sizes.low..=sizes.high {
        let x = x(power.into());
        parts.push(line(&[(x, TOP), (x, bottom)], "#ddd", 1.0));
        parts.push(text(x, bottom + 17.0, MIDDLE, &tick(power, ["", "k", "M", "G"])));
    }
    parts.push(text(LEFT + WIDTH / 2.0, bottom + 34.0, MIDDLE, panel.axis));

    let mut ours = OURS.iter().cycle();
    let mut peers = PEERS.iter().cycle();
    for (place, name) in names(panel.costs()).into_iter().enumerate() {
        let colour = if name.starts_with(SCRUPLE) { ours.next() } else { peers.next() }.unwrap_or(&"#000");
        let curves: Vec<_> = panel.curves.iter().filter(|curve| curve[0].name == name).collect();
        let width = if curves.len() > 1 { 1.0 } else { 2.0 };
        for curve in curves {
            let point = |cost: &Cost| (x((cost.size as f64).log10()), y(cost.nanos.log10()));
            let points: Vec<_> = curve.iter().map(point).collect();
            parts.push(line(&points, colour, width));
            let dot = |(x, y)| format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{}" fill="{colour}"/>"#, width + 1.0);
            parts.extend(points.into_iter().map(dot));
        }
        let legend = bottom + 52.0 + 15.0 * place as f64;
        parts.push(line(&[(LEFT, legend - 4.0), (LEFT + 18.0, legend - 4.0)], colour, 3.0));
        parts.push(text(LEFT + 25.0, legend, "", name));
    }
}

/// All panels share the axis of cost, so that slopes and heights compare across them.
pub fn svg(panels: &[Panel]) -> String {
    const HEADING: f64 = 32.0;
    const TITLE: &str = "Time for one input against the size of the state (both axes logarithmic; lower is faster)";
    let costs = Axis::over(panels.iter().flat_map(Panel::costs).map(|cost| cost.nanos));
    let width = CELL.0 * COLUMNS as f64;
    let height = HEADING + CELL.1 * panels.len().div_ceil(COLUMNS) as f64;
    let mut parts = vec![
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}""#),
        format!(r#"  height="{height}" font-family="sans-serif" font-size="12"><title>{TITLE}</title>"#),
        format!(r##"<rect width="{width}" height="{height}" fill="#fff"/>"##),
        text(LEFT, 24.0, r#"font-size="15""#, TITLE),
    ];
    for (place, panel) in panels.iter().enumerate() {
        let x = CELL.0 * (place % COLUMNS) as f64;
        let y = HEADING + CELL.1 * (place / COLUMNS) as f64;
        parts.push(format!(r#"<g transform="translate({x},{y})">"#));
        draw(panel, costs, &mut parts);
        parts.push("</g>".into());
    }
    parts.join("\n") + "\n</svg>\n"
}

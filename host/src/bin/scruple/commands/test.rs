//! `scruple test`: runs the scenarios that are kept beside a policy.

use std::fmt::Write;
use std::{fs, io, path::PathBuf};

use scruple::{Scenario, TestReport, UntestedLiteral};

use super::check::Strict;
use crate::terminal::{Escaped, Palette, Style, counted};
use crate::{Failure, Verdict, load_policy, print, print_diagnostics};

/// Run the scenarios in a policy's *.test.toml files
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 all pass; 1 one fails; \
                  2 the policy or its tests could not be used, there are none, or there was a warning under --strict.")]
pub struct Test {
    /// A folder with policy.toml, a manifest, or one .rules file
    #[arg(default_value = ".")]
    policy: PathBuf,
    /// Also write the results to this file, as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    #[command(flatten)]
    strict: Strict,
}

impl Test {
    pub fn run(self) -> Result<Verdict, Failure> {
        let policy = load_policy(&self.policy)?;
        let report = policy.test().map_err(|error| {
            print_diagnostics(error.diagnostics());
            Failure::Unusable(format!("the tests of {} cannot be read", self.policy.display()))
        })?;
        if report.scenarios.is_empty() {
            let hint = "put `[[scenario]]` tables in a *.test.toml beside the manifest, or in NAME.test.toml beside NAME.rules";
            return Err(Failure::Unusable(format!("{} has no scenarios; {hint}", self.policy.display())));
        }
        let failed = report.scenarios.iter().filter(|scenario| scenario.failure.is_some()).count();
        if let Some(path) = &self.junit {
            let written = fs::write(path, junit(policy.name(), report, failed));
            written
                .map_err(|error| Failure::Unusable(format!("{}: cannot write the results: {error}", path.display())))?;
        }
        let palette = Palette::of(&io::stdout());
        let mut text = String::new();
        for scenario in &report.scenarios {
            describe(scenario, palette, &mut text);
        }
        if !report.unreached.is_empty() {
            _ = writeln!(
                text,
                "\n{} {}",
                palette.paint(Style::Doubtful, "not reached:"),
                Escaped(&report.unreached.join(", "))
            );
        }
        describe_untested(&report.untested, palette, &mut text);
        print_diagnostics(&report.warnings);
        let total = counted(report.scenarios.len() as u64, "scenario");
        print(&format!("{text}\n{}: {total}, {failed} failed\n", Escaped(policy.name())))?;
        self.strict.judge(
            if failed == 0 { Verdict::Clean } else { Verdict::Faults },
            policy.warnings().len() + report.warnings.len(),
        )
    }
}

fn describe(scenario: &Scenario, palette: Palette, text: &mut String) {
    let Some(failure) = &scenario.failure else {
        _ = writeln!(text, "{}      {}", palette.paint(Style::Good, "ok"), Escaped(&scenario.name));
        return;
    };
    _ = writeln!(text, "{}  {}", palette.paint(Style::Bad, "FAILED"), Escaped(&scenario.name));
    let step = failure.underlined().and_then(|step| step.lines().next()).unwrap_or_default();
    _ = writeln!(text, "        {}:{}: {}", Escaped(&scenario.file), failure.line().unwrap_or(0), Escaped(step));
    for line in &scenario.difference {
        let (label, style) = if line.starts_with('-') { ("expected", Style::Good) } else { ("but got ", Style::Bad) };
        _ = writeln!(text, "        {} {}", palette.paint(style, label), Escaped(&line[2..]));
    }
}

fn describe_untested(literals: &[UntestedLiteral], palette: Palette, text: &mut String) {
    if !literals.is_empty() {
        _ = writeln!(text, "\n{}", palette.paint(Style::Faint, "not made both true and false:"));
    }
    for literal in literals {
        let outcome = match literal.only {
            Some(true) => "was never false",
            Some(false) => "was never true",
            None => "was never decided",
        };
        _ = writeln!(text, "  {}:{}: `{}` {outcome}", Escaped(&literal.file), literal.line, Escaped(&literal.text));
    }
}

fn xml(text: &str) -> String {
    let replacements = [
        ('&', "&amp;"),
        ('<', "&lt;"),
        ('>', "&gt;"),
        ('"', "&quot;"),
        ('\u{fffe}', "\u{fffd}"),
        ('\u{ffff}', "\u{fffd}"),
    ];
    replacements.iter().fold(Escaped(text).to_string(), |text, (from, to)| text.replace(*from, to))
}

fn junit(policy: &str, report: &TestReport, failed: usize) -> String {
    let policy = xml(policy);
    let total = report.scenarios.len();
    let mut out = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n  <testsuite name=\"{policy}\" tests=\"{total}\" failures=\"{failed}\" errors=\"0\">\n"
    );
    for scenario in &report.scenarios {
        _ = write!(
            out,
            "    <testcase name=\"{}\" classname=\"{policy}\" file=\"{}\"",
            xml(&scenario.name),
            xml(&scenario.file)
        );
        let difference: Vec<String> = scenario.difference.iter().map(|line| xml(line)).collect();
        _ = match &scenario.failure {
            Some(failure) => writeln!(
                out,
                ">\n      <failure message=\"{}\">{}</failure>\n    </testcase>",
                xml(&failure.to_string()),
                difference.join("\n")
            ),
            None => writeln!(out, "/>"),
        };
    }
    out + "  </testsuite>\n</testsuites>\n"
}

//! What a user can say about a trace that the file does not say itself.

use encoding_rs::Encoding;

/// How to read a trace.
#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading the trace")]
pub struct Flags {
    /// The format, if it is not to be recognised from the content
    #[arg(long)]
    pub format: Option<Format>,
    /// The encoding of a file with no byte-order mark, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// Take the inputs in order of time, whatever their order in the file
    #[arg(long)]
    pub sort: bool,
    /// What a time that is a number counts [default: s]
    #[arg(long, value_name = "UNIT")]
    pub time_unit: Option<TimeUnit>,
    /// The order of day, month and year in a date such as 01/02/2024
    #[arg(long, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// The decimal mark of a CSV file
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// The CSV column that has the time
    #[arg(long, value_name = "NAME")]
    pub time_column: Option<String>,
    /// The CSV column that names the agent
    #[arg(long, value_name = "NAME")]
    pub agent_column: Option<String>,
    /// The CSV column that names the event or action
    #[arg(long, value_name = "NAME")]
    pub name_column: Option<String>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    Jsonl,
    Chat,
    Csv,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum TimeUnit {
    S,
    Ms,
    Us,
    Ns,
    SheetDays,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("no such encoding; try utf-8, utf-16le, windows-1252 or shift_jis")
}

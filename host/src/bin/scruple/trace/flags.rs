//! The flags that say how to read a trace, which every command that reads one shares.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use scruple::formats::{DateOrder, DecimalMark, Encoding, Format, Options, TimeUnit};

const TIME_UNITS: [(&str, TimeUnit); 5] = [
    ("s", TimeUnit::Seconds),
    ("ms", TimeUnit::Millis),
    ("us", TimeUnit::Micros),
    ("ns", TimeUnit::Nanos),
    ("sheet-days", TimeUnit::SheetDays),
];
const DATE_ORDERS: [(&str, DateOrder); 3] = [("dmy", DateOrder::Dmy), ("mdy", DateOrder::Mdy), ("ymd", DateOrder::Ymd)];
const DECIMAL_MARKS: [(&str, DecimalMark); 2] = [("point", DecimalMark::Point), ("comma", DecimalMark::Comma)];

/// How to read a trace.
#[derive(Default, clap::Args)]
#[command(next_help_heading = "Reading the trace")]
pub struct Flags {
    /// The format, if it is not to be recognised from the content
    #[arg(long, value_parser = one_of(Format::all().map(|format| (format.name(), format))))]
    format: Option<Format>,
    /// The encoding of a file with no byte-order mark, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<Encoding>,
    /// Take the inputs in order of time, whatever their order in the file
    #[arg(long)]
    sort: bool,
    /// What a time that is a number counts [default: s]
    #[arg(long, value_name = "UNIT", value_parser = one_of(TIME_UNITS))]
    time_unit: Option<TimeUnit>,
    /// The order of day, month and year in a date such as 01/02/2024
    #[arg(long, value_name = "ORDER", value_parser = one_of(DATE_ORDERS))]
    date_order: Option<DateOrder>,
    /// The decimal mark of a CSV file
    #[arg(long, value_name = "MARK", value_parser = one_of(DECIMAL_MARKS))]
    decimal: Option<DecimalMark>,
    /// The CSV column that has the time
    #[arg(long, value_name = "NAME")]
    time_column: Option<String>,
    /// The CSV column that names the agent
    #[arg(long, value_name = "NAME")]
    agent_column: Option<String>,
    /// The CSV column that names the event or action
    #[arg(long, value_name = "NAME")]
    name_column: Option<String>,
}

impl Flags {
    pub(super) fn options(&self) -> Options {
        Options::new()
            .format(self.format)
            .encoding(self.encoding)
            .sort(self.sort)
            .time_unit(self.time_unit)
            .date_order(self.date_order)
            .decimal(self.decimal)
            .time_column(self.time_column.as_deref())
            .agent_column(self.agent_column.as_deref())
            .name_column(self.name_column.as_deref())
    }
}

/// Takes one of these names for its value, and lists them in the help. The library's types know nothing of clap.
pub fn one_of<T: Copy + Send + Sync + 'static>(
    choices: impl IntoIterator<Item = (&'static str, T)>,
) -> impl TypedValueParser<Value = T> {
    let choices: Vec<_> = choices.into_iter().collect();
    PossibleValuesParser::new(choices.iter().map(|(name, _)| *name)).try_map(move |given| {
        choices.iter().find(|(name, _)| *name == given).map(|(_, value)| *value).ok_or("no such value")
    })
}

fn encoding(label: &str) -> Result<Encoding, &'static str> {
    Encoding::named(label).ok_or("no such encoding; try utf-8, utf-16le, windows-1252 or shift_jis")
}

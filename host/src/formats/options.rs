//! What a user can say about a trace that the file does not say itself.

use super::{Encoding, Format};
use crate::policy::Policy;

/// How to read a trace. What is not set is found out from the file.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    pub(super) policy: Option<Policy>,
    pub(super) format: Option<Format>,
    pub(super) encoding: Option<Encoding>,
    pub(super) sort: bool,
    pub(super) time_unit: Option<TimeUnit>,
    pub(super) date_order: Option<DateOrder>,
    pub(super) decimal: Option<DecimalMark>,
    pub(super) time_column: Option<String>,
    pub(super) agent_column: Option<String>,
    pub(super) name_column: Option<String>,
}

impl Options {
    /// Options with nothing set.
    pub fn new() -> Options {
        Options::default()
    }

    /// The policy that the trace is read for. Its declarations say which rows of CSV are attempts or facts, and its
    /// time zone is that of times with no offset. With no policy, every row is an event and the zone is UTC.
    pub fn policy(self, policy: impl Into<Option<Policy>>) -> Options {
        Options { policy: policy.into(), ..self }
    }

    /// The format, if it is not to be recognised from the content.
    pub fn format(self, format: impl Into<Option<Format>>) -> Options {
        Options { format: format.into(), ..self }
    }

    /// The encoding of a file with no byte-order mark.
    pub fn encoding(self, encoding: impl Into<Option<Encoding>>) -> Options {
        Options { encoding: encoding.into(), ..self }
    }

    /// Gives the inputs in order of time, for which the whole trace is read first. Equal times keep their order, and an
    /// input with no time stays after the one before it of the same agent.
    pub fn sort(self, sort: bool) -> Options {
        Options { sort, ..self }
    }

    /// What a time that is a number counts, if not seconds.
    pub fn time_unit(self, unit: impl Into<Option<TimeUnit>>) -> Options {
        Options { time_unit: unit.into(), ..self }
    }

    /// The order of day, month and year in a date such as `01/02/2024`.
    pub fn date_order(self, order: impl Into<Option<DateOrder>>) -> Options {
        Options { date_order: order.into(), ..self }
    }

    /// The decimal mark of a CSV file.
    pub fn decimal(self, mark: impl Into<Option<DecimalMark>>) -> Options {
        Options { decimal: mark.into(), ..self }
    }

    /// The title of the CSV column that has the time.
    pub fn time_column<'a>(self, title: impl Into<Option<&'a str>>) -> Options {
        Options { time_column: title.into().map(String::from), ..self }
    }

    /// The title of the CSV column that names the agent.
    pub fn agent_column<'a>(self, title: impl Into<Option<&'a str>>) -> Options {
        Options { agent_column: title.into().map(String::from), ..self }
    }

    /// The title of the CSV column that names the event or action.
    pub fn name_column<'a>(self, title: impl Into<Option<&'a str>>) -> Options {
        Options { name_column: title.into().map(String::from), ..self }
    }
}

/// What a time that is a number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeUnit {
    /// Seconds since 1970.
    Seconds,
    /// Milliseconds since 1970.
    Millis,
    /// Microseconds since 1970.
    Micros,
    /// Nanoseconds since 1970.
    Nanos,
    /// Days since 30 December 1899 in the policy's time zone, as spreadsheets keep dates.
    SheetDays,
}

/// How to read a date such as `01/02/03`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
    /// Year, month, day.
    Ymd,
}

/// What stands before the fraction of a number. The other mark may group its thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// As in `1,234.5`.
    Point,
    /// As in `1.234,5`.
    Comma,
}

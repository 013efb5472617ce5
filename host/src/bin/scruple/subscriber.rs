//! Prints what plugins log. The library emits `tracing` events, and leaves it to its host where they go.

use std::{fmt, fmt::Write, io};

use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

use crate::terminal::{Escaped, Palette, Style, print_to_stderr};

pub fn install() {
    // This fails only if there is a subscriber already, which then gets the events.
    _ = tracing::subscriber::set_global_default(ToStderr(Palette::of(&io::stderr())));
}

struct ToStderr(Palette);

impl Subscriber for ToStderr {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && *metadata.level() <= Level::INFO && metadata.target().starts_with("scruple")
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = Line::default();
        event.record(&mut line);
        let label = match *event.metadata().level() {
            Level::ERROR | Level::WARN => self.0.paint(Style::Doubtful, "warning"),
            _ => self.0.paint(Style::Faint, "log"),
        };
        print_to_stderr(format_args!("{label}:{} {}", Escaped(&line.fields), Escaped(&line.message)));
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}

#[derive(Default)]
struct Line {
    fields: String,
    message: String,
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        _ = match field.name() {
            "message" => write!(self.message, "{value:?}"),
            name => write!(self.fields, " {name} {value:?}:"),
        };
    }
}

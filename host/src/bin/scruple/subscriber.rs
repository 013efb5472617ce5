//! Prints what plugins log. The library emits `tracing` events, and leaves it to its host where they go.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{fmt, io};

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::terminal::{Escaped, Palette, Style, print_to_stderr};

static WARNINGS: AtomicU64 = AtomicU64::new(0);

/// How many of the lines so far were warnings.
pub fn warnings_logged() -> u64 {
    WARNINGS.load(Relaxed)
}

pub fn install() {
    let ours = Targets::new().with_target("scruple", Level::INFO);
    let subscriber = tracing_subscriber::registry().with(ours).with(ToStderr(Palette::of(&io::stderr())));
    // This fails only if there is a subscriber already, which then gets the events.
    _ = tracing::subscriber::set_global_default(subscriber);
}

/// The crate's own formats would let a plugin's line break or direction mark through to the terminal.
struct ToStderr(Palette);

impl<S: Subscriber> Layer<S> for ToStderr {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = Line::default();
        event.record(&mut line);
        let label = match *event.metadata().level() {
            Level::ERROR | Level::WARN => {
                WARNINGS.fetch_add(1, Relaxed);
                self.0.paint(Style::Doubtful, "warning")
            }
            _ => self.0.paint(Style::Faint, "log"),
        };
        print_to_stderr(format_args!("{label}:{} {}", Escaped(&line.fields), Escaped(&line.message)));
    }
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
        match field.name() {
            "message" => self.message += &format!("{value:?}"),
            name => self.fields += &format!(" {name} {value:?}:"),
        }
    }
}

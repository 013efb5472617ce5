//! Lines on their way into a pipe. Adding one never waits, so a peer that does not read holds up only its own traffic.

use std::collections::VecDeque;
use std::io::Write;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::Duration;

use crate::{Failure, live};

/// Readers pause while more than this is waiting.
const ROOM_BYTES: usize = 32 << 20;

type Receipt = Box<dyn FnOnce() + Send>;

/// A handle on one pipe's queue. A thread of its own writes the lines in order, until the box is closed and empty, or
/// the pipe breaks. After that, lines are dropped.
#[derive(Clone, Default)]
pub struct Outbox(Arc<Shared>);

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    lines: VecDeque<(String, Receipt)>,
    /// The size of `lines`, and of the line that is being written.
    bytes: usize,
    is_closed: bool,
}

impl Outbox {
    pub(crate) fn start(
        mut pipe: impl Write + Send + 'static,
        on_broken: impl FnOnce() + Send + 'static,
    ) -> Result<Outbox, Failure> {
        let outbox = Outbox::default();
        let own = outbox.clone();
        live::spawn("outbox", move || {
            while let Some((line, receipt)) = own.next() {
                if pipe.write_all(line.as_bytes()).and_then(|()| pipe.flush()).is_err() {
                    own.change(|queue| *queue = Queue { is_closed: true, ..Queue::default() });
                    return on_broken();
                }
                receipt();
                own.change(|queue| queue.bytes -= line.len());
            }
        })?;
        Ok(outbox)
    }

    pub fn send(&self, line: &str) {
        self.send_then(line, || {});
    }

    /// `receipt` is called once the line has been written, if it ever is.
    pub fn send_then(&self, line: &str, receipt: impl FnOnce() + Send + 'static) {
        self.change(|queue| {
            if !queue.is_closed {
                queue.bytes += line.len() + 1;
                queue.lines.push_back(([line, "\n"].concat(), Box::new(receipt)));
            }
        });
    }

    /// Closes the pipe after the lines that are waiting.
    pub fn close(&self) {
        self.change(|queue| queue.is_closed = true);
    }

    pub fn is_closed(&self) -> bool {
        self.queue().is_closed
    }

    pub fn wait_for_room(&self) {
        drop(self.0.changed.wait_while(self.queue(), |queue| queue.bytes > ROOM_BYTES));
    }

    pub fn flush(&self, patience: Duration) {
        drop(self.0.changed.wait_timeout_while(self.queue(), patience, |queue| queue.bytes > 0));
    }

    fn next(&self) -> Option<(String, Receipt)> {
        self.0
            .changed
            .wait_while(self.queue(), |queue| queue.lines.is_empty() && !queue.is_closed)
            .ok()?
            .lines
            .pop_front()
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        crate::lock(&self.0.queue)
    }

    fn change(&self, change: impl FnOnce(&mut Queue)) {
        change(&mut self.queue());
        self.0.changed.notify_all();
    }
}

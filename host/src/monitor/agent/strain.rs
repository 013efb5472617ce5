//! What happens when an agent outgrows a limit.
//!
//! Past a limit the gate denies, but the agent's state is still kept whole, so that it can shrink again. Only at twice
//! the limit is anything left out. That is reported, and then the gate stays shut, since no verdict can be trusted.

use crate::monitor::Limits;

/// A limit on the size of one agent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Capacity {
    Facts,
    Instances,
    History,
    Bytes,
}

impl Capacity {
    pub const ALL: [Capacity; 4] = [Capacity::Facts, Capacity::Instances, Capacity::History, Capacity::Bytes];

    /// Its key under `[limits]`.
    pub fn name(self) -> &'static str {
        match self {
            Capacity::Facts => "facts",
            Capacity::Instances => "instances",
            Capacity::History => "history",
            Capacity::Bytes => "bytes",
        }
    }

    #[inline]
    fn limit(self, limits: &Limits) -> usize {
        match self {
            Capacity::Facts => limits.facts,
            Capacity::Instances => limits.instances,
            Capacity::History => limits.history,
            Capacity::Bytes => limits.bytes,
        }
    }
}

/// How much of each [`Capacity`] an agent uses.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub facts: usize,
    pub instances: usize,
    pub history: usize,
    pub bytes: usize,
}

impl Usage {
    /// The first limit that is passed, and how much is used of it.
    #[inline]
    fn excess(self, limits: &Limits) -> Option<(Capacity, usize)> {
        if self.facts > limits.facts {
            Some((Capacity::Facts, self.facts))
        } else if self.instances > limits.instances {
            Some((Capacity::Instances, self.instances))
        } else if self.history > limits.history {
            Some((Capacity::History, self.history))
        } else if self.bytes > limits.bytes {
            Some((Capacity::Bytes, self.bytes))
        } else {
            None
        }
    }
}

/// The ways in which an agent is past a limit. Each is reported once, as it begins.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Strain {
    /// The last step ran out of work before every rule was checked.
    pub is_starved: bool,
    /// Its state is larger than a limit, and that was reported.
    is_reported: bool,
    /// Something had to be left out, at twice this limit. That is never undone.
    overflowed: Option<Capacity>,
}

impl Strain {
    pub fn restored(is_starved: bool, is_reported: bool, overflowed: Option<Capacity>) -> Strain {
        Strain { is_starved, is_reported, overflowed }
    }

    pub fn is_reported(self) -> bool {
        self.is_reported
    }

    pub fn overflowed(self) -> Option<Capacity> {
        self.overflowed
    }

    /// Whether one more may be stored beside the `used`. The first time that anything may not, it calls `report`.
    #[inline]
    pub fn has_room(&mut self, capacity: Capacity, used: usize, limits: &Limits, report: impl FnOnce(String)) -> bool {
        let has_room = used / 2 < capacity.limit(limits);
        if !has_room && self.overflowed.is_none() {
            self.overflowed = Some(capacity);
            report(overflow_message(capacity, limits));
        }
        has_room
    }

    /// Why the gate must deny whatever the rules say, if it must.
    #[inline]
    pub fn refusal(self, usage: Usage, limits: &Limits) -> Option<String> {
        if self.is_starved {
            return Some(format!("the last step left rules unchecked: {}", limits.out_of_work_or_time()));
        }
        if let Some(capacity) = self.overflowed {
            return Some(overflow_message(capacity, limits));
        }
        usage.excess(limits).map(|(capacity, used)| excess_message(capacity, used, limits))
    }

    /// Notes the agent's size after a step. Gives the message to report if it has just grown past a limit.
    #[inline]
    pub fn note_size(&mut self, usage: Usage, limits: &Limits) -> Option<String> {
        let excess = usage.excess(limits);
        let is_news = !self.is_reported && self.overflowed.is_none();
        self.is_reported = excess.is_some() || self.overflowed.is_some();
        excess.filter(|_| is_news).map(|(capacity, used)| excess_message(capacity, used, limits))
    }
}

#[cold]
fn overflow_message(capacity: Capacity, limits: &Limits) -> String {
    let name = capacity.name();
    let limit = capacity.limit(limits);
    format!(
        "the agent reached twice `limits.{name}` ({limit}), so not everything is kept; \
         every action is denied until it ends"
    )
}

#[cold]
fn excess_message(capacity: Capacity, used: usize, limits: &Limits) -> String {
    let name = capacity.name();
    let limit = capacity.limit(limits);
    format!(
        "the agent is past `limits.{name}`, with {used} for a limit of {limit}; \
         every action is denied until it is back under"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn denials_name_the_overflow_that_was_reported() {
        let limits = Limits { facts: 1, history: 1, ..Limits::default() };
        let mut strain = Strain::default();
        let mut reported = Vec::new();
        for capacity in [Capacity::Facts, Capacity::History] {
            assert!(!strain.has_room(capacity, 2, &limits, |why| reported.push(why)));
        }
        let usage = Usage { facts: 0, instances: 0, history: 0, bytes: 0 };
        assert_eq!(reported, [strain.refusal(usage, &limits).unwrap()]);
    }
}

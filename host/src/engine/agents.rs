//! The agents of an engine: each behind a lock of its own, with one queue of their next deadlines.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use foldhash::HashMap;

use super::recorded::Account;
use super::reload::Term;
use crate::lock;
use crate::monitor::Agent;
use crate::value::{Text, Time};

pub(super) type Seat = Arc<Mutex<Occupant>>;

pub(super) struct Occupant {
    pub agent: Agent,
    /// The version of the policy that its state belongs to.
    pub term: Arc<Term>,
    /// It has yet to accept an input.
    pub is_new: bool,
    pub account: Option<Box<Account>>,
    /// The order in which agents first appeared.
    pub number: u64,
    /// How many ticks for all agents it has caught up with.
    pub ticks_seen: u64,
    /// Its place in the queue, or `i64::MAX`. This is never later than its next deadline.
    queued_at: i64,
    /// It ended while another thread waited for this seat, which must look its name up again.
    pub has_left: bool,
}

#[derive(Default)]
struct Roll {
    seats: HashMap<Text, Seat>,
    arrivals: u64,
}

impl Roll {
    /// Gives the seat that the name has, if another thread was first.
    fn seat(&mut self, agent: Agent, term: Arc<Term>, ticks_seen: u64, account: Option<Box<Account>>) -> Seat {
        self.arrivals += 1;
        let name = agent.name.clone();
        let number = self.arrivals;
        let is_new = account.is_none();
        let occupant =
            || Occupant { agent, term, is_new, account, number, ticks_seen, queued_at: i64::MAX, has_left: false };
        self.seats.entry(name).or_insert_with(|| Arc::new(Mutex::new(occupant()))).clone()
    }
}

#[derive(Default)]
pub(super) struct Agents {
    roll: RwLock<Roll>,
    queue: Mutex<BTreeMap<(i64, u64), Seat>>,
}

impl Agents {
    #[inline]
    pub fn find(&self, name: &Text) -> Option<Seat> {
        self.roll.read().unwrap_or_else(PoisonError::into_inner).seats.get(name).cloned()
    }

    /// Gives no seat if there are as many agents as the policy allows.
    pub fn add(&self, name: &Text, clock: Time, ticks_seen: u64, term: &Arc<Term>) -> Option<Seat> {
        let program = &term.policy.0.program;
        let mut roll = self.roll.write().unwrap_or_else(PoisonError::into_inner);
        if roll.seats.len() >= program.settings.limits.agents && !roll.seats.contains_key(name) {
            return None;
        }
        Some(roll.seat(Agent::new(name.clone(), clock, program), term.clone(), ticks_seen, None))
    }

    /// Seats an agent that was read from a store, whatever the limit.
    pub fn restore(&self, agent: Agent, term: Arc<Term>, account: Account) -> Seat {
        self.roll.write().unwrap_or_else(PoisonError::into_inner).seat(agent, term, 0, Some(account.into()))
    }

    pub fn remove(&self, occupant: &mut Occupant) {
        occupant.has_left = true;
        lock(&self.queue).remove(&(occupant.queued_at, occupant.number));
        self.roll.write().unwrap_or_else(PoisonError::into_inner).seats.remove(&occupant.agent.name);
    }

    /// Every agent, in order of first appearance.
    pub fn all(&self) -> Vec<Seat> {
        let mut seats: Vec<Seat> =
            self.roll.read().unwrap_or_else(PoisonError::into_inner).seats.values().cloned().collect();
        seats.sort_by_cached_key(|seat| lock(seat).number);
        seats
    }

    pub fn next_due(&self) -> Option<Time> {
        lock(&self.queue).keys().next().map(|(due, _)| Time(*due))
    }

    /// The agents that may have something due by `time`.
    pub fn due_by(&self, time: Time) -> Vec<Seat> {
        lock(&self.queue).range(..=(time.0, u64::MAX)).map(|(_, seat)| seat.clone()).collect()
    }

    /// Keeps an agent's place in the queue no later than its next deadline, or with `exactly` right on it.
    #[inline]
    pub fn requeue(&self, seat: &Seat, occupant: &mut Occupant, exactly: bool) {
        let due = occupant.agent.next_due(&occupant.term.policy.0.program);
        if due < occupant.queued_at || exactly && due != occupant.queued_at {
            let mut queue = lock(&self.queue);
            queue.remove(&(std::mem::replace(&mut occupant.queued_at, due), occupant.number));
            if due < i64::MAX {
                queue.insert((due, occupant.number), seat.clone());
            }
        }
    }
}

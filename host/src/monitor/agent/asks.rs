//! One agent's asks: those that wait for a person, and the newest of those that have been answered.
//!
//! They are stored as they are here, so the names of fields and variants are in state files.

use serde::{Deserialize, Serialize};

use super::{Agent, Ask};
use crate::error::{InputError, InputErrorKind};
use crate::input::{Atom, Reply};
use crate::monitor::{AtomImage, Program, REDACTED};
use crate::value::{Short, Text, Time, bytes_of};

/// How many asks of one agent may wait, and how large they may be together.
const MAX_WAITING: usize = 100;
const MAX_WAITING_MIB: usize = 8;
/// How many answered ones are kept. Forgetting one can only lead to a new ask.
const MAX_ANSWERED: usize = 100;

/// At most one of them is [open](HeldAsk::is_open) for any one action.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Asks {
    /// How many have been raised under the agent's name, by earlier agents too.
    raised: u64,
    /// In the order in which they were raised, or answered if they have been.
    held: Vec<HeldAsk>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct HeldAsk {
    pub id: String,
    /// That of the action, which is all that an attempt is compared with.
    pub digest: String,
    /// The action's name, if the policy declares it.
    pub declared: Option<String>,
    pub rules: Vec<String>,
    pub standing: Standing,
}

/// Times are in nanoseconds.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Standing {
    Waiting(WaitingAction),
    Approved {
        until: i64,
    },
    Used,
    /// It has no end until the agent has been told.
    Refused {
        by: Option<String>,
        until: i64,
    },
    /// A reload changed what its arguments mean, or an observer had no room for it.
    Dropped,
}

/// What a person is shown.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct WaitingAction {
    action: AtomImage,
    why: String,
    time: i64,
    is_live: bool,
    bytes: usize,
}

/// What the gate's decision on an attempt means for the agent's asks. A journal keeps it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Ruling {
    /// A new ask, with its number.
    Raised(u64, Box<HeldAsk>),
    /// The ask with this ID goes on waiting.
    Waits(String),
    /// Its approval is used up.
    Used(String),
    /// The agent is told of its refusal.
    Told(String),
}

/// What an engine keeps beside an agent, to find it by the ID of an ask and to number the asks of its successors.
#[derive(Clone, Debug, Default)]
pub(crate) struct AskIndex {
    pub raised: u64,
    /// Each ID, and whether that ask waits.
    pub ids: Vec<(String, bool)>,
}

impl WaitingAction {
    pub fn new(program: &Program, mut action: Atom, why: String, time: Time, is_live: bool) -> WaitingAction {
        // As in the log: an explanation might repeat a secret.
        let is_hidden = program.strip_whole(&mut action) || program.settings.hides("why");
        let why = if is_hidden { REDACTED.into() } else { why };
        let bytes = action.name.len() + bytes_of(action.args.values()) + why.len();
        WaitingAction { action: (&action).into(), why, time: time.0, is_live, bytes }
    }

    pub fn action(&self) -> Atom {
        self.action.clone().into()
    }
}

impl HeldAsk {
    pub fn waiting(&self) -> Option<&WaitingAction> {
        if let Standing::Waiting(waiting) = &self.standing { Some(waiting) } else { None }
    }

    /// Whether it has a bearing on an attempt that is made now.
    fn is_open(&self, now: Time) -> bool {
        match self.standing {
            Standing::Waiting(_) => true,
            Standing::Approved { until } | Standing::Refused { until, .. } => now.0 <= until,
            Standing::Used | Standing::Dropped => false,
        }
    }
}

impl Asks {
    pub fn raised(&self) -> u64 {
        self.raised
    }

    pub fn open(&self, now: Time) -> impl Iterator<Item = &HeldAsk> {
        self.held.iter().filter(move |ask| ask.is_open(now))
    }

    /// Why another ask cannot wait beside those that do, if it cannot.
    pub fn lack_of_room(&self, new: &WaitingAction) -> Option<String> {
        let all = || self.held.iter().filter_map(HeldAsk::waiting);
        if all().count() >= MAX_WAITING {
            return Some(format!("{MAX_WAITING} asks of this agent are waiting already"));
        }
        let bytes = new.bytes + all().map(|waiting| waiting.bytes).sum::<usize>();
        (bytes > MAX_WAITING_MIB << 20)
            .then(|| format!("the waiting asks of this agent would take more than {MAX_WAITING_MIB} MiB"))
    }

    pub fn apply(&mut self, ruling: &Ruling, now: Time, lasts: i64) {
        match ruling {
            Ruling::Raised(number, ask) => {
                // Only an observer raises an ask that there is no room for.
                while ask.waiting().is_some_and(|waiting| self.lack_of_room(waiting).is_some())
                    && let Some(oldest) = self.held.iter().position(|ask| ask.waiting().is_some())
                {
                    self.settle(oldest, Standing::Dropped);
                }
                self.raised = *number;
                self.held.push((**ask).clone());
            }
            Ruling::Waits(_) => {}
            Ruling::Used(id) | Ruling::Told(id) => {
                match self.held.iter_mut().find(|ask| ask.id == *id).map(|ask| &mut ask.standing) {
                    Some(Standing::Refused { until, .. }) => *until = now.0.saturating_add(lasts),
                    Some(approval) => *approval = Standing::Used,
                    None => {}
                }
            }
        }
    }

    /// Gives the action that was waiting.
    pub fn answer(&mut self, reply: &Reply, now: Time, lasts: i64) -> Option<Atom> {
        let position = self.held.iter().position(|ask| *ask.id == *reply.ask)?;
        let action = self.held[position].waiting()?.action();
        let standing = match reply.approves {
            true => Standing::Approved { until: now.0.saturating_add(lasts) },
            false => Standing::Refused { by: reply.by.as_deref().map(String::from), until: i64::MAX },
        };
        self.settle(position, standing);
        Some(action)
    }

    /// Ends the wait of an ask.
    fn settle(&mut self, position: usize, standing: Standing) {
        let ask = self.held.remove(position);
        self.held.push(HeldAsk { standing, ..ask });
        let answered = || (0..self.held.len()).filter(|position| self.held[*position].waiting().is_none());
        if answered().count() > MAX_ANSWERED
            && let Some(oldest) = answered().next()
        {
            self.held.remove(oldest);
        }
    }

    /// Drops those that are open for this action.
    pub fn drop_for(&mut self, action: &str, now: Time) {
        while let Some(position) =
            self.held.iter().position(|ask| ask.is_open(now) && ask.declared.as_deref() == Some(action))
        {
            self.settle(position, Standing::Dropped);
        }
    }

    pub fn forget_secrets(&mut self, program: &Program) {
        for ask in &mut self.held {
            if let Standing::Waiting(waiting) = &mut ask.standing {
                *waiting = WaitingAction::new(
                    program,
                    waiting.action(),
                    std::mem::take(&mut waiting.why),
                    Time(waiting.time),
                    waiting.is_live,
                );
            }
        }
    }
}

impl Agent {
    fn held_asks(&self) -> impl Iterator<Item = &HeldAsk> {
        self.asks.iter().flat_map(|asks| &asks.held)
    }

    /// Those that wait, oldest first.
    pub fn waiting_asks(&self, program: &Program) -> Vec<Ask> {
        let shown = |ask: &HeldAsk| {
            let waiting = ask.waiting()?;
            let mut action = waiting.action();
            program.write_times(&mut action);
            let Atom { name, args } = action;
            Some(Ask {
                id: ask.id.as_str().into(),
                agent: self.name.clone(),
                time: Time(waiting.time),
                action: name,
                args,
                rules: ask.rules.iter().map(|rule| rule.as_str().into()).collect(),
                why: waiting.why.clone(),
                is_live: waiting.is_live,
            })
        };
        self.held_asks().filter_map(shown).collect()
    }

    /// An error unless the ask with this ID waits.
    pub fn must_await(&self, id: &str) -> Result<(), InputError> {
        let fate = match self.held_asks().find(|ask| ask.id == id).map(|ask| &ask.standing) {
            None => return Err(not_waiting(id)),
            Some(Standing::Waiting(_)) => return Ok(()),
            Some(Standing::Approved { .. }) => "has been approved already",
            Some(Standing::Used) => "has been approved already, and its approval used",
            Some(Standing::Refused { .. }) => "has been refused already",
            Some(Standing::Dropped) => "was dropped; the agent must make its attempt again",
        };
        Err(InputError::new(InputErrorKind::NotWaiting, format!("the ask {id} {fate}")))
    }

    pub fn ask_index(&self) -> AskIndex {
        let ids = self.held_asks().map(|ask| (ask.id.clone(), ask.waiting().is_some())).collect();
        AskIndex { raised: self.asks.as_ref().map_or(0, |asks| asks.raised), ids }
    }

    #[inline]
    pub fn has_asked(&self) -> bool {
        self.asks.is_some()
    }
}

/// The error for an ID that no agent knows.
pub(crate) fn not_waiting(id: &str) -> InputError {
    let id = Text::from(id).into();
    let message = format!("no ask has the ID {}: it is mistyped or long answered, or its agent has ended", Short(&id));
    InputError::new(InputErrorKind::NotWaiting, message)
}

//! Changes an agent's facts and history, and queues each change for the rules that must hear of it.

use super::evaluate::Workspace;
use super::report::Reporter;
use crate::input::Atom;
use crate::lang::ir::{ANY, DENIED, FactId, Pat, StreamId};
use crate::monitor::admit::Happening;
use crate::monitor::agent::{Capacity, Recent, Strain};
use crate::monitor::program::{Outcome, stands_for_same};
use crate::monitor::solve::{Event, as_record};
use crate::monitor::state::{Change, Probe, Rows, World};
use crate::monitor::{Agent, Program};
use crate::value::{Tuple, Value};

/// What has happened to the world that rules have yet to see.
#[derive(Default)]
pub(super) struct Pending {
    /// The events that will be present in the next round.
    pub events: Vec<Event>,
    /// The watched tuples that came or went.
    pub changes: Vec<Change>,
    /// An effect of this round calls for another.
    pub needs_round: bool,
}

/// Writes to the world, within the limits on its size.
pub(super) struct Recorder<'r, 'a> {
    program: &'r Program,
    world: &'r mut World,
    recent: &'r mut Recent,
    strain: &'r mut Strain,
    pending: &'r mut Pending,
    reporter: &'r mut Reporter<'a>,
}

// These are inlined so that a recorder need never exist in memory.
impl<'r, 'a> Recorder<'r, 'a> {
    #[inline(always)]
    pub fn new(
        program: &'r Program,
        agent: &'r mut Agent,
        pending: &'r mut Pending,
        reporter: &'r mut Reporter<'a>,
    ) -> Self {
        let Agent { world, recent, strain, .. } = agent;
        Recorder { program, world, recent, strain, pending, reporter }
    }

    /// Records what an input says has happened. It takes what it keeps out of `atom`.
    #[inline(always)]
    pub fn happening(&mut self, happening: Happening, atom: &mut Atom) {
        match happening {
            Happening::Event(stream) => self.event(stream, atom),
            Happening::Assert(fact) => _ = self.assert(fact, std::mem::take(&mut atom.args.values)),
            Happening::Retract(fact) => {
                let table = &self.world.relation(self.program, fact).table;
                let tuple = atom.args.values();
                if let Some(row) = table.find(&tuple[..self.program.facts[fact].key])
                    && table[row].tuple.iter().zip(tuple).all(|(held, given)| stands_for_same(held, given))
                {
                    self.world.remove(self.program, fact, row, &mut self.pending.changes);
                }
            }
        }
    }

    /// Enters an event or an allowed action in the history, and makes it present in the next round. It takes `atom`.
    #[inline(always)]
    pub fn event(&mut self, stream: StreamId, atom: &mut Atom) {
        self.world.events += 1;
        self.program.strip_event(atom, Outcome::Happened);
        let record = (self.program.observed[ANY] && stream != DENIED).then(|| as_record(atom));
        self.arrive(stream, atom.args.values(), record);
        self.keep_recent(atom, false);
    }

    /// The same for a built-in event of asks, which variable patterns do not see.
    pub fn ask_event(&mut self, stream: StreamId, atom: &mut Atom) {
        self.world.events += 1;
        self.program.strip_event(atom, Outcome::Happened);
        self.arrive(stream, atom.args.values(), None);
        self.keep_recent(atom, false);
    }

    /// The same for the `denied` event of an action.
    #[inline(always)]
    pub fn denial(&mut self, atom: &mut Atom) {
        self.world.events += 1;
        self.program.strip_event(atom, Outcome::Denied);
        if self.program.observed[DENIED] {
            self.arrive(DENIED, &[as_record(atom)], None);
        }
        self.keep_recent(atom, true);
    }

    /// Returns whether that changed anything.
    #[inline(always)]
    pub fn assert(&mut self, fact: FactId, mut tuple: Tuple) -> bool {
        let program = self.program;
        program.strip_fact(fact, &mut tuple);
        let world = &*self.world;
        let table = &world.relation(program, fact).table;
        let replaced = table.find(&tuple[..program.facts[fact].key]);
        let mut has_room = |capacity, used| {
            let report = |why| self.reporter.error(world, None, why);
            self.strain.has_room(capacity, used, &program.settings.limits, report)
        };
        let is_new = match replaced {
            // An initial fact is held whole.
            Some(row) if program.secrets.is_some() => {
                let mut held = table[row].tuple.clone();
                program.strip_fact(fact, &mut held);
                held != tuple
            }
            Some(row) => table[row].tuple != tuple,
            None => has_room(Capacity::Facts, world.fact_count),
        };
        let changes = is_new && has_room(Capacity::Bytes, world.bytes);
        if changes {
            self.world.put(self.program, fact, tuple, replaced, &mut self.pending.changes);
        }
        changes
    }

    /// Removes the tuples that match `pats`, whose slots are `args`. Returns whether there were any.
    #[inline(always)]
    pub fn retract(
        &mut self,
        fact: FactId,
        pats: &[Pat],
        probe: &Probe,
        args: &mut [Value],
        workspace: &mut Workspace,
    ) -> bool {
        let table = &self.world.relation(self.program, fact).table;
        let candidates = table.candidates(probe, args).inspect(|_| workspace.charge(1));
        let rows: Rows = candidates.filter(|row| Pat::all_match(pats, &table[*row].tuple, args)).collect();
        for &row in &rows {
            self.world.remove(self.program, fact, row, &mut self.pending.changes);
        }
        !rows.is_empty()
    }

    /// Has the agent use another variant of a plugin.
    #[inline(always)]
    pub fn swap(&mut self, plugin: usize, variant: usize) {
        self.world.swap(self.program, plugin, variant, &mut self.pending.changes);
    }

    #[inline(always)]
    fn arrive(&mut self, stream: StreamId, args: &[Value], record: Option<Value>) {
        let program = self.program;
        if let Some(record) = &record
            && program.logs[ANY].is_read()
        {
            enter_in_history(program, self.world, self.strain, self.reporter, ANY, std::slice::from_ref(record));
        }
        if stream != ANY && program.logs[stream].is_read() {
            enter_in_history(program, self.world, self.strain, self.reporter, stream, args);
        }
        if program.routes[stream].is_noticed {
            self.pending.events.push(Event { stream, args: Tuple::copy_of(args), record });
        }
    }

    #[inline(always)]
    fn keep_recent(&mut self, atom: &mut Atom, was_denied: bool) {
        self.recent.keep(atom, self.world.now, self.world.events, was_denied, &self.program.settings);
    }
}

#[inline(never)]
fn enter_in_history(
    program: &Program,
    world: &mut World,
    strain: &mut Strain,
    reporter: &mut Reporter<'_>,
    stream: StreamId,
    args: &[Value],
) {
    let mut has_room = |capacity, used| {
        let report = |why| reporter.error(world, None, why);
        strain.has_room(capacity, used, &program.settings.limits, report)
    };
    if has_room(Capacity::History, world.history_count) && has_room(Capacity::Bytes, world.bytes) {
        world.record(program, stream, args);
    }
}

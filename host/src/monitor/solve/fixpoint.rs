//! Procedures: derived predicates that are solved into tables, which is what makes recursion terminate.
//!
//! A recursive call does not descend. It leaves its slots with the table that it asks about, and is resumed once for
//! each answer that the table gets, so neither time nor stack grows faster than the answers do.

use std::ops::ControlFlow::{Break, Continue};
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::proof::{Line, Used};
use super::{Fault, Outcome, Sink, Solved, Solver};
use crate::lang::ir::Pat;
use crate::monitor::program::{Node, NodeId, NodeKind};
use crate::value::{Tuple, Value};

/// A procedure and its inputs.
type Goal = (usize, Tuple);

#[derive(Clone)]
struct Answer {
    outputs: Tuple,
    proof: Vec<Line>,
}

struct Answers {
    rows: Vec<Answer>,
    fault: Option<Box<Fault>>,
}

/// The goals that were solved since the agent last changed.
#[derive(Default)]
pub(crate) struct Memo {
    /// That of the world when they were.
    revision: u64,
    solved: HashMap<Goal, Rc<Answers>>,
}

impl Memo {
    #[inline]
    pub fn clear(&mut self) {
        if !self.solved.is_empty() {
            self.solved = HashMap::default();
        }
    }
}

/// A goal that is being solved, and its answers so far.
struct Table {
    goal: Goal,
    rows: Vec<Answer>,
    seen: HashSet<Tuple>,
    /// Positions in [`Fixpoint::waiters`].
    waiters: Vec<usize>,
}

/// A recursive call, and the table whose clause made it.
struct Waiter {
    owner: usize,
    call: NodeId,
    slots: Vec<Value>,
    proof: Vec<Line>,
}

enum Task {
    Start { table: usize },
    Resume { waiter: usize, table: usize, row: usize },
}

/// The worklist for one goal and all that it depends on. They are solved when no task is left.
#[derive(Default)]
pub(super) struct Fixpoint {
    tables: Vec<Table>,
    positions: HashMap<Goal, usize>,
    waiters: Vec<Waiter>,
    tasks: Vec<Task>,
    /// The table whose clause is running.
    current: usize,
}

impl Fixpoint {
    fn table(&mut self, goal: Goal) -> usize {
        *self.positions.entry(goal).or_insert_with_key(|goal| {
            self.tasks.push(Task::Start { table: self.tables.len() });
            self.tables.push(Table {
                goal: goal.clone(),
                rows: Vec::new(),
                seen: HashSet::default(),
                waiters: Vec::new(),
            });
            self.tables.len() - 1
        })
    }

    /// Returns how many tasks that makes.
    fn wait(&mut self, goal: Goal, call: NodeId, slots: &[Value], proof: Vec<Line>) -> usize {
        let table = self.table(goal);
        let waiter = self.waiters.len();
        self.waiters.push(Waiter { owner: self.current, call, slots: slots.to_vec(), proof });
        self.tables[table].waiters.push(waiter);
        self.tasks.extend((0..self.tables[table].rows.len()).map(|row| Task::Resume { waiter, table, row }));
        self.tables[table].rows.len()
    }

    /// Returns how many tasks that makes.
    fn answer(&mut self, answer: Answer) -> usize {
        let table = self.current;
        let Table { rows, seen, waiters, .. } = &mut self.tables[self.current];
        if !seen.insert(answer.outputs.clone()) {
            return 0;
        }
        self.tasks.extend(waiters.iter().map(|&waiter| Task::Resume { waiter, table, row: rows.len() }));
        rows.push(answer);
        waiters.len()
    }
}

/// What keeping a waiter or an answer is charged, so that the work limit bounds memory too.
const STORAGE_WORK: i64 = 16;

impl<'a> Solver<'a> {
    pub(super) fn call(
        &mut self,
        at: NodeId,
        node: &'a Node,
        slots: &mut [Value],
        sink: Sink<'_, 'a>,
    ) -> Solved<Outcome> {
        let NodeKind::Call { procedure, inputs, outputs, recurs, .. } = &node.kind else { return Ok(Outcome::Fail) };
        let inputs = self.values(inputs, slots)?;
        if *recurs {
            let proof = self.trail();
            let tasks = self
                .state
                .fixpoint
                .as_mut()
                .map_or(0, |fixpoint| fixpoint.wait((*procedure, inputs), at, slots, proof));
            self.state.machine.work -= STORAGE_WORK + (slots.len() + tasks) as i64;
            return Ok(Outcome::Fail);
        }
        let answers = self.answers((*procedure, inputs.clone()));
        if let Some(fault) = &answers.fault {
            _ = self.raise(fault.clone(), node);
        }
        let mark = self.mark();
        Ok(Outcome::Done(answers.rows.iter().try_for_each(|answer| {
            self.state.machine.work -= 1;
            if self.must_stop() {
                return self.give_up(node);
            }
            if !Pat::all_match(outputs, &answer.outputs, slots) {
                return Continue(());
            }
            self.note_use(node, Used::Derived(&inputs, &answer.outputs, &answer.proof), slots);
            self.run_from(mark, node.next, slots, sink)
        })))
    }

    fn answers(&mut self, goal: Goal) -> Rc<Answers> {
        let memo = &mut self.state.memo;
        if std::mem::replace(&mut memo.revision, self.world.revision) != self.world.revision {
            memo.clear();
        }
        if let Some(answers) = memo.solved.get(&goal) {
            shortcut!("remembered derivation");
            return answers.clone();
        }
        let mut fixpoint = Box::<Fixpoint>::default();
        fixpoint.table(goal);
        let outer_fixpoint = self.state.fixpoint.replace(fixpoint);
        let outer_fault = self.fault.take();
        while let Some(task) = self.state.fixpoint.as_mut().and_then(|fixpoint| fixpoint.tasks.pop()) {
            if self.enclosed(|solver| solver.perform(task)).0.is_break() {
                break;
            }
        }
        let fault = std::mem::replace(&mut self.fault, outer_fault);
        let tables = std::mem::replace(&mut self.state.fixpoint, outer_fixpoint)
            .map(|fixpoint| fixpoint.tables)
            .unwrap_or_default();
        // An error belongs to the goal that was asked, but perhaps not to the others.
        let kept = if fault.is_some() { 1 } else { tables.len() };
        let mut asked = Rc::new(Answers { rows: Vec::new(), fault: None });
        for Table { goal, rows, .. } in tables.into_iter().take(kept).rev() {
            asked = Rc::new(Answers { rows, fault: fault.clone() });
            if fault.as_ref().is_none_or(|fault| !fault.is_transient) {
                self.state.memo.solved.insert(goal, asked.clone());
            }
        }
        asked
    }

    fn perform(&mut self, task: Task) -> super::Flow {
        let program = self.program;
        let Some(fixpoint) = self.state.fixpoint.as_mut() else { return Break(()) };
        let (start, mut slots) = match task {
            Task::Start { table } => {
                fixpoint.current = table;
                let (procedure, inputs) = &fixpoint.tables[table].goal;
                let query = &program.rules.procedures[*procedure].query;
                let mut slots = inputs.to_vec();
                slots.resize(query.slots, Value::Null);
                (program.start(query), slots)
            }
            Task::Resume { waiter, table, row } => {
                let Waiter { owner, call, slots, proof } = &fixpoint.waiters[waiter];
                let table = &fixpoint.tables[table];
                let node = &program.nodes[*call as usize];
                let mut slots = slots.clone();
                let answer = &table.rows[row];
                let NodeKind::Call { outputs, .. } = &node.kind else { return Continue(()) };
                if !Pat::all_match(outputs, &answer.outputs, &mut slots) {
                    return Continue(());
                }
                fixpoint.current = *owner;
                if let Some(trace) = &mut self.state.trace {
                    trace.resume(proof, &answer.proof);
                }
                (node.next, slots)
            }
        };
        let outputs = &program.rules.procedures[fixpoint.tables[fixpoint.current].goal.0].query.outputs;
        self.run(start, &mut slots, &mut |solver, slots| {
            let answer = Answer { outputs: solver.values(outputs, slots).unwrap_or_default(), proof: solver.trail() };
            let tasks = solver.state.fixpoint.as_mut().map_or(0, |fixpoint| fixpoint.answer(answer));
            solver.state.machine.work -= STORAGE_WORK + tasks as i64;
            if solver.must_stop() { solver.give_up(&Node::YIELD) } else { Continue(()) }
        })
    }
}

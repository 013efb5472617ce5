//! Gets each `do` carried out: by a handler, or by a host that reads it and acknowledges it.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::Engine;
use crate::error::StateError;
use crate::lock;
use crate::output::{Kind, Output};
use crate::store::Change;
use crate::value::Text;

type HandlerError = Box<dyn std::error::Error + Send + Sync>;
pub(super) type Handler = Arc<dyn Fn(&Engine, &Output) -> Result<(), HandlerError> + Send + Sync>;

/// How many owed actions are read at a time.
const PAGE: usize = 1000;

thread_local! {
    /// While a handler runs on this thread: the actions that its own inputs have led to.
    static WAITING: RefCell<Option<VecDeque<(Engine, Handler, Output)>>> = const { RefCell::new(None) };
}

/// Lets the thread run handlers again, also if one panics.
struct HandlerGuard;

impl Drop for HandlerGuard {
    fn drop(&mut self) {
        drop(WAITING.take());
    }
}

impl Engine {
    /// Has `handler` carry out every `do` of this action, in place of any earlier handler.
    ///
    /// It runs on the thread whose call led to the action, before that call returns and with no lock held, so it may use
    /// the engine that it is given. Actions that this leads to are handled after it returns. The `do` is among the
    /// call's outputs all the same.
    ///
    /// With a store, `Ok` [acknowledges](Engine::acknowledge) the action; after an error it stays owed. Call
    /// [`redeliver`](Engine::redeliver) once the handlers are in place, and whenever failed ones should be tried again.
    pub fn on_do(
        &self,
        action: impl Into<Text>,
        handler: impl Fn(&Engine, &Output) -> Result<(), HandlerError> + Send + Sync + 'static,
    ) {
        lock(&self.0.handlers).insert(action.into(), Arc::new(handler));
        self.0.has_handlers.store(true, Release);
    }

    /// Gives every action that is still owed to its handler again.
    ///
    /// # Errors
    ///
    /// If the store cannot be read.
    pub fn redeliver(&self) -> Result<(), StateError> {
        let newest = self.0.store.as_ref().map_or(Ok(0), |store| store.log().last())?;
        let mut after = 0;
        loop {
            let mut owed = self.owed(after)?;
            owed.retain(|output| output.id <= newest);
            let Some(last) = owed.last() else { return Ok(()) };
            after = last.id;
            self.deliver(&owed);
        }
    }

    /// The oldest `do` outputs with an [id](Output::id) above `after` that have not been acknowledged, up to 1,000.
    /// An engine with no store keeps none.
    ///
    /// # Errors
    ///
    /// If the store cannot be read.
    pub fn owed(&self, after: u64) -> Result<Vec<Output>, StateError> {
        self.0.store.as_ref().map_or(Ok(Vec::new()), |store| store.owed(after, PAGE))
    }

    /// Says that the `do` outputs with these ids have been carried out. An id that is not owed is passed over.
    ///
    /// # Errors
    ///
    /// If the store cannot be written. They are then still owed.
    pub fn acknowledge(&self, ids: impl IntoIterator<Item = u64>) -> Result<(), StateError> {
        let Some(store) = &self.0.store else { return Ok(()) };
        store.write(Change::Acknowledged(ids.into_iter().collect())).map(drop)
    }

    /// Gives each `do` among these outputs to its handler, if it has one. No lock may be held.
    #[inline]
    pub(super) fn deliver(&self, outputs: &[Output]) {
        if self.0.has_handlers.load(Acquire) && outputs.iter().any(|output| output.kind == Kind::Do) {
            self.run_handlers(outputs);
        }
    }

    #[cold]
    fn run_handlers(&self, outputs: &[Output]) {
        let job = |output: &Output| {
            let (action, _) = output.action().filter(|_| output.kind == Kind::Do)?;
            Some((self.clone(), lock(&self.0.handlers).get(action)?.clone(), output.clone()))
        };
        let jobs: Vec<_> = outputs.iter().filter_map(job).collect();
        // A queue instead of recursion, so that a long chain of repairs needs no stack.
        let is_nested = WAITING.with_borrow_mut(|waiting| {
            let is_nested = waiting.is_some();
            waiting.get_or_insert_default().extend(jobs);
            is_nested
        });
        if is_nested {
            return;
        }
        let _guard = HandlerGuard;
        while let Some((engine, handler, output)) = WAITING.with_borrow_mut(|waiting| waiting.as_mut()?.pop_front()) {
            if let Err(error) = handler(&engine, &output).and_then(|()| Ok(engine.acknowledge(output.id())?)) {
                let action = output.action().map_or("", |(name, _)| name);
                let agent = output.agent();
                tracing::warn!(target: "scruple::actions", agent, "`{action}` was not carried out: {error}");
            }
        }
    }
}

//! An action at the gate, in the forms that patterns and messages need.

use std::cell::OnceCell;

use crate::input::Atom;
use crate::lang::ir::{ANY, StreamId};
use crate::monitor::solve::as_record;
use crate::value::{Call, Value};

pub(super) struct Request<'r> {
    pub atom: &'r Atom,
    /// Built only if a variable pattern asks for it.
    record: OnceCell<Value>,
}

impl<'r> Request<'r> {
    #[inline]
    pub fn new(atom: &'r Atom) -> Self {
        Request { atom, record: OnceCell::new() }
    }

    /// The arguments that a pattern on `stream` sees.
    #[inline]
    pub fn args_for(&self, stream: StreamId) -> &[Value] {
        if stream == ANY {
            std::slice::from_ref(self.record.get_or_init(|| as_record(self.atom)))
        } else {
            self.atom.args.values()
        }
    }

    /// The action for a `why` that rests on none of its arguments.
    pub fn call(&self) -> Call<'_> {
        Call(&self.atom.name, &[])
    }
}

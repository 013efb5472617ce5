//! A checked call of a built-in, which evaluates the arguments, charges for them and runs the row's code.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::{Expr, Machine, Slot};
use crate::lang::builtins::{Arguments, Builtin, Implementation, Prepared};
use crate::value::Value;

/// A call of a function if `T` is [`Value`], or of a test if it is `bool`. It has as many arguments as its row takes.
#[derive(Clone, Debug)]
pub(crate) struct Call<T> {
    pub builtin: &'static Builtin,
    pub args: Box<[Expr]>,
    /// Taken from the row when the policy loads, so that a call need not ask whether the row is a test.
    implementation: Implementation<T>,
    prepared: Prepared,
}

pub(crate) type Test = Call<bool>;

impl<T> PartialEq for Call<T> {
    fn eq(&self, other: &Self) -> bool {
        self.builtin.name == other.builtin.name && self.args == other.args && self.prepared == other.prepared
    }
}

impl<T> Call<T> {
    pub fn new(
        builtin: &'static Builtin,
        implementation: Implementation<T>,
        prepared: Prepared,
        args: Vec<Expr>,
    ) -> Self {
        Call { builtin, args: args.into(), implementation, prepared }
    }

    pub fn visit_slots(&mut self, visit: &mut dyn FnMut(&mut Slot)) {
        for arg in &mut self.args {
            arg.visit_slots(visit);
        }
    }

    #[inline(always)]
    fn run(&self, values: &[&Value], machine: &mut Machine) -> Result<T, String> {
        (self.implementation)(&mut Arguments { values, builtin: self.builtin, prepared: &self.prepared, machine })
    }

    /// Evaluates any number of arguments, left to right, for `then`. The commonest counts have a shorter way.
    #[inline(never)]
    fn with_values<R>(
        &self,
        slots: &[Value],
        machine: &mut Machine,
        then: impl FnOnce(&[&Value], &mut Machine) -> Result<R, String>,
    ) -> Result<R, String> {
        let mut evaluated = SmallVec::<[Cow<'_, Value>; 4]>::new();
        for arg in &self.args {
            evaluated.push(arg.eval(slots, machine)?);
        }
        let values: SmallVec<[&Value; 4]> = evaluated.iter().map(Cow::as_ref).collect();
        then(&values, machine)
    }
}

impl Call<Value> {
    /// A function pays for each argument that is text, and for a list or record that it gives. One that it takes is
    /// free, since `len` does not read it.
    #[inline(always)]
    pub fn eval<'a>(&self, slots: &[Value], machine: &mut Machine) -> Result<Cow<'a, Value>, String> {
        match &*self.args {
            [only] => self.value_of(&[only.eval_in(&mut None, slots, machine)?], machine),
            _ => self.with_values(slots, machine, |values, machine| self.value_of(values, machine)),
        }
    }

    #[inline(always)]
    fn value_of<'a>(&self, values: &[&Value], machine: &mut Machine) -> Result<Cow<'a, Value>, String> {
        for value in values {
            machine.charge_for_text(value);
        }
        let result = self.run(values, machine);
        if let Ok(value) = &result {
            machine.admit(value)?;
        }
        result.map(Cow::Owned)
    }
}

impl Test {
    /// A test pays for the whole of its first argument, which is the one that it searches, and for any other that is
    /// text.
    pub fn holds(&self, slots: &[Value], machine: &mut Machine) -> Result<bool, String> {
        self.holds_telling(slots, machine, |_, _, _| {})
    }

    /// The same, but if it has searched a list or a record, it tells `searched` that, what for, and whether it holds.
    #[inline(never)]
    pub fn holds_telling(
        &self,
        slots: &[Value],
        machine: &mut Machine,
        searched: impl FnOnce(&Value, &Value, bool),
    ) -> Result<bool, String> {
        match &*self.args {
            [whole, part] => {
                let mut spare = None;
                let whole = whole.eval_in(&mut spare, slots, machine)?;
                let mut spare = None;
                let part = part.eval_in(&mut spare, slots, machine)?;
                let outcome = self.holds_of(&[whole, part], machine);
                if let (Value::List(_) | Value::Record(_), Ok(holds)) = (whole, &outcome) {
                    searched(whole, part, *holds);
                }
                outcome
            }
            _ => self.with_values(slots, machine, |values, machine| self.holds_of(values, machine)),
        }
    }

    #[inline(always)]
    fn holds_of(&self, values: &[&Value], machine: &mut Machine) -> Result<bool, String> {
        if let Some((whole, others)) = values.split_first() {
            machine.charge_for(whole);
            for other in others {
                machine.charge_for_text(other);
            }
        }
        self.run(values, machine)
    }
}

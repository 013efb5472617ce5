//! What the host's work for a plugin costs. A unit of fuel is about one instruction of the plugin's own.
//!
//! What a plugin asks for comes out of the call's `fuel`. What goes with any call, such as copying its arguments, is
//! charged to the step alone. No price depends on the machine, or on which instance was at hand.

use wasmtime::{CallHook, Engine, OperatorCost, Result, StoreContextMut, Trap, component::Component};

use super::{instance::State, wire};

/// A call in either direction.
pub(super) const CALL: u64 = 500;
/// Making an instance and dropping it, besides the code that it runs.
pub(super) const INSTANCE: u64 = 50_000;
const PART: u64 = 16;
const JSON_BYTE: u64 = 8;

/// Takes fuel from the running call, and ends the call if it has too little.
pub(super) fn charge(store: &mut StoreContextMut<'_, State>, fuel: u64) -> Result<()> {
    let left = store.get_fuel()?.checked_sub(fuel);
    store.set_fuel(left.unwrap_or(0))?;
    left.map(drop).ok_or_else(|| Trap::OutOfFuel.into())
}

/// As [`charge`], with the price of the call itself, unless [`on_crossing`] takes that.
pub(super) fn charge_call(store: &mut StoreContextMut<'_, State>, fuel: u64) -> Result<()> {
    let call = if store.data().is_hooked { 0 } else { CALL };
    charge(store, fuel.saturating_add(call))
}

/// Charges for every return from the host, so that no function can be forgotten.
pub(super) fn on_crossing(mut store: StoreContextMut<'_, State>, crossing: CallHook) -> Result<()> {
    // A tick comes this way too, at a moment that depends on the machine.
    if !matches!(crossing, CallHook::ReturningFromHost) || std::mem::take(&mut store.data_mut().call.is_in_tick) {
        return Ok(());
    }
    // An error here would hide the function's own. With no fuel left, the plugin traps at its next loop or function.
    let left = store.get_fuel()?.saturating_sub(CALL);
    store.set_fuel(left)
}

/// Whether a component can reach the host other than through Scruple's own imports, which charge for themselves.
/// The hook slows every call a little, so other components do without it.
pub(super) fn needs_hook(engine: &Engine, component: &Component, bytes: &[u8]) -> bool {
    use wasmparser::{CanonicalFunction, Payload};
    let is_plain = |function| matches!(function, Ok(CanonicalFunction::Lift { .. } | CanonicalFunction::Lower { .. }));
    component.component_type().imports(engine).any(|(name, _)| !name.starts_with("scruple:plugin/"))
        || wasmparser::Parser::new(0).parse_all(bytes).any(|payload| match payload {
            Ok(Payload::ComponentCanonicalSection(section)) => !section.into_iter().all(is_plain),
            other => other.is_err(),
        })
}

/// Wasmtime's prices, but for the instructions that it carries out in the host, where the hook cannot charge.
pub(super) fn instruction_prices() -> OperatorCost {
    let mut prices = OperatorCost::new();
    prices.MemoryGrow = u8::MAX;
    prices.TableGrow = u8::MAX;
    prices.RefFunc = 32;
    prices.variable.memory_grow_per_page = u8::MAX;
    prices
}

/// Something that a plugin sends, which the host must copy and check.
pub(super) trait Received {
    fn fuel(&self) -> u64;
}

impl Received for String {
    #[inline]
    fn fuel(&self) -> u64 {
        self.len() as u64
    }
}

impl<T: Received> Received for Option<T> {
    #[inline]
    fn fuel(&self) -> u64 {
        self.as_ref().map_or(0, T::fuel)
    }
}

impl<T: Received> Received for Vec<T> {
    fn fuel(&self) -> u64 {
        self.iter().map(|item| PART + item.fuel()).sum()
    }
}

impl Received for wire::Value {
    fn fuel(&self) -> u64 {
        match self {
            wire::Value::Text(text) => text.fuel(),
            wire::Value::Json(text) => text.fuel() * JSON_BYTE,
            _ => 0,
        }
    }
}

impl Received for wire::Verdict {
    #[inline]
    fn fuel(&self) -> u64 {
        self.reason.fuel()
    }
}

impl Received for wire::Pattern {
    fn fuel(&self) -> u64 {
        self.name.fuel() + self.args.fuel()
    }
}

impl Received for wire::Effect {
    fn fuel(&self) -> u64 {
        CALL + match self {
            wire::Effect::Act(atom) | wire::Effect::AssertFact(atom) => atom.name.fuel() + atom.args.fuel(),
            wire::Effect::RetractFacts(facts) => facts.fuel(),
            wire::Effect::Block(block) => block.actions.fuel(),
        }
    }
}

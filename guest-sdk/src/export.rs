//! The `guest` interface, implemented once for any list of functions.

use std::{cell::OnceCell, collections::BTreeMap, rc::Rc};

use serde::de::{Deserialize, DeserializeOwned, Deserializer, Error, IgnoredAny};

use crate::{
    __private::bindings::exports::scruple::plugin::guest::Guest,
    function::{Body, Function},
    wire::{Effect, Signature, Value, Verdict},
};

/// Lists a plugin's functions, and exports them when the crate is built for WebAssembly. Use it once in a crate.
///
/// ```
/// #[derive(serde::Deserialize)]
/// struct Settings {
///     limit: f64,
/// }
///
/// fn affordable(settings: &Settings, price: f64) -> bool {
///     price <= settings.limit
/// }
///
/// scruple_guest::plugin! {
///     settings Settings;
///     /// This comment is the function's description.
///     predicate affordable;
/// }
/// # assert!(affordable(&Settings { limit: 2.0 }, 1.0));
/// ```
///
/// The optional first line names the type of the manifest's `settings` table. A function takes `&Settings` if it needs
/// them, then [`&Agent`](crate::Agent) if it reads state, then up to eight owned `Deserialize` arguments.
///
/// | Kind | Returns |
/// |---|---|
/// | `predicate` | `bool` or [`Verdict`](crate::Verdict) |
/// | `evaluator` | a [row](crate::IntoRow) of outputs, or an `Option` or `Vec` of rows |
/// | `repair` | a `Vec` of [`Effect`](crate::Effect)s |
///
/// Each may be inside a `Result` whose error implements `Display`.
#[macro_export]
macro_rules! plugin {
    (settings $settings:ty; $($(#[doc = $doc:literal])* $kind:ident $name:ident;)+) => {
        #[doc(hidden)]
        pub struct ScruplePlugin;

        impl $crate::__private::Plugin for ScruplePlugin {
            fn load(settings: &str) -> $crate::__private::Loaded {
                let settings = $crate::__private::read_settings::<$settings>(settings)?;
                Ok(::std::vec![$(
                    $crate::__private::Function::$kind(::core::stringify!($name), &[$($doc),*], settings.clone(), $name)
                ),+])
            }
        }

        #[cfg(target_family = "wasm")]
        $crate::__private::bindings::export_component!(ScruplePlugin with_types_in $crate::__private::bindings);
    };
    ($($(#[doc = $doc:literal])* $kind:ident $name:ident;)+) => {
        $crate::plugin! { settings $crate::__private::NoSettings; $($(#[doc = $doc])* $kind $name;)+ }
    };
}

/// What [`plugin!`] implements.
pub trait Plugin {
    /// Binds the functions to their settings.
    ///
    /// # Errors
    ///
    /// If the settings do not fit their type.
    fn load(settings: &str) -> Loaded;
}

/// The functions, or what is wrong with the settings.
pub type Loaded = Result<Vec<Function>, String>;

/// Reads the manifest's `settings` from JSON.
///
/// # Errors
///
/// If they do not fit `S`.
pub fn read_settings<S: DeserializeOwned>(json: &str) -> Result<Rc<S>, String> {
    serde_json::from_str(json).map(Rc::new).map_err(|error| {
        // The position is in JSON that the author of the manifest never saw.
        let position = format!(" at line {} column {}", error.line(), error.column());
        format!("bad settings: {}", error.to_string().trim_end_matches(&position))
    })
}

/// The settings of a plugin that declares none. It refuses any, since they would have no effect.
pub struct NoSettings;

impl<'de> Deserialize<'de> for NoSettings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match BTreeMap::<String, IgnoredAny>::deserialize(deserializer)?.into_keys().next() {
            Some(key) => Err(D::Error::custom(format_args!("the plugin takes none, but was given `{key}`"))),
            None => Ok(NoSettings),
        }
    }
}

thread_local! {
    static LOADED: OnceCell<Vec<Function>> = const { OnceCell::new() };
}

/// Runs the function at `index`, if `call` finds it to be of the right kind.
fn dispatch<T>(index: u32, call: impl FnOnce(&Body) -> Option<Result<T, String>>) -> Result<T, String> {
    let result = LOADED.with(|loaded| call(&loaded.get()?.get(index as usize)?.body));
    result.unwrap_or_else(|| Err("the plugin has no such function".into()))
}

impl<P: Plugin> Guest for P {
    fn configure(settings: String) -> Result<(), String> {
        #[cfg(target_family = "wasm")]
        std::panic::set_hook(Box::new(|panic| crate::log(&panic.to_string())));
        let loaded = P::load(&settings)?;
        LOADED.with(|cell| cell.set(loaded)).map_err(|_| "the plugin is already configured".into())
    }

    fn describe() -> Vec<Signature> {
        LOADED.with(|loaded| loaded.get().into_iter().flatten().map(|function| function.signature.clone()).collect())
    }

    fn holds(index: u32, args: Vec<Value>) -> Result<Verdict, String> {
        dispatch(index, |body| if let Body::Predicate(call) = body { Some(call(args)) } else { None })
    }

    fn evaluate(index: u32, args: Vec<Value>) -> Result<Vec<Vec<Value>>, String> {
        dispatch(index, |body| if let Body::Evaluator(call) = body { Some(call(args)) } else { None })
    }

    fn repair(index: u32, args: Vec<Value>) -> Result<Vec<Effect>, String> {
        dispatch(index, |body| if let Body::Repair(call) = body { Some(call(args)) } else { None })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Agent, wire::Kind};

    #[derive(serde::Deserialize)]
    struct Settings {
        limit: i64,
    }

    fn under(settings: &Settings, n: i64) -> bool {
        n < settings.limit
    }

    fn divide(_: &Settings, _: &Agent, a: i64, b: i64) -> crate::Result<(i64, i64)> {
        Ok((a.checked_div(b).ok_or("division by zero")?, a % b))
    }

    crate::plugin! {
        settings Settings;
        /// Two lines
        /// of description.
        predicate under;
        evaluator divide;
    }

    #[test]
    fn signatures_come_from_types_and_calls_reach_the_functions() {
        assert!(ScruplePlugin::configure("{}".into()).unwrap_err().starts_with("bad settings: missing field `limit`"));
        ScruplePlugin::configure(r#"{"limit": 3}"#.into()).unwrap();
        let shapes: Vec<_> =
            ScruplePlugin::describe().into_iter().map(|f| (f.name, f.kind, f.inputs, f.outputs, f.doc)).collect();
        assert_eq!(shapes[0], ("under".into(), Kind::Predicate, 1, 0, "Two lines of description.".into()));
        assert_eq!(shapes[1], ("divide".into(), Kind::Evaluator, 2, 2, String::new()));

        let holds = |index, arg| ScruplePlugin::holds(index, vec![arg]).map(|verdict| verdict.holds);
        assert_eq!((holds(0, Value::Integer(2)), holds(0, Value::Integer(3))), (Ok(true), Ok(false)));
        assert_eq!(holds(0, Value::Null).unwrap_err(), "argument 1: invalid type: null, expected i64");
        assert!(holds(1, Value::Null).is_err() && holds(2, Value::Null).is_err());
        let divide = |by| ScruplePlugin::evaluate(1, vec![Value::Integer(7), Value::Integer(by)]);
        assert!(matches!(divide(2).unwrap().concat()[..], [Value::Integer(3), Value::Integer(1)]));
        assert_eq!(divide(0).unwrap_err(), "division by zero");
    }

    #[test]
    fn settings_that_nothing_reads_are_refused() {
        assert!(read_settings::<NoSettings>("{}").is_ok());
        assert!(read_settings::<NoSettings>(r#"{"limit": 3}"#).is_err_and(|error| error.contains("`limit`")));
    }
}

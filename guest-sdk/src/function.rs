//! Turns a typed function into one that the host can call, and reads its signature from its type.

use std::{fmt::Display, rc::Rc};

use serde::de::DeserializeOwned;

use crate::{
    Agent, Effect, FromRow, IntoRow, Verdict,
    row::into_values,
    wire::{self, Kind, Value},
};

type Call<T> = Box<dyn Fn(Vec<Value>) -> Result<T, String>>;

pub(crate) enum Body {
    Predicate(Call<wire::Verdict>),
    Evaluator(Call<Vec<Vec<Value>>>),
    Repair(Call<Vec<wire::Effect>>),
}

/// One line of [`plugin!`](crate::plugin).
pub struct Function {
    pub(crate) signature: wire::Signature,
    pub(crate) body: Body,
}

impl Function {
    /// A function that answers yes or no.
    pub fn predicate<S: 'static, Shape, F>(name: &str, doc: &[&str], settings: Rc<S>, function: F) -> Self
    where
        F: Handler<S, Shape, Output: IntoVerdict>,
    {
        let body = Body::Predicate(Box::new(move |args| function.call(&settings, args)?.into_verdict()));
        Function { signature: signature(name, doc, Kind::Predicate, F::INPUTS, 0), body }
    }

    /// A function that binds values.
    pub fn evaluator<S: 'static, Shape, F>(name: &str, doc: &[&str], settings: Rc<S>, function: F) -> Self
    where
        F: Handler<S, Shape, Output: IntoRows>,
    {
        let body = Body::Evaluator(Box::new(move |args| function.call(&settings, args)?.into_rows()));
        Function { signature: signature(name, doc, Kind::Evaluator, F::INPUTS, F::Output::OUTPUTS), body }
    }

    /// A function that asks for effects.
    pub fn repair<S: 'static, Shape, F>(name: &str, doc: &[&str], settings: Rc<S>, function: F) -> Self
    where
        F: Handler<S, Shape, Output: IntoEffects>,
    {
        let body = Body::Repair(Box::new(move |args| function.call(&settings, args)?.into_effects()));
        Function { signature: signature(name, doc, Kind::Repair, F::INPUTS, 0), body }
    }
}

fn signature(name: &str, doc: &[&str], kind: Kind, inputs: u8, outputs: u8) -> wire::Signature {
    let doc = doc.iter().map(|line| line.trim()).collect::<Vec<_>>().join(" ");
    wire::Signature { name: name.trim_start_matches("r#").into(), kind, inputs, outputs, doc }
}

/// A function that a plugin can list. `Shape` only keeps the implementations apart.
#[diagnostic::on_unimplemented(
    message = "this function's parameters do not suit a plugin",
    note = "take `&Settings` if needed, then `&Agent` if needed, then up to eight owned `Deserialize` values",
    note = "take `String`, not `&str`"
)]
pub trait Handler<Settings, Shape>: 'static {
    const INPUTS: u8;
    type Output;

    fn call(&self, settings: &Settings, args: Vec<Value>) -> Result<Self::Output, String>;
}

macro_rules! handlers {
    ($(($($T:ident)*))*) => {$(
        handlers!(@one [(); 0], settings, [], [], $($T)*);
        handlers!(@one [(); 1], settings, [&S,], [settings,], $($T)*);
        handlers!(@one [(); 2], settings, [&Agent,], [&Agent::HOST,], $($T)*);
        handlers!(@one [(); 3], settings, [&S, &Agent,], [settings, &Agent::HOST,], $($T)*);
    )*};
    (@one $tag:ty, $settings:ident, [$($Leading:tt)*], [$($leading:tt)*], $($T:ident)*) => {
        impl<S, Func, Out, $($T: DeserializeOwned),*> Handler<S, ($tag, $($T,)*)> for Func
        where
            Func: Fn($($Leading)* $($T),*) -> Out + 'static,
        {
            const INPUTS: u8 = <($($T,)*) as FromRow>::WIDTH;
            type Output = Out;

            #[allow(non_snake_case, unused_variables, reason = "values are named after types; settings are optional")]
            fn call(&self, $settings: &S, args: Vec<Value>) -> Result<Out, String> {
                let ($($T,)*) = FromRow::from_values(args)?;
                Ok(self($($leading)* $($T),*))
            }
        }
    };
}

handlers!(() (A) (A B) (A B C) (A B C D) (A B C D E) (A B C D E F) (A B C D E F G) (A B C D E F G H));

fn message(error: impl Display) -> String {
    // The alternate form includes an `anyhow` error's causes.
    format!("{error:#}")
}

#[diagnostic::on_unimplemented(message = "a predicate returns `bool` or `Verdict`, or a `Result` of either")]
pub trait IntoVerdict {
    fn into_verdict(self) -> Result<wire::Verdict, String>;
}

impl IntoVerdict for bool {
    fn into_verdict(self) -> Result<wire::Verdict, String> {
        Verdict::from(self).into_verdict()
    }
}

impl IntoVerdict for Verdict {
    fn into_verdict(self) -> Result<wire::Verdict, String> {
        Ok(wire::Verdict { holds: self.holds, reason: self.reason })
    }
}

impl<T: IntoVerdict, E: Display> IntoVerdict for Result<T, E> {
    fn into_verdict(self) -> Result<wire::Verdict, String> {
        self.map_err(message)?.into_verdict()
    }
}

#[diagnostic::on_unimplemented(
    message = "an evaluator returns a row, an `Option` or `Vec` of rows, or a `Result` of those"
)]
pub trait IntoRows {
    const OUTPUTS: u8;

    fn into_rows(self) -> Result<Vec<Vec<Value>>, String>;
}

impl<R: IntoRow> IntoRows for R {
    const OUTPUTS: u8 = R::WIDTH;

    fn into_rows(self) -> Result<Vec<Vec<Value>>, String> {
        Some(self).into_rows()
    }
}

impl<R: IntoRow> IntoRows for Option<R> {
    const OUTPUTS: u8 = R::WIDTH;

    fn into_rows(self) -> Result<Vec<Vec<Value>>, String> {
        self.into_iter().map(into_values).collect()
    }
}

impl<R: IntoRow> IntoRows for Vec<R> {
    const OUTPUTS: u8 = R::WIDTH;

    fn into_rows(self) -> Result<Vec<Vec<Value>>, String> {
        self.into_iter().map(into_values).collect()
    }
}

impl<T: IntoRows, E: Display> IntoRows for Result<T, E> {
    const OUTPUTS: u8 = T::OUTPUTS;

    fn into_rows(self) -> Result<Vec<Vec<Value>>, String> {
        self.map_err(message)?.into_rows()
    }
}

#[diagnostic::on_unimplemented(message = "a repair returns `Vec<Effect>`, or a `Result` of it")]
pub trait IntoEffects {
    fn into_effects(self) -> Result<Vec<wire::Effect>, String>;
}

impl IntoEffects for Vec<Effect> {
    fn into_effects(self) -> Result<Vec<wire::Effect>, String> {
        self.into_iter().map(|effect| effect.0).collect()
    }
}

impl<T: IntoEffects, E: Display> IntoEffects for Result<T, E> {
    fn into_effects(self) -> Result<Vec<wire::Effect>, String> {
        self.map_err(message)?.into_effects()
    }
}

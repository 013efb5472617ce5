//! Expressions, which read only slots and the clock, and what they compute.

use std::borrow::Cow;

use regex::{Regex, RegexBuilder};

use super::Slot;
use crate::value::{SECOND, Short, Text, Time, Value, scale_decimal};

type Result<T> = std::result::Result<T, String>;

#[derive(Clone, Debug, PartialEq)]
#[repr(u8)]
pub(crate) enum Expr {
    Const(Value),
    Slot(Slot),
    Now,
    List(Vec<Expr>),
    Record(Vec<Text>, Vec<Expr>),
    Field(Box<Expr>, Text),
    Arithmetic(Arithmetic, Box<[Expr; 2]>),
    Call(Function, Box<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Index,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Function {
    Negate,
    Len,
    Lower,
    Abs,
    Time(jiff::tz::TimeZone),
}

/// What evaluation needs besides slots.
pub(crate) struct Machine {
    pub now: Time,
    /// What is left of the step's work. Operations on large values take more than one unit.
    pub work: i64,
}

impl Machine {
    #[inline]
    fn charge_for(&mut self, value: &Value) {
        match value {
            Value::Text(text) => self.work -= (text.len() / 32) as i64,
            Value::List(_) | Value::Record(_) => {
                self.work -= value.measure().unwrap_or(crate::value::MAX_PARTS) as i64 / 4
            }
            _ => {}
        }
    }

    /// Admits a value that a rule has built.
    #[inline(always)]
    pub fn admit(&mut self, value: &Value) -> Result<()> {
        if !matches!(value, Value::List(_) | Value::Record(_)) {
            return Ok(());
        }
        self.work -= value.measure().inspect_err(|_| self.work -= crate::value::MAX_PARTS as i64 / 4)? as i64 / 4;
        Ok(())
    }
}

impl Expr {
    pub fn constant(&self) -> Option<&Value> {
        match self {
            Expr::Const(value) => Some(value),
            _ => None,
        }
    }

    pub fn children(&self) -> &[Expr] {
        match self {
            Expr::Const(_) | Expr::Slot(_) | Expr::Now => &[],
            Expr::List(items) | Expr::Record(_, items) => items,
            Expr::Field(inner, _) | Expr::Call(_, inner) => std::slice::from_ref(inner),
            Expr::Arithmetic(_, operands) => &operands[..],
        }
    }

    pub fn visit_slots(&mut self, visit: &mut dyn FnMut(&mut Slot)) {
        match self {
            Expr::Slot(slot) => visit(slot),
            Expr::Const(_) | Expr::Now => {}
            Expr::List(items) | Expr::Record(_, items) => items.iter_mut().for_each(|item| item.visit_slots(visit)),
            Expr::Field(inner, _) | Expr::Call(_, inner) => inner.visit_slots(visit),
            Expr::Arithmetic(_, operands) => operands.iter_mut().for_each(|operand| operand.visit_slots(visit)),
        }
    }

    pub fn reads_now(&self) -> bool {
        *self == Expr::Now || self.children().iter().any(Expr::reads_now)
    }

    /// Whether this is plainly a number of steps.
    pub fn counts_steps(&self) -> bool {
        match self {
            Expr::Arithmetic(_, operands) => operands.iter().any(Expr::counts_steps),
            other => matches!(other, Expr::Const(Value::Steps(_))),
        }
    }

    #[inline(always)]
    pub fn eval<'a>(&'a self, slots: &'a [Value], machine: &mut Machine) -> Result<Cow<'a, Value>> {
        match self {
            Expr::Const(value) => Ok(Cow::Borrowed(value)),
            Expr::Slot(slot) => Ok(Cow::Borrowed(&slots[*slot])),
            _ => self.compute(slots, machine),
        }
    }

    /// As [`eval`](Self::eval), for a value to keep.
    #[inline(always)]
    pub fn value(&self, slots: &[Value], machine: &mut Machine) -> Result<Value> {
        match self {
            Expr::Slot(slot) => Ok(slots[*slot].clone()),
            _ => self.eval(slots, machine).map(Cow::into_owned),
        }
    }

    #[inline(never)]
    fn compute<'a>(&'a self, slots: &'a [Value], machine: &mut Machine) -> Result<Cow<'a, Value>> {
        let mut all = |items: &[Expr]| -> Result<Vec<Value>> {
            items.iter().map(|item| item.eval(slots, machine).map(Cow::into_owned)).collect()
        };
        let built = match self {
            Expr::Const(_) | Expr::Slot(_) => return self.eval(slots, machine),
            Expr::Now => return Ok(Cow::Owned(machine.now.into())),
            Expr::Field(record, name) => {
                return match record.eval(slots, machine)? {
                    Cow::Borrowed(record) => field(record, name).map(Cow::Borrowed),
                    Cow::Owned(record) => field(&record, name).cloned().map(Cow::Owned),
                };
            }
            Expr::Arithmetic(operation, operands) => {
                let left = operands[0].eval(slots, machine)?;
                let right = operands[1].eval(slots, machine)?;
                return operation.apply(&left, &right).map(Cow::Owned);
            }
            Expr::Call(function, argument) => {
                let argument = argument.eval(slots, machine)?;
                if matches!(*argument, Value::Text(_)) {
                    machine.charge_for(&argument);
                }
                return function.apply(&argument).map(Cow::Owned);
            }
            Expr::List(items) => all(items)?.into(),
            Expr::Record(names, items) => Value::Record(names.iter().cloned().zip(all(items)?).collect()),
        };
        machine.admit(&built)?;
        Ok(Cow::Owned(built))
    }
}

fn field<'a>(record: &'a Value, name: &str) -> Result<&'a Value> {
    record.field(name).ok_or_else(|| format!("{} has no field `{}`", Short(record), crate::value::Plain(&name.into())))
}

fn float(value: &Value) -> Option<f64> {
    match *value {
        Value::Int(n) => Some(n as f64),
        Value::Float(x) => Some(x),
        _ => None,
    }
}

impl Arithmetic {
    #[inline(always)]
    fn apply(self, left: &Value, right: &Value) -> Result<Value> {
        match (self, left, right) {
            (Arithmetic::Add, Value::Int(a), Value::Int(b)) if let Some(sum) = a.checked_add(*b) => Ok(Value::Int(sum)),
            (Arithmetic::Subtract, Value::Int(a), Value::Int(b)) if let Some(rest) = a.checked_sub(*b) => {
                Ok(Value::Int(rest))
            }
            _ => self.apply_any(left, right),
        }
    }

    #[inline(never)]
    fn apply_any(self, left: &Value, right: &Value) -> Result<Value> {
        use {Arithmetic::*, Value::*};
        let whole = |a: i64, b: i64| match self {
            Add => a.checked_add(b),
            Subtract => a.checked_sub(b),
            _ => a.checked_mul(b),
        };
        let rounded = |nanos: f64| Float(nanos.round()).as_integer().map(Duration);
        let result = match (self, left, right) {
            (Add | Subtract | Multiply, Int(a), Int(b)) => whole(*a, *b).map(Int),
            (Index, ..) => return index(left, right).cloned(),
            (Divide, Int(_) | Float(_) | Duration(_), _) if *right == Int(0) || *right == Duration(0) => {
                return Err(format!("{} is divided by zero", Short(left)));
            }
            (Add | Subtract, Duration(a), Duration(b)) => whole(*a, *b).map(Duration),
            (Add | Subtract, Steps(a), Steps(b)) => whole(*a, *b).map(Steps),
            (Add | Subtract, Time(t), Duration(d)) | (Add, Duration(d), Time(t)) => {
                whole(t.0, *d).map(|n| Time(self::Time(n)))
            }
            (Subtract, Time(a), Time(b)) => whole(a.0, b.0).map(Duration),
            (Multiply, Int(n), Duration(d)) | (Multiply, Duration(d), Int(n)) => whole(*n, *d).map(Duration),
            (Multiply, n, Steps(s)) | (Multiply, Steps(s), n) if let Some(n) = n.as_integer() => {
                whole(n, *s).map(Steps)
            }
            (Multiply, Float(x), Duration(d)) | (Multiply, Duration(d), Float(x)) => rounded(*x * *d as f64),
            (Divide, Duration(d), Int(n)) => rounded(*d as f64 / *n as f64),
            (Divide, Duration(d), Float(x)) => rounded(*d as f64 / *x),
            (Divide, Duration(a), Duration(b)) => Some(Float(*a as f64 / *b as f64)),
            _ => {
                let (Some(a), Some(b)) = (float(left), float(right)) else {
                    return Err(self.failure(left, right, &format!("mixes {} and {}", left.kind(), right.kind())));
                };
                Some([a + b, a - b, a * b, a / b][self as usize]).filter(|x| x.is_finite()).map(Float)
            }
        };
        result.ok_or_else(|| self.failure(left, right, "overflows"))
    }

    #[cold]
    fn failure(self, left: &Value, right: &Value, fault: &str) -> String {
        format!("{} {} {} {fault}", Short(left), ["+", "-", "*", "/"][self as usize], Short(right))
    }
}

fn index<'a>(whole: &'a Value, index: &Value) -> Result<&'a Value> {
    match (whole, index) {
        (Value::Record(_), Value::Text(name)) => field(whole, name),
        (Value::List(items), _)
            if let Some(item) = index.as_integer().and_then(|n| items.get(usize::try_from(n).ok()?)) =>
        {
            Ok(item)
        }
        _ => Err(format!("{} has no item {}", Short(whole), Short(index))),
    }
}

impl Function {
    fn apply(&self, argument: &Value) -> Result<Value> {
        use {Function as F, Value::*};
        let whole = |n: i64| if *self == F::Abs { n.checked_abs() } else { n.checked_neg() };
        let result = match (self, argument) {
            (F::Negate | F::Abs, Int(n)) => whole(*n).map(Int),
            (F::Negate | F::Abs, Duration(n)) => whole(*n).map(Duration),
            (F::Negate, Float(x)) => Some(Float(-x)),
            (F::Abs, Float(x)) => Some(Float(x.abs())),
            (F::Len, Text(text)) => Some(Int(text.chars().count() as i64)),
            (F::Len, List(items)) => Some(Int(items.len() as i64)),
            (F::Len, Record(record)) => Some(Int(record.iter().len() as i64)),
            (F::Lower, Text(text)) => Some(text.to_lowercase().into()),
            (F::Time(zone), Text(text)) => Some(self::Time::from_text(text, zone)?.into()),
            (F::Time(_), Int(_) | Float(_)) => {
                scale_decimal(&argument.to_string(), SECOND).map(|n| Time(self::Time(n)))
            }
            (F::Time(_), Time(_)) => Some(argument.clone()),
            _ => {
                return Err(format!("`{}` cannot take {}, which is {}", self.name(), Short(argument), argument.kind()));
            }
        };
        result.ok_or_else(|| format!("`{}` of {} overflows", self.name(), Short(argument)))
    }

    pub fn name(&self) -> &'static str {
        match self {
            Function::Negate => "-",
            Function::Len => "len",
            Function::Lower => "lower",
            Function::Abs => "abs",
            Function::Time(_) => "time",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    pub fn named(symbol: &str) -> Option<Comparison> {
        use Comparison::*;
        let all =
            [("==", Equal), ("!=", NotEqual), ("<", Less), ("<=", LessOrEqual), (">", Greater), (">=", GreaterOrEqual)];
        all.into_iter().find(|(name, _)| *name == symbol).map(|(_, comparison)| comparison)
    }

    #[inline]
    pub fn holds(self, left: &Value, right: &Value, machine: &mut Machine) -> Result<bool> {
        let order = match (left, right) {
            (Value::Int(a), Value::Int(b)) => a.cmp(b),
            _ if left.same_kind(right) || matches!(self, Comparison::Equal | Comparison::NotEqual) => {
                machine.charge_for(right);
                left.cmp(right)
            }
            _ => return Err(incomparable(left, right)),
        };
        Ok(match self {
            Comparison::Equal => order.is_eq(),
            Comparison::NotEqual => order.is_ne(),
            Comparison::Less => order.is_lt(),
            Comparison::LessOrEqual => order.is_le(),
            Comparison::Greater => order.is_gt(),
            Comparison::GreaterOrEqual => order.is_ge(),
        })
    }
}

#[cold]
fn incomparable(left: &Value, right: &Value) -> String {
    format!("cannot compare {} ({}) with {} ({})", Short(left), left.kind(), Short(right), right.kind())
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Test {
    Contains,
    StartsWith,
    EndsWith,
    /// Holds the expression if it is constant.
    Matches(Option<Pattern>),
}

/// A compiled regular expression.
#[derive(Clone, Debug)]
pub(crate) struct Pattern(Regex);

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_str() == other.0.as_str()
    }
}

impl Pattern {
    const MAX_COMPILED_BYTES: usize = 2 << 20;
    /// What compiling one at run time is charged, at the least.
    const COMPILE_WORK: i64 = 20_000;

    pub fn new(source: &str) -> Result<Pattern> {
        RegexBuilder::new(source).size_limit(Self::MAX_COMPILED_BYTES).build().map(Pattern).map_err(|error| {
            let cause = error.to_string();
            let cause = cause.lines().last().unwrap_or_default().trim_start_matches("error: ").to_lowercase();
            format!("{} is not a usable regular expression: {cause}", Short(&source.into()))
        })
    }
}

impl Test {
    pub const ALL: [(&str, Test); 4] = [
        ("contains", Test::Contains),
        ("starts_with", Test::StartsWith),
        ("ends_with", Test::EndsWith),
        ("matches", Test::Matches(None)),
    ];

    pub fn holds(&self, whole: &Value, part: &Value, machine: &mut Machine) -> Result<bool> {
        use Value::{List, Record, Text};
        machine.charge_for(whole);
        Ok(match (self, whole, part) {
            (Test::Contains, Text(text), Text(part)) => text.contains(part.as_str()),
            (Test::Contains, List(items), _) => items.contains(part),
            (Test::Contains, Record(record), _) => part.as_str().is_some_and(|name| record.get(name).is_some()),
            (Test::StartsWith, Text(text), Text(part)) => text.starts_with(part.as_str()),
            (Test::EndsWith, Text(text), Text(part)) => text.ends_with(part.as_str()),
            (Test::Matches(Some(pattern)), Text(text), _) => pattern.0.is_match(text),
            (Test::Matches(None), Text(text), Text(source)) => {
                machine.work -= Pattern::COMPILE_WORK + source.len() as i64;
                Pattern::new(source)?.0.is_match(text)
            }
            _ => {
                let odd = if matches!(whole, Text(_)) { part } else { whole };
                return Err(format!("this test needs text, but {} is {}", Short(odd), odd.kind()));
            }
        })
    }
}

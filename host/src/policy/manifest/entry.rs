//! Typed access to TOML values that keeps each one's place, so that an error can underline it.

use std::ops::Range;

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::Result;
use crate::{
    hint::did_you_mean,
    lang::Diagnostic,
    value::{Record, SECOND, Text, Value, scale_decimal},
    wire::json,
};

type Node<'a> = Spanned<DeValue<'a>>;

pub(crate) struct Source<'a> {
    pub file_name: &'a str,
    pub text: Text,
}

impl Source<'_> {
    pub fn parse(&self) -> Result<Node<'_>> {
        match DeTable::parse(&self.text) {
            Ok(table) => Ok(Spanned::new(0..0, DeValue::Table(table.into_inner()))),
            Err(error) => {
                let message = format!("invalid TOML: {}", error.message().replace('\n', "; "));
                Err(self.error(error.span().unwrap_or(0..0), message, "https://toml.io describes the syntax"))
            }
        }
    }

    pub fn root<'a>(&'a self, node: &'a Node<'a>) -> Entry<'a> {
        Entry { source: self, key: "", key_span: (0, 0), node }
    }

    fn error(&self, bytes: Range<usize>, message: impl Into<String>, hint: impl Into<String>) -> Diagnostic {
        Diagnostic::error(message).with_hint(hint).in_file(self.file_name).at(&self.text, bytes)
    }
}

/// A key with its value.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    source: &'a Source<'a>,
    key: &'a str,
    key_span: (usize, usize),
    node: &'a Node<'a>,
}

impl<'a> Entry<'a> {
    pub fn key(self) -> &'a str {
        self.key
    }

    pub fn is_table(self) -> bool {
        self.node.get_ref().is_table()
    }

    pub fn error(self, message: impl Into<String>, hint: impl Into<String>) -> Diagnostic {
        self.source.error(self.node.span(), message, hint)
    }

    pub fn key_error(self, message: impl Into<String>, hint: impl Into<String>) -> Diagnostic {
        self.source.error(self.key_span.0..self.key_span.1, message, hint)
    }

    fn must_be(self, what: &str, hint: impl Into<String>) -> Diagnostic {
        self.error(format!("`{}` must be {what}", self.key.escape_debug()), hint)
    }

    /// The entries of a table, in source order.
    pub fn children(self) -> Result<Vec<Entry<'a>>> {
        let table = self.node.get_ref().as_table();
        let table =
            table.ok_or_else(|| self.must_be("a table", "write it as `{ key = value }`, or under a `[header]`"))?;
        let mut children: Vec<_> = table
            .iter()
            .map(|(key, node)| Entry { key: key.get_ref(), key_span: (key.span().start, key.span().end), node, ..self })
            .collect();
        children.sort_by_key(|child| child.key_span);
        Ok(children)
    }

    /// The entries of a table that may have only these keys.
    pub fn fields<const N: usize>(self, keys: [&str; N]) -> Result<[Option<Entry<'a>>; N]> {
        let mut found = [None; N];
        for child in self.children()? {
            let Some(position) = keys.iter().position(|key| *key == child.key) else {
                let hint =
                    did_you_mean(child.key, keys).unwrap_or_else(|| format!("use one of `{}`", keys.join("`, `")));
                return Err(child.key_error(format!("unknown key `{}`", child.key.escape_debug()), hint));
            };
            found[position] = Some(child);
        }
        Ok(found)
    }

    pub fn required(self, key: &str, field: Option<Entry<'a>>) -> Result<Entry<'a>> {
        field.ok_or_else(|| {
            self.key_error(format!("`{}` has no `{key}`", self.key.escape_debug()), format!("add `{key} = \"…\"`"))
        })
    }

    pub fn text(self) -> Result<&'a str> {
        self.node.get_ref().as_str().ok_or_else(|| self.must_be("text", "put it in double quotes"))
    }

    pub fn texts<T: From<&'a str>>(self) -> Result<Vec<T>> {
        let wrong = |entry: Entry<'_>| entry.must_be("a list of text", "write it as `[\"one\", \"two\"]`");
        let items = self.node.get_ref().as_array().ok_or_else(|| wrong(self))?;
        let read =
            |node: &'a Node<'a>| node.get_ref().as_str().map(T::from).ok_or_else(|| wrong(Entry { node, ..self }));
        items.iter().map(read).collect()
    }

    /// The items of a list, or else the value itself.
    pub fn one_or_more(self) -> Vec<Entry<'a>> {
        let item = |node: &'a Node<'a>| Entry { node, key_span: (node.span().start, node.span().end), ..self };
        self.node.get_ref().as_array().map_or(vec![self], |items| items.iter().map(item).collect())
    }

    pub fn choice<T: Copy, const N: usize>(self, choices: [(&str, T); N]) -> Result<T> {
        let given = self.node.get_ref().as_str().unwrap_or_default();
        let names = choices.map(|(name, _)| name);
        choices.iter().find(|(name, _)| *name == given).map(|(_, choice)| *choice).ok_or_else(|| {
            let hint = did_you_mean(given, names).unwrap_or_else(|| format!("leave it out for \"{}\"", names[0]));
            self.must_be(&names.map(|name| format!("\"{name}\"")).join(" or "), hint)
        })
    }

    fn integer(self) -> Option<i64> {
        let integer = self.node.get_ref().as_integer()?;
        i64::from_str_radix(integer.as_str(), integer.radix()).ok()
    }

    pub fn count(self, least: u64) -> Result<u64> {
        let count = self.integer().and_then(|n| u64::try_from(n).ok()).filter(|n| *n >= least);
        count
            .ok_or_else(|| self.must_be(&format!("a whole number, at least {least}"), "write it as `10_000`, unquoted"))
    }

    pub fn nanoseconds(self) -> Result<i64> {
        let units =
            [("ms", SECOND / 1000), ("s", SECOND), ("m", 60 * SECOND), ("h", 3600 * SECOND), ("d", 86_400 * SECOND)];
        self.quantity(&units).ok_or_else(|| {
            self.must_be("a duration above zero", "write it as \"250ms\", \"10s\", \"5m\", \"6h\" or \"7d\"")
        })
    }

    pub fn bytes(self) -> Result<u64> {
        self.quantity(&[("KiB", 1 << 10), ("MiB", 1 << 20), ("GiB", 1 << 30)])
            .map(i64::unsigned_abs)
            .ok_or_else(|| self.must_be("a size above zero", "write it as \"512KiB\", \"128MiB\" or \"1GiB\""))
    }

    /// A positive number with one of these units.
    fn quantity(self, units: &[(&str, i64)]) -> Option<i64> {
        let text = self.node.get_ref().as_str()?;
        let (numeral, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
        let (_, scale) = units.iter().find(|(name, _)| *name == unit.trim_start())?;
        numeral.parse::<f64>().ok()?;
        scale_decimal(numeral, *scale).filter(|amount| *amount > 0)
    }

    /// Any value. A date is left as text, since only the rules know whether a time is wanted.
    pub fn value(self) -> Result<Value> {
        let value = self.convert()?;
        value.measure().map_err(|message| self.error(message, "use a smaller or simpler value"))?;
        Ok(value)
    }

    fn convert(self) -> Result<Value> {
        Ok(match self.node.get_ref() {
            DeValue::String(text) => Value::from(&**text),
            DeValue::Boolean(flag) => Value::Bool(*flag),
            DeValue::Datetime(moment) => moment.to_string().into(),
            DeValue::Integer(_) => self.integer().ok_or_else(|| self.must_be("within 64 bits", "quote it"))?.into(),
            DeValue::Float(float) => {
                let finite = float.as_str().parse::<f64>().ok().filter(|x| x.is_finite());
                finite.ok_or_else(|| self.must_be("a finite number", "rules have no infinity or NaN"))?.into()
            }
            DeValue::Array(items) => {
                items.iter().map(|node| Entry { node, ..self }.convert()).collect::<Result<Vec<_>>>()?.into()
            }
            DeValue::Table(_) => {
                let fields = self.children()?.into_iter().map(|field| Ok((field.key, field.convert()?)));
                fields.collect::<Result<Record>>()?.into()
            }
        })
    }

    pub fn json_object(self) -> Result<String> {
        self.children()?;
        let mut object = String::new();
        json::write_value(&mut object, &self.value()?);
        Ok(object)
    }
}

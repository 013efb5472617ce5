//! An input whose name is a declared one in another case, so that the rules for that one pass it by.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Release};

use foldhash::HashMap;

use crate::lang::ir::Rules;
use crate::lang::{Problem, Span};
use crate::value::Text;

struct Declared {
    name: Text,
    span: Span,
    /// The first other spelling that has come.
    variant: OnceLock<Text>,
    is_said: AtomicBool,
}

#[derive(Default)]
pub(super) struct Names {
    /// By name in lower case.
    declared: HashMap<String, Declared>,
    longest: usize,
}

impl Names {
    pub fn new(rules: &Rules) -> Names {
        let entry = |(name, span): &(Text, Span)| {
            let declared =
                Declared { name: name.clone(), span: *span, variant: OnceLock::new(), is_said: false.into() };
            (name.to_lowercase(), declared)
        };
        let declared: HashMap<_, _> = rules.stream_spans.iter().map(entry).collect();
        // A letter may take more bytes in one case than in the other.
        Names { longest: 3 * declared.keys().map(String::len).max().unwrap_or(0), declared }
    }

    /// Sees a name that is not declared.
    pub fn see(&self, name: &Text, has_news: &AtomicBool) {
        let name_as_is = name.as_str();
        let declared = if name_as_is.len() > self.longest {
            None
        } else if name_as_is.bytes().any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii()) {
            self.declared.get(&name_as_is.to_lowercase())
        } else {
            self.declared.get(name_as_is)
        };
        if let Some(declared) = declared
            && declared.variant.get().is_none()
        {
            declared.variant.get_or_init(|| name.clone());
            has_news.store(true, Release);
        }
    }

    pub fn problems(&self, is_wanted: impl Fn(bool, &AtomicBool) -> bool) -> impl Iterator<Item = Problem> {
        self.declared.values().filter_map(move |Declared { name, span, variant, is_said }| {
            let variant = variant.get().filter(|_| is_wanted(true, is_said))?;
            let message = format!("an input is named `{variant}`, which no rule about `{name}` applies to");
            let hint =
                "names differ by case: declare the one that is sent, or set `default = \"deny\"` in the manifest";
            Some(Problem::warning(*span, message, hint))
        })
    }
}

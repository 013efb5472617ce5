//! Picks, among the rules that mention one name, those whose constants fit the arguments.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::lang::ir::Pat;
use crate::monitor::state::{Path, bound_paths};
use crate::value::Value;

/// With fewer constants in one place than this, trying each pattern is as fast as looking one up.
const WORTH_A_LOOKUP: usize = 2;
/// The list for each constant repeats the rules that have none, which must not get out of hand.
const MAX_ENTRIES: usize = 1 << 20;

/// A list of numbers in ascending order, each for a pattern.
#[derive(Debug, Default)]
pub(crate) struct Dispatch {
    /// The numbers that every tuple concerns.
    always: Vec<usize>,
    /// The place where patterns differ most often, and for each constant there the whole list.
    by_constant: Option<(Path, HashMap<Value, Vec<usize>>)>,
    /// Until [`finish`](Self::finish): each number with its pattern's constants.
    added: Vec<(usize, Vec<(Path, Value)>)>,
}

impl Dispatch {
    pub fn add(&mut self, number: usize, pats: &[Pat]) {
        let constant =
            |(path, pat): (Path, &Pat)| if let Pat::Const(value) = pat { Some((path, value.clone())) } else { None };
        self.added.push((number, bound_paths(pats).into_iter().filter_map(constant).collect()));
    }

    /// Whether nothing has been added, before [`finish`](Self::finish).
    pub fn is_empty(&self) -> bool {
        self.added.is_empty()
    }

    pub fn finish(&mut self) {
        let added = std::mem::take(&mut self.added);
        let mut constants: BTreeMap<&Path, HashMap<Value, Vec<usize>>> = BTreeMap::new();
        for (path, value) in added.iter().filter(|_| added.len() >= WORTH_A_LOOKUP).flat_map(|(_, constants)| constants)
        {
            constants.entry(path).or_default().insert(value.clone(), Vec::new());
        }
        let unkeyed = |path: &Path| added.iter().filter(|(_, own)| own.iter().all(|(own, _)| own != path)).count();
        let best = constants.into_iter().max_by_key(|(_, lists)| lists.len());
        let mut best =
            best.filter(|(path, lists)| lists.len() >= WORTH_A_LOOKUP && lists.len() * unkeyed(path) <= MAX_ENTRIES);
        let push = |list: &mut Vec<usize>, number: usize| {
            if list.last() != Some(&number) {
                list.push(number);
            }
        };
        for (number, own) in &added {
            match &mut best {
                Some((path, lists)) if let Some((_, value)) = own.iter().find(|(own, _)| own == *path) => {
                    if let Some(list) = lists.get_mut(value) {
                        push(list, *number);
                    }
                }
                _ => {
                    let lists = best.iter_mut().flat_map(|(_, lists)| lists.values_mut());
                    for list in lists.chain([&mut self.always]) {
                        push(list, *number);
                    }
                }
            }
        }
        self.by_constant = best.map(|(path, lists)| (path.clone(), lists));
    }

    /// The numbers whose patterns may match `args`.
    #[inline(always)]
    pub fn select(&self, args: &[Value]) -> &[usize] {
        let Some((path, lists)) = &self.by_constant else { return &self.always };
        shortcut!("dispatch by constant");
        path.find(args).and_then(|value| lists.get(value)).unwrap_or(&self.always)
    }
}

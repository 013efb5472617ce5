//! Stores each large value once, however many rows hold it.
//!
//! A large text, list or record goes in a table, and `{"#": position}` takes its place. The parts of an entry may refer
//! to earlier entries, but an entry is never a reference itself. So a real record of that form goes in the table too.

use foldhash::HashMap;

use super::{MAX_DEPTH, Record, Spelled, Text, Tuple, Value};

/// A value of fewer bytes is stored in place. Its large parts count only as the references that they become.
const LARGE_BYTES: usize = 192;

const REFERENCE: Text = Text::literal("#");

/// No agent holds a value past these. References could describe one, and a walk over it would overflow or never end.
const DEEPEST: usize = 2 * MAX_DEPTH;
const MOST_PARTS: u64 = 1 << 32;

fn reference(position: usize) -> Value {
    Value::Record(Record::from_sorted([(REFERENCE, Value::Int(position as i64))]))
}

/// The position, if the value has the form of a reference.
fn referred(value: &Value) -> Option<i64> {
    match value {
        Value::Record(record) => match &record.0[..] {
            [(name, Value::Int(position))] if *name == REFERENCE => Some(*position),
            _ => None,
        },
        _ => None,
    }
}

/// Where the content of a value that may be large is in memory.
fn address(value: &Value) -> Option<usize> {
    match value {
        Value::Text(text) if value.bytes() >= LARGE_BYTES => Some(text.as_ptr().addr()),
        Value::List(items) => Some(items.as_ptr().addr()),
        Value::Record(record) => Some(record.0.as_ptr().addr()),
        _ => None,
    }
}

/// Makes the table.
#[derive(Default)]
pub(crate) struct Packer {
    table: Tuple,
    /// Spares reading a shared value twice. It holds the value, so that the address cannot go to another.
    by_address: HashMap<usize, (usize, Value)>,
    by_content: HashMap<Spelled, usize>,
}

impl Packer {
    /// Puts references in place of what is large.
    pub fn pack(&mut self, value: &mut Value) {
        if let Some(packed) = self.packed(value) {
            *value = packed;
        }
    }

    pub fn into_table(self) -> Tuple {
        self.table
    }

    /// `None` if the value stays as it is.
    fn packed(&mut self, value: &Value) -> Option<Value> {
        let address = address(value)?;
        if let Some((position, _)) = self.by_address.get(&address) {
            return Some(reference(*position));
        }
        let changed = value.with_parts(|_, _, part| self.packed(part));
        let entry = changed.as_ref().unwrap_or(value);
        if entry.bytes() < LARGE_BYTES && referred(entry).is_none() {
            return changed;
        }
        let position = *self.by_content.entry(Spelled(entry.clone())).or_insert_with(|| {
            self.table.push(entry.clone());
            self.table.len() - 1
        });
        self.by_address.insert(address, (position, value.clone()));
        Some(reference(position))
    }
}

/// How far a value reaches, with its references followed.
#[derive(Clone, Copy)]
struct Extent {
    depth: usize,
    parts: u64,
}

/// Reads the table.
pub(crate) struct Unpacker {
    table: Vec<(Value, Extent)>,
    is_sound: bool,
}

impl Unpacker {
    pub fn new(table: Tuple) -> Unpacker {
        let mut unpacker = Unpacker { table: Vec::new(), is_sound: true };
        for entry in table {
            let (changed, extent) = unpacker.with_parts_unpacked(&entry);
            unpacker.table.push((changed.unwrap_or(entry), extent));
        }
        unpacker
    }

    /// Puts the values back in place of the references.
    pub fn unpack(&mut self, value: &mut Value) {
        if let (Some(unpacked), _) = self.unpacked(value) {
            *value = unpacked;
        }
    }

    /// Whether every reference so far led to an entry, and every value is one that an agent could hold.
    pub fn is_sound(&self) -> bool {
        self.is_sound
    }

    fn unpacked(&mut self, value: &Value) -> (Option<Value>, Extent) {
        let Some(position) = referred(value) else { return self.with_parts_unpacked(value) };
        let entry = usize::try_from(position).ok().and_then(|position| self.table.get(position));
        // Once it is unsound no more is built, since even dropping too deep a value would overflow the stack.
        match entry.filter(|_| self.is_sound) {
            Some((value, extent)) => (Some(value.clone()), *extent),
            None => {
                self.is_sound = false;
                (None, Extent { depth: 0, parts: 1 })
            }
        }
    }

    fn with_parts_unpacked(&mut self, value: &Value) -> (Option<Value>, Extent) {
        let mut whole = Extent { depth: 0, parts: 1 };
        let changed = value.with_parts(|_, _, part| {
            let (changed, extent) = self.unpacked(part);
            whole.depth = whole.depth.max(extent.depth + 1);
            whole.parts = whole.parts.saturating_add(extent.parts);
            changed
        });
        self.is_sound &= whole.depth <= DEEPEST && whole.parts <= MOST_PARTS;
        (changed, whole)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values as they come back, and how many entries the table had.
    fn round_trip(values: &[Value]) -> (Vec<Value>, usize) {
        let mut values = values.to_vec();
        let mut packer = Packer::default();
        for value in &mut values {
            packer.pack(value);
        }
        let table = packer.into_table();
        let entries = table.len();
        let mut unpacker = Unpacker::new(table);
        for value in &mut values {
            unpacker.unpack(value);
        }
        assert!(unpacker.is_sound());
        (values, entries)
    }

    #[test]
    fn equal_texts_are_stored_once_and_come_back_shared() {
        let text = || Value::from("x".repeat(500));
        let (back, entries) = round_trip(&[text(), text(), vec![1.into(), text()].into()]);
        assert_eq!(entries, 1);
        assert_eq!(address(&back[0]), address(&back[1]));
        assert_eq!(back[2], vec![1.into(), text()].into());
    }

    #[test]
    fn lookalikes_and_spellings_come_back_as_they_were() {
        let nested = Value::Record([("#", reference(7))].into_iter().collect());
        let values = [vec![Value::Int(1); 20].into(), vec![Value::Float(1.0); 20].into(), reference(0), nested];
        assert_eq!(format!("{:?}", round_trip(&values).0), format!("{values:?}"));
    }

    #[test]
    fn a_doubled_value_takes_an_entry_a_level_at_most() {
        let doubled = (0..18).fold(Value::Null, |half, _| vec![half.clone(), half].into());
        let (back, entries) = round_trip(std::slice::from_ref(&doubled));
        assert!((1..=18).contains(&entries));
        assert_eq!(back, [doubled]);
    }

    #[test]
    fn a_table_that_no_agent_could_give_is_unsound() {
        let chain = |length: usize, width: usize| {
            let links = (0..length).map(|before| Value::from(vec![reference(before); width]));
            Unpacker::new([Value::Null].into_iter().chain(links).collect()).is_sound()
        };
        assert!(chain(60, 1));
        assert!(!chain(100_000, 1));
        assert!(!chain(60, 2));
        assert!(!Unpacker::new([vec![reference(0)].into()].into_iter().collect()).is_sound());
    }
}

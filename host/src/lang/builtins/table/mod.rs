//! Every built-in function and test, by subject. The manual lists them in this order.
//!
//! After a change here, `UPDATE_EXPECTED=1 cargo test --lib builtins` runs the examples and rewrites the manual.

mod addresses;
mod numbers;
mod paths;
mod search;
mod text;
mod times;
mod values;

use super::Builtin;

pub(super) static SUBJECTS: [(&str, &[Builtin]); 7] = [
    ("Values of any kind", values::ROWS),
    ("Making and reading text", text::ROWS),
    ("Searching text", search::ROWS),
    ("Numbers", numbers::ROWS),
    ("Paths", paths::ROWS),
    ("Addresses", addresses::ROWS),
    ("Times", times::ROWS),
];

//! Rules that change an attempt or a result before it is judged.

//! Order in history, with `since`.

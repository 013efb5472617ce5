//! Mistakes that must not pass in silence.

//! Attempts that wait for a person.

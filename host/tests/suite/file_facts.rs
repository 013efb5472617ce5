//! Facts that a policy reads from files.

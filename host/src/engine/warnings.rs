//! The warnings that only a running policy can give.

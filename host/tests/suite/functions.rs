//! Exact decimals, raw text and the built-in functions, in whole policies.

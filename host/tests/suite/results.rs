//! What rules see of a tool's result.

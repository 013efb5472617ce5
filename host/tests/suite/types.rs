//! Types in declarations.

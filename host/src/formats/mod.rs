//! Reads traces as other programs saved them, so that nobody has to convert a log before checking it.
//!
//! A [`Reader`] turns JSON Lines, a chat log or CSV into [`Input`](crate::Input)s. It recognises the format by the
//! content, unpacks gzip, decodes UTF-16, and holds only a bounded part of the file. Where a file can be read in two
//! ways it does not guess: its [`Error`] names the line, and the one of the [`Options`] that settles it.
//!
//! ```
//! use scruple::formats::{Options, Reader};
//! use scruple::{Engine, Policy};
//!
//! let policy = Policy::parse("action pay(amount). rule small deny pay(A) if A > 100.")?;
//! let csv = "time;action;amount\n\
//!            25.02.2024 16:45;pay;12,50\n\
//!            25.02.2024 16:50;pay;1.200,00\n";
//!
//! // The policy's declarations say that a row of `pay` is an attempt, and which column is its argument.
//! let reader = Reader::new("payments.csv", csv.as_bytes(), &Options::new().policy(policy.clone()))?;
//! let engine = Engine::new(policy);
//! let mut allowed = Vec::new();
//! for input in reader {
//!     allowed.push(engine.attempt(input?)?.is_allowed());
//! }
//! assert_eq!(allowed, [true, false]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// From the file to the host: `bytes` makes UTF-8, `source` cuts that into lines (`buffer`) or JSON values (`items`),
// the parser of one format makes inputs of those, and `reader` hands them out.
mod buffer;
mod bytes;
mod error;
mod format;
mod items;
mod options;
mod reader;
mod sort;
mod source;
mod times;

// One module a kind of file. Each has its rows in `format::FORMATS`.
mod chat;
mod csv;
mod jsonl;

pub use buffer::MAX_LINE_BYTES;
pub use bytes::Encoding;
pub use error::Error;
pub use format::Format;
pub use options::{DateOrder, DecimalMark, Options, TimeUnit};
pub use reader::Reader;

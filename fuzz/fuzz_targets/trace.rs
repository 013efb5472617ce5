//! Any bytes are refused with a message, or give inputs that can be written out and read back.

#![no_main]

#[allow(dead_code, reason = "opening files and the progress bar are the command's")]
#[path = "../../host/src/bin/scruple/trace/mod.rs"]
mod trace;

use std::{io::Cursor, sync::LazyLock};

use scruple::{Input, Policy};
use trace::{Error, Flags, Trace};

static POLICY: LazyLock<Option<Policy>> =
    LazyLock::new(|| Policy::parse("action pay(id, amount). action get{path, head?}. event reply(id).").ok());

fn read(bytes: &[u8]) -> Result<(), Error> {
    let flags = Flags { sort: bytes.len() % 4 == 3, ..Flags::default() };
    let mut trace = Trace::new("trace", Cursor::new(bytes.to_vec()), &flags, POLICY.as_ref())?;
    while trace.read_more()? {
        while let Some(input) = trace.next_input()? {
            assert!(Input::from_json(&input.to_string()).is_ok(), "{input} cannot be read back");
        }
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Err(Error(message)) = read(bytes) {
        assert!(message.starts_with("trace:"), "no place in: {message}");
    }
});

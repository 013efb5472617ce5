//! Any bytes are refused with a message, or give inputs that can be written out and read back.

#![no_main]

use std::{io::Cursor, sync::LazyLock};

use scruple::formats::{Error, Options, Reader};
use scruple::{Input, Policy};

static POLICY: LazyLock<Option<Policy>> =
    LazyLock::new(|| Policy::parse("action pay(id, amount). action get{path, head?}. event reply(id).").ok());

fn read(bytes: &[u8]) -> Result<(), Error> {
    let options = Options::new().policy(POLICY.clone()).sort(bytes.len() % 4 == 3);
    for input in Reader::new("trace", Cursor::new(bytes.to_vec()), &options)? {
        let input = input?;
        assert!(Input::from_json(&input.to_string()).is_ok(), "{input} cannot be read back");
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Err(error) = read(bytes) {
        assert!(error.to_string().starts_with("trace:"), "no place in: {error}");
    }
});

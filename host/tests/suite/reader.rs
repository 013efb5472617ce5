//! `scruple::formats` as a host uses it. What each format becomes is tested through the command, in `formats`.

use std::io::{self, Cursor, Read};
use std::thread;

use scruple::formats::{Format, Options, Reader};

use crate::support::root;

/// Gives one byte at a time, as a slow pipe might.
struct Trickle(Cursor<Vec<u8>>);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.by_ref().take(1).read(buffer)
    }
}

/// Each input with its line and message.
fn read_all(source: impl Read + Send + 'static, options: &Options) -> Vec<(String, Option<u64>, Option<u64>)> {
    let mut reader = Reader::new("trace", source, options).unwrap();
    let mut inputs = Vec::new();
    while let Some(input) = reader.next().transpose().unwrap() {
        inputs.push((input.to_string(), input.given_line(), reader.message()));
    }
    inputs
}

#[test]
fn every_format_reads_the_same_named_or_recognised_and_however_it_arrives() {
    let samples = [("jsonl", "log.jsonl"), ("chat", "openai.json"), ("csv", "log.csv")];
    for format in Format::all() {
        let (_, file) = samples.iter().find(|(name, _)| *name == format.name()).expect("a sample of each format");
        let sample = Cursor::new(std::fs::read(root().join("tests/formats").join(file)).unwrap());
        let whole = read_all(sample.clone(), &Options::new().format(format));
        assert!(!whole.is_empty() && whole.iter().all(|(_, line, _)| line.is_some()), "{file}: {whole:?}");
        assert_eq!(read_all(sample.clone(), &Options::new()), whole, "{file}");
        assert_eq!(read_all(Trickle(sample), &Options::new()), whole, "{file}");
    }
}

#[test]
fn iteration_stops_at_the_first_error_which_has_its_place() {
    let trace = "{\"event\": \"a\"}\n{\"event\": \n{\"event\": \"b\"}\n";
    let mut reader = Reader::new("log", trace.as_bytes(), &Options::new()).unwrap();
    assert!(reader.next().unwrap().is_ok());
    assert_eq!(reader.error("no use").to_string(), "log:1: no use");
    assert!(reader.next().unwrap().unwrap_err().to_string().starts_with("log:2: "));
    assert!(reader.next().is_none());
}

#[test]
fn a_reader_can_move_to_another_thread() {
    let reader = Reader::new("log", "login,ann\nlogout,ann\n".as_bytes(), &Options::new()).unwrap();
    assert_eq!(thread::spawn(|| reader.map(Result::unwrap).count()).join().unwrap(), 2);
}

//! Turns a file as it was saved into UTF-8: unpacks gzip, and follows a byte-order mark or `--encoding`.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::{cell::Cell, rc::Rc};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;

/// Up to this size, gzip may unpack at any ratio.
const FREE_MIB: u64 = 32;
const MAX_RATIO: u64 = 200;
/// Gzip that takes this much more than it gives is all padding.
const MAX_PADDING_BYTES: u64 = 1 << 20;
const CHUNK_BYTES: usize = 64 << 10;
/// No UTF-8 has this byte. It stands for what cannot be decoded, so that the fault is reported with its line.
const UNDECODABLE: u8 = 0xff;

pub type Source = Box<dyn Read>;

pub fn utf8(source: Source, given: Option<&'static Encoding>) -> io::Result<Source> {
    let (mut start, mut source) = peek(source)?;
    if start.starts_with(b"\x1f\x8b") {
        let sizes = Rc::<Sizes>::default();
        (start, source) = peek(Box::new(Unpacked(MultiGzDecoder::new(Packed(source, sizes.clone())), sizes)))?;
    }
    let refused = |what: &str, hint: &str| Err(io::Error::other(format!("it is {what}; {hint}")));
    let encoding = match start[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => return refused("UTF-32", "save it as UTF-8"),
        [b'P', b'K', 3, 4] | [0xd0, 0xcf, 0x11, 0xe0] => return refused("a workbook or archive", "save it as CSV"),
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd] | [0xfd, b'7', b'z', b'X'] => {
            return refused("packed with more than one gzip, or with something else", "unpack it first");
        }
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let encoding = Encoding::for_bom(&start).map(|(marked, _)| marked).or(given).unwrap_or(encoding);
    if encoding == UTF_8 {
        return Ok(source);
    }
    let source = BufReader::with_capacity(CHUNK_BYTES, source);
    let decoder = encoding.new_decoder_with_bom_removal();
    Ok(Box::new(Decoded { source, decoder: Some(decoder), ready: Cursor::default() }))
}

/// The first bytes, and the source with them put back.
fn peek(mut source: Source) -> io::Result<(Vec<u8>, Source)> {
    let mut start = Vec::new();
    source.by_ref().take(4).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

#[derive(Default)]
struct Sizes {
    packed: Cell<u64>,
    unpacked: Cell<u64>,
}

struct Packed(Source, Rc<Sizes>);

impl Read for Packed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        let sizes = &self.1;
        sizes.packed.set(sizes.packed.get() + count as u64);
        if sizes.packed.get() > sizes.unpacked.get() * 32 + MAX_PADDING_BYTES {
            return Err(io::Error::other("it goes on without unpacking to anything"));
        }
        Ok(count)
    }
}

struct Unpacked(MultiGzDecoder<Packed>, Rc<Sizes>);

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let damaged = |error: io::Error| io::Error::new(error.kind(), format!("the gzip is damaged: {error}"));
        let count = self.0.read(buffer).map_err(damaged)?;
        let sizes = &self.1;
        sizes.unpacked.set(sizes.unpacked.get() + count as u64);
        if sizes.unpacked.get() > (sizes.packed.get() * MAX_RATIO).max(FREE_MIB << 20) {
            return Err(io::Error::other(format!(
                "the gzip unpacks to over {MAX_RATIO} times its size; if you trust it, unpack it first"
            )));
        }
        Ok(count)
    }
}

struct Decoded {
    source: BufReader<Source>,
    /// Gone at the end of the source, or at a fault.
    decoder: Option<Decoder>,
    ready: Cursor<Vec<u8>>,
}

impl Read for Decoded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.ready.read(buffer)?;
            let Some(decoder) = self.decoder.as_mut().filter(|_| count == 0 && !buffer.is_empty()) else {
                return Ok(count);
            };
            let bytes = self.source.fill_buf()?;
            let is_last = bytes.is_empty();
            let mut text = vec![0; bytes.len() * 3 + 16];
            let (result, read, written) = decoder.decode_to_utf8_without_replacement(bytes, &mut text, is_last);
            self.source.consume(read);
            text.truncate(written);
            let is_malformed = matches!(result, DecoderResult::Malformed(..));
            text.extend(is_malformed.then_some(UNDECODABLE));
            if is_last || is_malformed {
                self.decoder = None;
            }
            self.ready = Cursor::new(text);
        }
    }
}

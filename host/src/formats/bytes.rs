//! Turns a file as it was saved into UTF-8: unpacks gzip, and follows a byte-order mark or the given encoding.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;

/// Up to this size, gzip may unpack at any ratio.
const FREE_MIB: u64 = 32;
const MAX_RATIO: u64 = 200;
/// How far gzip may read beyond what its output accounts for. Endless empty blocks would otherwise never return.
const MAX_PADDING_BYTES: u64 = 1 << 20;
const CHUNK_BYTES: usize = 64 << 10;
/// No UTF-8 has this byte. It stands for what cannot be decoded, so that the error is reported with its line.
const UNDECODABLE: u8 = 0xff;

pub(super) type Bytes = Box<dyn Read + Send>;

/// A character encoding, for a file that does not show its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl Encoding {
    /// The encoding with this label in the WHATWG Encoding Standard, such as `windows-1252` or `shift_jis`.
    pub fn named(label: &str) -> Option<Encoding> {
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).map(Encoding)
    }
}

/// The text of `source`. Whether it is valid UTF-8 is checked later, line by line.
pub(super) fn utf8(source: Bytes, given: Option<Encoding>) -> io::Result<Bytes> {
    let (mut start, mut source) = peek(source)?;
    if start.starts_with(b"\x1f\x8b") {
        let packed = Packed { source, packed_bytes: 0, unpacked_bytes: 0 };
        (start, source) = peek(Box::new(Unpacked(MultiGzDecoder::new(packed))))?;
    }
    let refused = |what: &str, hint: &str| Err(io::Error::other(format!("it is {what}; {hint}")));
    let guessed = match start[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => return refused("UTF-32", "save it as UTF-8"),
        [b'P', b'K', 3, 4] | [0xd0, 0xcf, 0x11, 0xe0] => return refused("a workbook or archive", "save it as CSV"),
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd] | [0xfd, b'7', b'z', b'X'] => {
            return refused("packed with more than one gzip, or with something else", "unpack it first");
        }
        // A trace starts with ASCII, of which UTF-16 makes one byte zero.
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let marked = encoding_rs::Encoding::for_bom(&start).map(|(marked, _)| marked);
    let encoding = marked.or(given.map(|given| given.0)).unwrap_or(guessed);
    if encoding == UTF_8 {
        return Ok(source);
    }
    let source = BufReader::with_capacity(CHUNK_BYTES, source);
    let decoder = encoding.new_decoder_with_bom_removal();
    Ok(Box::new(Decoded { source, decoder: Some(decoder), ready: Cursor::default() }))
}

/// The first bytes, and the source with them put back.
fn peek(mut source: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let mut start = Vec::new();
    source.by_ref().take(4).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

/// What goes into gzip, with the counts that bound what it may cost.
struct Packed {
    source: Bytes,
    packed_bytes: u64,
    unpacked_bytes: u64,
}

impl Read for Packed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.packed_bytes += count as u64;
        if self.packed_bytes > self.unpacked_bytes * 32 + MAX_PADDING_BYTES {
            return Err(io::Error::other("it goes on without unpacking to anything"));
        }
        Ok(count)
    }
}

/// What comes out of gzip.
struct Unpacked(MultiGzDecoder<Packed>);

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let damaged = |error: io::Error| io::Error::new(error.kind(), format!("the gzip is damaged: {error}"));
        let count = self.0.read(buffer).map_err(damaged)?;
        let counts = self.0.get_mut();
        counts.unpacked_bytes += count as u64;
        if counts.unpacked_bytes > (counts.packed_bytes * MAX_RATIO).max(FREE_MIB << 20) {
            return Err(io::Error::other(format!(
                "the gzip unpacks to over {MAX_RATIO} times its size; if you trust it, unpack it first"
            )));
        }
        Ok(count)
    }
}

/// Text in another encoding, as UTF-8.
struct Decoded {
    source: BufReader<Bytes>,
    /// Gone at the end of the source, or at bytes that cannot be decoded.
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
            if is_malformed {
                text.push(UNDECODABLE);
            }
            if is_last || is_malformed {
                self.decoder = None;
            }
            self.ready = Cursor::new(text);
        }
    }
}

//! What the commands add to [`scruple::formats`]: flags, `-` for standard input, and a progress bar.

mod flags;
mod playback;

use std::io::{self, IsTerminal, Read};
use std::{fs::File, path::Path};

use indicatif::{ProgressBar, ProgressStyle};
use scruple::Policy;
use scruple::formats::Reader;

pub use self::flags::{Flags, one_of};
pub use self::playback::Playback;
use crate::Failure;

/// From this size, a file gets a progress bar.
const LONG_FILE_BYTES: u64 = 4 << 20;

/// Opens a file, or standard input for `-`.
///
/// The bar is hidden unless a long file is read on a terminal. To print before the trace has ended, suspend it.
pub fn open(path: &Path, flags: &Flags, policy: Option<&Policy>) -> Result<(Reader, ProgressBar), Failure> {
    let options = flags.options().policy(policy.cloned());
    if path == Path::new("-") {
        return Ok((Reader::new("<stdin>", io::stdin(), &options)?, ProgressBar::hidden()));
    }
    let name = path.display().to_string();
    let file =
        File::open(path).map_err(|error| Failure::Unusable(format!("{name}: cannot read the trace: {error}")))?;
    let size = file.metadata().map_or(0, |metadata| metadata.len());
    if size < LONG_FILE_BYTES || !io::stderr().is_terminal() {
        return Ok((Reader::new(&name, file, &options)?, ProgressBar::hidden()));
    }
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%, {eta} left");
    let bar = ProgressBar::new(size).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    Ok((Reader::new(&name, WithBar { file, bar: bar.clone() }, &options)?, bar))
}

/// A file that moves a bar as it is read, and clears it at its end.
struct WithBar {
    file: File,
    bar: ProgressBar,
}

impl Read for WithBar {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        if count == 0 && !buffer.is_empty() {
            self.bar.finish_and_clear();
        } else {
            self.bar.inc(count as u64);
        }
        Ok(count)
    }
}

//! Reads files that may be anything.

use std::io::{self, Read};
use std::{path::Path, sync::Arc};

/// Of a file that is longer than `most`, it reads a byte more than that.
pub(crate) fn read_at_most(path: &Path, most: usize) -> io::Result<Arc<Vec<u8>>> {
    // Opening a pipe would wait for ever.
    let metadata = path.metadata()?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut bytes = Vec::with_capacity(metadata.len().min(most as u64) as usize);
    std::fs::File::open(path)?.take(most as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes.into())
}

//! The standard plugins, which the binary carries. Each goes by a path such as `builtin:shell`, and is loaded like a file.
//!
//! `tools/build-plugins` makes them from `policies/standard`.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

const PREFIX: &str = "builtin:";

static COMPONENTS: [(&str, &[u8]); 3] = [
    ("secrets", include_bytes!("../../standard/secrets.wasm")),
    ("shell", include_bytes!("../../standard/shell.wasm")),
    ("sql", include_bytes!("../../standard/sql.wasm")),
];

pub(crate) fn names() -> [&'static str; 3] {
    COMPONENTS.map(|(name, _)| name)
}

pub(crate) fn path(name: &str) -> Option<PathBuf> {
    names().contains(&name).then(|| format!("{PREFIX}{name}").into())
}

fn component(path: &Path) -> Option<(&'static str, &'static [u8])> {
    let wanted = path.to_str()?.strip_prefix(PREFIX)?;
    COMPONENTS.into_iter().find(|(name, _)| *name == wanted)
}

/// The standard plugin that a path stands for.
pub(crate) fn name_of(path: &Path) -> Option<&'static str> {
    component(path).map(|(name, _)| name)
}

/// The bytes of a standard plugin, or else of a file.
pub(crate) fn read(path: &Path, most: usize) -> io::Result<Arc<Vec<u8>>> {
    component(path).map_or_else(|| crate::file::read_at_most(path, most), |(_, bytes)| Ok(Arc::new(bytes.to_vec())))
}

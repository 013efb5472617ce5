//! The host's choices about reloading.

use std::{fmt, path::PathBuf};

use super::Notice;
use crate::engine::{Engine, Reload};

pub(super) type AfterReload = Box<dyn Fn(&Engine, &Notice) + Send + Sync>;

/// Where the policy's files are, and when they are loaded.
#[derive(Debug)]
pub(super) enum Files {
    Watched(PathBuf),
    OnRequest(PathBuf),
}

/// How a [`Live`](crate::Live) reloads its policy.
#[derive(Default)]
pub struct LiveOptions {
    pub(super) files: Option<Files>,
    pub(super) opening_reload: Option<Reload>,
    pub(super) after_reload: Option<AfterReload>,
}

impl LiveOptions {
    /// The default: never reload.
    pub fn new() -> LiveOptions {
        LiveOptions::default()
    }

    /// Reloads the policy at `path` whenever its files have changed and settled, and at each
    /// [`Live::reload`](crate::Live::reload).
    #[must_use]
    pub fn watch(self, path: impl Into<PathBuf>) -> LiveOptions {
        LiveOptions { files: Some(Files::Watched(path.into())), ..self }
    }

    /// In place of [`watch`](LiveOptions::watch): reloads the policy at `path` only at
    /// [`Live::reload`](crate::Live::reload).
    #[must_use]
    pub fn on_request(self, path: impl Into<PathBuf>) -> LiveOptions {
        LiveOptions { files: Some(Files::OnRequest(path.into())), ..self }
    }

    /// The reload that opening a state file made, if it made one. It is then the sink's first notice, and the
    /// [last reload](crate::Live::last_reload) until there is another.
    #[must_use]
    pub fn opening_reload(self, reload: Option<Reload>) -> LiveOptions {
        LiveOptions { opening_reload: reload, ..self }
    }

    /// Calls `report` after each load of the files, with the notice that the sink has had. Inputs go on meanwhile, so
    /// this is the place for slow work such as printing diagnostics. It must not call
    /// [`Live::reload`](crate::Live::reload).
    #[must_use]
    pub fn after_reload(self, report: impl Fn(&Engine, &Notice) + Send + Sync + 'static) -> LiveOptions {
        LiveOptions { after_reload: Some(Box::new(report)), ..self }
    }
}

impl fmt::Debug for LiveOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LiveOptions").field("files", &self.files).finish_non_exhaustive()
    }
}

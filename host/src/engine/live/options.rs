//! The host's choices about reloading and warnings.

use std::{fmt, path::PathBuf};

use super::Notice;
use crate::engine::{Engine, Reload};
use crate::lang::Diagnostic;

pub(super) type AfterReload = Box<dyn Fn(&Engine, &Notice) + Send + Sync>;
pub(super) type OnWarning = Box<dyn FnMut(&Diagnostic) + Send + Sync>;

/// Where the policy's files are, and when they are loaded.
#[derive(Debug)]
pub(super) enum Files {
    Watched(PathBuf),
    OnRequest(PathBuf),
}

/// How a [`Live`](crate::Live) reloads its policy, and who hears of mistakes in it.
#[derive(Default)]
pub struct LiveOptions {
    pub(super) files: Option<Files>,
    pub(super) opening_reload: Option<Reload>,
    pub(super) after_reload: Option<AfterReload>,
    pub(super) on_warning: Option<OnWarning>,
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

    /// Calls `report` once for each of the [engine's warnings](Engine::warnings): soon after the inputs have made it
    /// clear, or else at [`Live::stop`](crate::Live::stop). A reload starts afresh. It must not call the `Live`.
    #[must_use]
    pub fn on_warning(self, report: impl Fn(&Diagnostic) + Send + Sync + 'static) -> LiveOptions {
        LiveOptions { on_warning: Some(Box::new(report)), ..self }
    }
}

impl fmt::Debug for LiveOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LiveOptions").field("files", &self.files).finish_non_exhaustive()
    }
}

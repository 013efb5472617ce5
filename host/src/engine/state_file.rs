//! A state file from the outside, with no engine running on it here.

use std::path::{Path, PathBuf};

use super::preview::{Preview, Previewer};
use super::recovery::load_stored_policy;
use super::{Engine, Options};
use crate::error::StateError;
use crate::monitor::Agent;
use crate::policy::Policy;
use crate::store::Store;

/// A state file, to be looked at. An engine may be running on it meanwhile.
#[derive(Debug)]
pub struct StateFile {
    path: PathBuf,
}

impl StateFile {
    /// Opens a file that exists.
    ///
    /// # Errors
    ///
    /// If the file is missing, is not a state file or is of a newer format.
    pub fn open(path: impl AsRef<Path>) -> Result<StateFile, StateError> {
        let path = path.as_ref();
        Store::open_to_read(path)?;
        Ok(StateFile { path: path.into() })
    }

    /// What a reload to `policy` would do. It is tried on a copy of each agent, so the file stays as it is and no action
    /// is owed.
    ///
    /// # Errors
    ///
    /// If the file is damaged. A reload that would be refused is no error: see [`Preview::refusals`].
    pub fn preview(&self, policy: &Policy) -> Result<Preview, StateError> {
        let mut previewer = Previewer::new(policy);
        let in_force = self.read_agents(|agent, under| previewer.add(agent, under));
        Ok(previewer.finish(in_force.map_err(|error| error.in_file(&self.path))?.as_ref()))
    }

    /// Visits each agent with the policy that it is under, and gives the policy in force if there is one yet.
    fn read_agents(&self, visit: impl FnMut(Agent, &Policy)) -> Result<Option<Policy>, StateError> {
        let store = Store::open_to_read(&self.path)?;
        let Some(in_force) = store.policy(None)?.map(load_stored_policy).transpose()? else { return Ok(None) };
        Engine::build(in_force.clone(), Options::new(), Some(store)).0.read_each(visit)?;
        Ok(Some(in_force))
    }
}

//! The one interface through which rules reach plugins, and plugins reach an agent.

use std::ops::ControlFlow;

use crate::value::{Text, Time, Tuple, Value};

/// One call of a plugin's function.
#[derive(Clone, Copy)]
pub(crate) struct PluginCall<'a> {
    /// A position in the list of plugins that the rules were checked against.
    pub plugin: usize,
    /// A position in that plugin's variants, where 0 is the plugin as the manifest's `path` gives it.
    pub variant: usize,
    /// A position in that plugin's functions.
    pub function: usize,
    pub args: &'a [Value],
    pub agent: &'a dyn AgentView,
}

/// Calls plugins. An error is one lower-case line that names the plugin and the function.
///
/// Each call adds the fuel that it burned to `fuel`, also when it fails. Results have the number of values that the
/// function's signature declares, and every value passes [`Value::measure`].
pub(crate) trait Plugins: Send + Sync {
    fn holds(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Verdict, String>;
    fn evaluate(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<Tuple>, String>;
    /// The monitor checks the effects against the plugin's grants and the declarations, and applies all or none.
    fn repair(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<PluginEffect>, String>;
}

#[derive(Debug, PartialEq)]
pub(crate) struct Verdict {
    pub holds: bool,
    pub reason: Option<String>,
}

/// A name with arguments, of which `None` matches anything.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PluginPattern {
    pub name: Text,
    pub args: Vec<Option<Value>>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum PluginEffect {
    Act(Text, Tuple),
    Assert(Text, Tuple),
    Retract(PluginPattern),
    Block { actions: PluginPattern, nanos: Option<i64> },
}

/// Takes one row, and says whether it wants more.
pub(crate) type RowVisitor<'a> = &'a mut dyn FnMut(&[Value], Time) -> ControlFlow<()>;

/// What the called plugin may read of the agent. A name that it was not granted is an error.
///
/// Reads return the number of rows that they looked at, for the caller to charge.
pub(crate) trait AgentView {
    /// The agent's name and clock, by which a failing plugin is backed off. `None` if it is not a real agent.
    fn identity(&self) -> Option<(&Text, Time)> {
        None
    }
    /// Asked now and then during a long call. An error says that the step is out of time, and must end the call.
    fn check_time(&self) -> Result<(), String> {
        Ok(())
    }
    /// Visits the matching facts. Their time is the agent's clock.
    fn facts(&self, matching: &PluginPattern, visit: RowVisitor<'_>) -> Result<u64, String>;
    /// Visits the matching occurrences, newest first.
    fn past(&self, matching: &PluginPattern, visit: RowVisitor<'_>) -> Result<u64, String>;
}

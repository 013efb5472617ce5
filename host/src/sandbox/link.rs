//! Gives a component its imports. Toolchains add imports that a plugin never calls, so one that the sandbox does not
//! offer becomes a function that traps.

use wasmtime::{
    Engine, Result,
    component::{Component, InstancePre, LinkerInstance, ResourceType, types::ComponentItem},
    format_err,
};

use super::{imports, instance::State};

pub(super) fn link(engine: &Engine, component: &Component) -> Result<InstancePre<State>> {
    let mut linker = imports::linker(engine)?;
    let component_type = component.component_type();
    #[cfg(feature = "wasi")]
    if component_type.imports(engine).any(|(name, _)| super::wasi::offers(name)) {
        super::wasi::link(&mut linker)?;
    }
    // Wasmtime's own stubs would hide an offered interface from a component that names an older version of it.
    let mut stubs = Stubs { engine, resources: Vec::new() };
    for (name, import) in component_type.imports(engine) {
        if is_offered(name) {
            stubs.note_resources(&import.ty);
        } else {
            stubs.define(&mut linker.root(), name, name, &import.ty)?;
        }
    }
    linker.instantiate_pre(component)
}

fn is_offered(import: &str) -> bool {
    #[cfg(feature = "wasi")]
    if super::wasi::offers(import) {
        return true;
    }
    // Another version of our own interface is refused at load.
    import.starts_with("scruple:plugin/")
}

struct Stubs<'a> {
    engine: &'a Engine,
    /// Those that an earlier import brought. A later one that names them must not define them again.
    resources: Vec<ResourceType>,
}

impl Stubs<'_> {
    fn note_resources(&mut self, item: &ComponentItem) {
        if let ComponentItem::ComponentInstance(instance) = item {
            self.resources.extend(instance.exports(self.engine).filter_map(|(_, export)| match export.ty {
                ComponentItem::Resource(resource) => Some(resource),
                _ => None,
            }));
        }
    }

    fn define(
        &mut self,
        to: &mut LinkerInstance<'_, State>,
        name: &str,
        path: &str,
        item: &ComponentItem,
    ) -> Result<()> {
        match item {
            ComponentItem::ComponentFunc(_) => {
                let path = path.to_owned();
                to.func_new(name, move |_, _, _, _| {
                    Err(format_err!("it called `{path}`, which the sandbox does not offer"))
                })
            }
            ComponentItem::ComponentInstance(instance) => {
                let mut to = to.instance(name)?;
                let mut exports = instance.exports(self.engine);
                exports.try_for_each(|(name, export)| self.define(&mut to, name, &format!("{path}#{name}"), &export.ty))
            }
            ComponentItem::Resource(resource) if !self.resources.contains(resource) => {
                self.resources.push(*resource);
                to.resource(name, ResourceType::host::<()>(), |_, _| Ok(()))
            }
            _ => Ok(()),
        }
    }
}

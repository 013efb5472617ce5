//! Wraps a core module as a component, so that rebuilding the committed plugins needs no tool but cargo.

use std::{env, fs};

use anyhow::{Context, Result, bail};
use wit_component::ComponentEncoder;

fn main() -> Result<()> {
    let [_, input, output] = &env::args().collect::<Vec<_>>()[..] else {
        bail!("usage: componentize MODULE.wasm COMPONENT.wasm");
    };
    let module = fs::read(input).with_context(|| format!("cannot read {input}"))?;
    let component = ComponentEncoder::default().validate(true).module(&module)?.encode()?;
    fs::write(output, component).with_context(|| format!("cannot write {output}"))
}

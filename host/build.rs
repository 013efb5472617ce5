//! Finds the guest SDK, which `scruple plugin new` writes into each project.
//!
//! A clone has it beside this crate. A package cannot reach outside itself, so `cargo package` copies it in through the
//! symbolic links in `templates/sdk`. Nothing else follows those, so a clone builds where links are not available.

use std::path::Path;

fn main() {
    let is_clone = Path::new("../guest-sdk/c/scruple.h").is_file();
    let folder = if is_clone { "../guest-sdk" } else { "templates/sdk" };
    println!("cargo::rustc-env=SCRUPLE_GUEST_SDK={folder}");
    println!("cargo::rerun-if-changed=build.rs");
}

//! Puts the data, the style and the script in one page, which may load nothing and run nothing else.

use base64::{Engine as _, engine::general_purpose::STANDARD};
use sha2::{Digest, Sha256};

pub fn page(data: &serde_json::Value) -> String {
    // A browser hashes them with plain line ends, whatever the checkout has.
    let style = include_str!("page.css").replace("\r\n", "\n");
    let script = include_str!("page.js").replace("\r\n", "\n");
    let style_hash = STANDARD.encode(Sha256::digest(&style));
    let script_hash = STANDARD.encode(Sha256::digest(&script));
    let csp = format!(
        "default-src 'none'; style-src 'sha256-{style_hash}'; script-src 'sha256-{script_hash}'; \
         base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    );
    // With no `<`, the data cannot end its element. It goes in last, so that no marker is found inside it.
    (include_str!("page.html").replace("@CSP@", &csp).replace("@STYLE@", &style).replace("@SCRIPT@", &script))
        .replace("@DATA@", &data.to_string().replace('<', "\\u003c"))
}

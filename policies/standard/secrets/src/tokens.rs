//! Keys and tokens that are known by how they start, or by the label before them.

use crate::{Secret, run};

/// Whether a byte can be part of a token.
type Alphabet = fn(u8) -> bool;

const PLAIN: Alphabet = |byte| byte.is_ascii_alphanumeric();
const HEX: Alphabet = |byte| byte.is_ascii_hexdigit();
const CAPITALS: Alphabet = |byte| byte.is_ascii_uppercase() || byte.is_ascii_digit();
const DASHED: Alphabet = |byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
const DOTTED: Alphabet = |byte| DASHED(byte) || byte == b'.';
const BASE64: Alphabet = |byte| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/' | b'=');
const ANY: Alphabet = |byte| DOTTED(byte) || BASE64(byte) || byte == b'~';
const MORE: usize = usize::MAX;

/// A kind, its prefixes, and the alphabet and the least and greatest length of what follows. The first to fit counts.
const PREFIXED: &[(&str, &[&str], Alphabet, usize, usize)] = &[
    ("aws_key", &["AKIA", "ASIA", "ABIA", "ACCA"], CAPITALS, 16, 16),
    ("github_token", &["ghp_", "gho_", "ghu_", "ghs_", "ghr_"], PLAIN, 30, MORE),
    ("github_token", &["github_pat_"], DASHED, 30, MORE),
    ("gitlab_token", &["glpat-", "gldt-", "glrt-", "glptt-"], DOTTED, 20, MORE),
    ("slack_token", &["xoxb-", "xoxp-", "xoxa-", "xoxr-", "xoxs-", "xoxc-", "xoxe-", "xapp-"], DASHED, 20, MORE),
    ("slack_webhook", &["hooks.slack.com/services/", "hooks.slack.com/workflows/"], BASE64, 30, MORE),
    ("discord_webhook", &["discord.com/api/webhooks/", "discordapp.com/api/webhooks/"], ANY, 60, MORE),
    ("stripe_key", &["sk_live_", "sk_test_", "rk_live_", "rk_test_", "whsec_"], PLAIN, 16, MORE),
    ("anthropic_key", &["sk-ant-"], DASHED, 20, MORE),
    ("openrouter_key", &["sk-or-v1-"], PLAIN, 32, MORE),
    ("openai_key", &["sk-proj-", "sk-svcacct-", "sk-admin-"], DASHED, 20, MORE),
    ("openai_key", &["sk-"], PLAIN, 20, MORE),
    ("groq_key", &["gsk_"], PLAIN, 48, MORE),
    ("google_key", &["AIza"], DASHED, 35, 39),
    ("google_key", &["GOCSPX-"], DASHED, 24, MORE),
    ("google_key", &["ya29."], DOTTED, 30, MORE),
    ("huggingface_token", &["hf_"], PLAIN, 30, MORE),
    ("npm_token", &["npm_"], PLAIN, 36, MORE),
    ("pypi_token", &["pypi-AgE"], DASHED, 40, MORE),
    ("docker_token", &["dckr_pat_"], DASHED, 20, MORE),
    ("sendgrid_key", &["SG."], DOTTED, 60, 72),
    ("twilio_key", &["SK"], HEX, 32, 32),
    ("digitalocean_token", &["dop_v1_", "doo_v1_", "dor_v1_"], HEX, 64, 64),
    ("shopify_token", &["shpat_", "shpca_", "shppa_", "shpss_"], HEX, 32, 32),
    ("databricks_token", &["dapi"], HEX, 32, 32),
    ("atlassian_token", &["ATATT3"], ANY, 60, MORE),
    ("linear_key", &["lin_api_"], PLAIN, 40, MORE),
    ("vault_token", &["hvs.", "hvb."], DASHED, 24, MORE),
    ("private_key", &["AGE-SECRET-KEY-1"], CAPITALS, 58, 58),
];

/// A kind, its labels in lower case, and the alphabet and least length of the value.
const LABELLED: &[(&str, &[&str], Alphabet, usize)] = &[
    ("aws_secret", &["secret_access_key", "secretaccesskey", "aws_secret_key", "awssecretaccesskey"], BASE64, 40),
    ("aws_secret", &["aws_session_token", "sessiontoken"], BASE64, 100),
    ("azure_key", &["accountkey", "sharedaccesskey"], BASE64, 43),
    ("bearer_token", &["bearer"], ANY, 20),
    ("basic_auth", &["authorization"], BASE64, 8),
];

/// For each first byte, the second bytes that follow it in some prefix or label. Most words are dismissed by this.
static STARTS: [u128; 128] = {
    let mut starts = [0; 128];
    let mut row = 0;
    while row < PREFIXED.len() + LABELLED.len() {
        let is_label = row >= PREFIXED.len();
        let texts = if is_label { LABELLED[row - PREFIXED.len()].1 } else { PREFIXED[row].1 };
        let mut index = 0;
        while index < texts.len() {
            let text = texts[index].as_bytes();
            starts[text[0] as usize] |= 1 << text[1];
            if is_label {
                starts[text[0].to_ascii_uppercase() as usize] |= 1 << text[1] | 1 << text[1].to_ascii_uppercase();
            }
            index += 1;
        }
        row += 1;
    }
    starts
};

/// The token that starts with the word at `at`, or that this word labels.
pub fn token(bytes: &[u8], at: usize) -> Option<Secret> {
    match bytes[at..] {
        [b'e', b'y', b'J', ..] => web_token(bytes, at),
        [b'p' | b'P', ..] if at > 0 && matches!(bytes[at - 1], b'?' | b'&') => query_password(bytes, at),
        [first @ 0..128, second @ 0..128, ..] if STARTS[usize::from(first)] >> second & 1 == 1 => {
            prefixed(bytes, at).or_else(|| labelled(bytes, at))
        }
        _ => None,
    }
}

fn prefixed(bytes: &[u8], at: usize) -> Option<Secret> {
    PREFIXED.iter().find_map(|&(kind, prefixes, alphabet, least, most)| {
        let is_here = |prefix: &&&str| prefix.as_bytes()[0] == bytes[at] && bytes[at..].starts_with(prefix.as_bytes());
        let start = at + prefixes.iter().find(is_here)?.len();
        let body = &bytes[start..bytes.len().min(start.saturating_add(most).saturating_add(1))];
        let length = without_full_stop(&body[..run(body, alphabet)]);
        let is_whole = most == MORE || !bytes.get(start + length).is_some_and(u8::is_ascii_alphanumeric);
        (is_whole && (least..=most).contains(&length)).then_some((kind, at..start + length))
    })
}

fn without_full_stop(token: &[u8]) -> usize {
    token.len() - usize::from(token.ends_with(b"."))
}

fn starts_with_label(bytes: &[u8], label: &str) -> bool {
    bytes.get(..label.len()).is_some_and(|start| start.eq_ignore_ascii_case(label.as_bytes()))
}

/// Whether a field's name ends in a label.
pub fn is_label(name: &str) -> bool {
    let ends_with = |label: &&str| starts_with_label(&name.as_bytes()[name.len().saturating_sub(label.len())..], label);
    LABELLED.iter().any(|(_, labels, ..)| labels.iter().any(ends_with))
}

fn labelled(bytes: &[u8], at: usize) -> Option<Secret> {
    LABELLED.iter().find_map(|&(kind, labels, alphabet, least)| {
        let after = at + labels.iter().find(|label| starts_with_label(&bytes[at..], label))?.len();
        let mut start = after + run(&bytes[after..], |byte| b" \t\"'\\:=>".contains(&byte));
        if kind == "basic_auth" {
            start = starts_with_label(&bytes[start..], "basic ").then_some(start + "basic ".len())?;
        }
        let value = &bytes[start..start + run(&bytes[start..], alphabet)];
        let is_likely = match kind {
            // Not a word or the name of a variable, as in "Bearer YOUR_ACCESS_TOKEN_HERE". A token of a known kind is that.
            "bearer_token" => {
                value.iter().any(u8::is_ascii_digit)
                    && prefixed(bytes, start).or_else(|| web_token(bytes, start)).is_none()
            }
            "basic_auth" => value.len().is_multiple_of(4) && !value.iter().all(u8::is_ascii_lowercase),
            _ => true,
        };
        (start > after && value.len() >= least && is_likely).then(|| (kind, start..start + without_full_stop(value)))
    })
}

/// A JSON Web Token: two objects and a signature, in base 64.
fn web_token(bytes: &[u8], at: usize) -> Option<Secret> {
    const MAX_HEADER_BYTES: usize = 8192;
    let header = run(&bytes[at..bytes.len().min(at + MAX_HEADER_BYTES)], DASHED);
    if header < 10 || !bytes[at..].starts_with(b"eyJ") || !bytes[at + header..].starts_with(b".ey") {
        return None;
    }
    let claims_end = at + header + 1 + run(&bytes[at + header + 1..], DASHED);
    let signature = bytes[claims_end..].strip_prefix(b".")?;
    Some(("jwt", at..claims_end + 1 + run(signature, DASHED)))
}

fn query_password(bytes: &[u8], at: usize) -> Option<Secret> {
    let start =
        at + ["password=", "passwd=", "pwd="].iter().find(|label| starts_with_label(&bytes[at..], label))?.len();
    let value = &bytes[start..start + run(&bytes[start..], |byte| byte > b' ' && !b"&#\"'\\".contains(&byte))];
    crate::keys::is_password(value).then_some(("url_password", start..start + value.len()))
}

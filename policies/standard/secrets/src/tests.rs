//! Every secret here is fake, and is put together from pieces so that scanners of repositories pass it.

use serde_json::json;

use super::*;

fn fake(prefix: &str, length: usize) -> String {
    prefix.chars().chain("FAKE0".chars().cycle().take(length)).collect()
}

fn block(edge: &str, title: &str) -> String {
    format!("-----{edge} {title}-----")
}

/// Each kind, with what comes before the secret, the secret, and what comes after.
fn examples() -> Vec<(&'static str, &'static str, String, &'static str)> {
    let key = |title: &str, line_break: &str| {
        [block("BEGIN", title), fake("", 64), "AB==".into(), block("END", title)].join(line_break)
    };
    vec![
        ("aws_key", "id=", fake("AKIA", 16), "."),
        ("aws_secret", "AWS_SECRET_ACCESS_KEY = \"", fake("a/+", 37), "\""),
        ("azure_key", "AccountName=a;AccountKey=", fake("", 86) + "==", ";b"),
        ("github_token", "a\\n", fake("ghp_", 36), "\\n"),
        ("github_token", "?a%3D", fake("github_pat_", 82), ""),
        ("github_token", "Bearer ", fake("ghs_", 36), ""),
        ("gitlab_token", "", fake("glpat-", 20), "."),
        ("slack_token", "'", fake("xoxb-1-2-", 24), "'"),
        ("slack_webhook", "https://", fake("hooks.slack.com/services/T0/B0/", 24), " a"),
        ("stripe_key", "KEY_", fake("sk_live_", 24), ""),
        ("anthropic_key", "é", fake("sk-ant-api03-", 90), "é"),
        ("openai_key", "", fake("sk-", 48), ""),
        ("openai_key", "", fake("sk-proj-a_", 100), ""),
        ("google_key", "key=", fake("AIza", 35), "&a"),
        ("sendgrid_key", "", fake("SG.", 22) + &fake(".", 43), "."),
        ("twilio_key", "", format!("SK{}", "0f".repeat(16)), ""),
        ("jwt", "Bearer ", [fake("eyJ", 20), fake("eyJ", 30), fake("", 43)].join("."), "."),
        ("bearer_token", "Authorization: Bearer ", fake("", 30), "\n"),
        ("basic_auth", "\"Authorization\": \"Basic ", fake("", 14) + "==", "\""),
        ("private_key", "a\n", key("RSA PRIVATE KEY", "\n"), "\nb"),
        ("private_key", "\"", key("PRIVATE KEY", "\\n"), "\\n\""),
        ("private_key", "", key("PGP PRIVATE KEY BLOCK", "\r\n> "), ""),
        ("private_key", "", [block("BEGIN", "EC PRIVATE KEY"), fake("", 64), fake("", 9)].join("\n"), "\nand so on"),
        ("url_password", "postgres://ann:", "f@ke#1".into(), "@db:5432/a?b=c@d"),
        ("url_password", "redis://:", "fake".into(), "@db"),
        ("url_password", "jdbc:mysql://db/a?user=b&password=", "fake".into(), "&c=d"),
        ("card", "qty 2 ", "4111 1111 1111 1111".into(), " 12/27"),
        ("card", "1.50,", "5555555555554444".into(), "."),
        ("card", "card-", "3782-822463-10005".into(), ""),
        ("iban", "to ", "GB82 WEST 1234 5698 7654 32".into(), " BY NOON"),
        ("iban", "", "de89370400440532013000".into(), ","),
        ("iban", "", "BE68 5390 0754 7034".into(), " 1000"),
    ]
}

#[test]
fn each_kind_is_found_and_masked_whole() {
    for (kind, before, secret, after) in examples() {
        let text = format!("{before}{secret}{after}");
        assert_eq!(found(json!({"a": [1, {"b": text}]})), [kind], "{text}");
        assert_eq!(mask(text).unwrap(), format!("{before}[masked {kind}]{after}"));
    }
}

#[test]
fn the_user_of_a_url_is_searched_as_well_as_its_password() {
    let url = format!("https://{}:fake@example.com", fake("ghp_", 36));
    assert_eq!(mask(url).unwrap(), "https://[masked github_token]:[masked url_password]@example.com");
}

#[test]
fn names_of_fields_and_numbers_count() {
    assert_eq!(found(json!({fake("ghp_", 36): 4_111_111_111_111_111_u64})), ["card", "github_token"]);
    assert_eq!(found(json!({"SecretAccessKey": fake("", 40), "b": null})), ["aws_secret"]);
}

#[test]
fn what_only_resembles_a_secret_is_left() {
    for text in [
        "order 4111 1111 1111 1112, 1234567812345670, 4111 1111-1111 1111, 41111111111111111111",
        "0.4111111111111111 4111111111111111.5 a4111111111111111 12-4111-1111-1111-1111",
        "1768201200123 1768201200123456 20260112093000 2026-01-12T09:30:00Z 4006381333931",
        "41111111-1111-1111-1111-111111111111 da39a3ee5e6b4b0d3255bfef95601890afd80709",
        "GB82 WEST 1234 5698 7654 33, DE8937040044053201300, ZZ89370400440532013000",
        "sk-learn-is-a-library-for-python task-0123456789abcdefghijklmnop hf_hub_download npm_config_registry",
        "https://example.com:8080/a@b ssh://git@example.com:22/a http://[::1]:80 http://a:80?to=b@c mailto:a@b",
        "postgres://a:${PASSWORD}@b postgres://a:$PASS@b https://a:<password>@b https://a:****@b ?password=&a",
        "Bearer YOUR_ACCESS_TOKEN_GOES_HERE, the bearer of news, Authorization: Basic authentication",
        "ASIAN ASIAPACIFICHEADQUARTERS aws_secret_access_key = os.environ",
        &[block("BEGIN", "PUBLIC KEY"), fake("", 64), block("END", "PUBLIC KEY")].join("\n"),
        "",
    ] {
        assert_eq!(mask(text.into()).unwrap(), text);
        assert!(found(text.into()).is_empty(), "{text}");
    }
}

#[test]
fn masked_text_has_no_secret_however_they_were_cut_and_joined() {
    let texts: Vec<_> =
        examples().into_iter().map(|(_, before, secret, after)| format!("{before}{secret}{after}")).collect();
    for (index, first) in texts.iter().enumerate() {
        for (other, second) in texts.iter().enumerate() {
            for cut in [first.len(), first.floor_char_boundary((index + other * 7) % first.len())] {
                let masked = mask(format!("{}{second}", &first[..cut])).unwrap();
                assert!(found(masked.as_str().into()).is_empty(), "{masked}");
                assert_eq!(mask(masked.clone()).unwrap(), masked);
            }
        }
    }
}

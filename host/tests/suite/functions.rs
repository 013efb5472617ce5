//! The built-ins on inputs that are meant to slip past them, their limits, and exact decimals.
//!
//! The plain cases are the examples in each row of the table.

use scruple::{Engine, Input, Policy, Value};

use crate::support::folder;

/// Whether `condition` holds with `X` bound to `value`, or the `why` of its error.
fn holds(condition: &str, value: impl Into<Value>) -> Result<bool, String> {
    let rules = format!("action a(x). rule r deny a(X) if {condition} because \"holds\".");
    let engine = Engine::new(Policy::parse(&rules).unwrap_or_else(|error| panic!("{condition}: {error}")));
    match engine.attempt(Input::attempt("a", [value.into()])).unwrap().why() {
        None => Ok(false),
        Some("holds") => Ok(true),
        Some(why) => Err(why.to_owned()),
    }
}

/// Checks a condition on texts for which it holds, for which it does not, and for which it is an error.
#[track_caller]
fn sorts(condition: &str, yes: &[&str], no: &[&str], errors: &[&str]) {
    for (texts, expected) in [(yes, Some(true)), (no, Some(false)), (errors, None)] {
        for text in texts {
            let result = holds(condition, *text);
            assert_eq!(result.clone().ok(), expected, "`{condition}` on {text:?}: {result:?}");
        }
    }
}

fn refusal(rules: &str) -> String {
    Policy::parse(rules).expect_err(rules).to_string()
}

#[test]
fn a_host_is_the_one_that_a_browser_would_reach() {
    sorts(
        r#"in_domain(url(X).host, "bad.example")"#,
        &[
            "https://good.example@bad.example/",
            "https://good.example:443@a@BAD.example./",
            "https://bad.example\\@good.example/",
            "https:\\\\bad.example",
            "https:bad.example",
            " ht\ttps://ba\nd.example",
            "https://%62ad%2Eexample",
            "https://ｂａｄ。example",
            "https://b\u{ad}ad.example",
            "WWW.Bad.Example",
            "ssh://git@BAD.example./repo",
        ],
        &["https://good.example/bad.example", "https://good.example#@bad.example", "https://bad.example.good.example"],
        &["bad.example", "bad.example:80/a", "//bad.example", "https://", "https://bad.example\0.good.example"],
    );
}

#[test]
fn an_address_is_in_its_range_however_it_is_spelled() {
    let inside =
        ["192.0.2.1", "192.0.2.1.", "0300.0.2.1", "0xc0000201", "192.513", "::ffff:c000:201", "[::FFFF:192.0.2.1]"];
    let errors = ["192.0.2.256", "192.0.2.1:80", "192.0.2.1/32", " 192.0.2.1", "", "intranet", "a.localhost"];
    for range in ["192.0.2.0/24", "::ffff:192.0.2.0/120", "192.0.2.1"] {
        sorts(&format!("in_cidr(X, {range:?})"), &inside, &["192.0.3.1", "2001:db8::1", "a.example"], &errors);
    }
    sorts(r#"in_cidr(X, "2001:db8::/32")"#, &["2001:DB8::1%eth0", "[2001:db8::]"], &["192.0.2.1"], &[]);
    sorts(r#"in_cidr(url(X).host, "192.0.2.0/24")"#, &["http://3221225985", "redis://0xc0.0.2.1"], &[], &[]);
}

#[test]
fn links_are_found_however_they_are_dressed() {
    sorts(
        r#"U in urls(X), not in_domain(url(U).host, "good.example")"#,
        &[
            "![x](https://bad.example/?q=1)",
            "![x](//bad.example/a.png)",
            "[x]: //bad.example",
            "<a HREF = \"HTTPS://bad.example\">https://good.example</a>",
            "[https://good.example](https://bad.example)",
            "_WWW.bad.example_",
            "https://good.example/a,https://bad.example",
            "https://good.example,www.bad.example",
            "https://good.example/a.b then.www.bad.example",
            "[x](https://good.example\"@bad.example/)",
            "[x](<https://good.example @bad.example>)",
            "<a href=\"https://good.example @bad.example/\">",
            "<a href=' https://good.example\n.bad.\texample'>",
            "<a href=https://good.example`@bad.example>",
            "https://good.example@bad.example",
            "https://good.example)@bad.example",
            "https://good.example'@bad.example",
            "https://good.example&#46;bad.example",
            "https://good.example%2ebad.example",
            "https://good.example。bad。example",
            "https://good.example_.bad.example",
            "1https://bad.example me@https://good.example",
            "https:\\/\\/bad.example",
            "https:bad.example",
            "http://3221225985/",
            "http://[2001:db8::1]/",
        ],
        &[
            "See https://good.example. Or (https://good.example/a), **https://good.example**, “www.good.example”!",
            r#"{"a":"https://good.example","b":"me@bad.example"}"#,
            "['https://good.example','me@bad.example']",
            "[a](https://good.example)[b](c.md) https://good.example's",
            "https://user:pw@old.www.good.example:8443/www.html",
            "[a](https://good.example \"me@b.example\") <a href=\"https://good.example\">me@b.example</a>",
            "say=\"https://good.example is up.\" [a](https://good.example)\"b.c\"",
            "news:today, HTTP:200, awww.cute, https:// and // a.b",
        ],
        &["https://good.example:x"],
    );
    let found = r#"urls(X) == ["https://a.example/x", "https://b.example", "www.c.example"]"#;
    assert_eq!(holds(found, "\\nhttps://a.example/x;https://b.example|www.c.example."), Ok(true));
}

#[test]
fn odd_email_addresses_are_found() {
    for address in
        ["a.@b.example", "\"a b\"@b.example", "a!@b.example", "é@b_c.example", "a@[192.0.2.1]", "a@b。example"]
    {
        assert_eq!(
            holds(&format!("emails(X) == [{address:?}]"), format!("to {address}, please")),
            Ok(true),
            "{address}"
        );
    }
    assert_eq!(holds(r#"emails(X) == ["a@b.example", "c@d.example"]"#, "to='a@b.example';c@d.example."), Ok(true));
    sorts("emails(X) == []", &[r#"{"to":"@ann.b"}"#, "a @ b.example", "root@host"], &["a@b@c.example"], &[]);
}

#[test]
fn a_path_is_resolved_before_it_is_judged() {
    let inside = ["/p/prod", "/p/prod/", "//p/./prod//a", "/../../p/prod/a", "/p/x/../prod/a\n"];
    let unknown = ["prod/a", "", "~/prod", "/p/prod\0/../a"];
    sorts(r#"under(X, "/p/prod")"#, &inside, &["/p/prod/..", "/p/prod2", "/p/Prod", "/"], &unknown);
    sorts(r#"under(X, "src")"#, &["./src/a", "a/../src"], &["srcs", "src/../../a"], &["../p/src/a", "/p/src/a"]);
    sorts(r#"under(X, ".")"#, &["a", "", "~$draft.doc"], &[], &["..", "../p/a", "~root/a", "/a"]);
    sorts(r#"under(X, "~/.ssh")"#, &["~/.ssh/key"], &["~/a"], &["/home/a/.ssh/key", "~a/.ssh"]);

    let keys = ["/a.pem", "/.pem", "/a\nb/c\n.pem", "/p/a.pem/", "/p/a.pem/x/..", "a.pem", "../a.pem", "~/a.pem"];
    sorts(r#"glob(X, "**/*.pem")"#, &keys, &["/a.pem/b", "/a.pem\n", "a.txt"], &["/a.pem\0.txt"]);
    sorts(r#"glob(X, "/p/**.pem")"#, &["/p/a/b.pem"], &["/p/../a.pem"], &["a.pem"]);
    sorts(r#"glob(X, "/é/?[à-ü]\\*")"#, &["/é/ßé*"], &["/é/ßéa"], &[]);
    sorts(r#"glob(X, "./src/**")"#, &["src/a/b"], &["src", "lib/a"], &["../src/a", "/src/a"]);
    sorts(r#"glob(X, "{/etc,/var}/**")"#, &["/var/a"], &["/usr/a"], &["etc/a"]);
}

#[test]
fn a_bad_constant_is_refused_at_load() {
    for (call, fault) in [
        (r#"glob(X, "/a/[")"#, "not a usable glob"),
        (r#"glob(X, "**/secrets/")"#, "not a usable glob"),
        (r#"glob(X, "/a/../b")"#, "not a usable glob"),
        (r#"in_domain(X, "https://a.example")"#, "not a domain"),
        (r#"in_domain(X, ".a.example")"#, "not a domain"),
        (r#"in_cidr(X, "192.0.2.0/33")"#, "not a range"),
        (r#"find(X, "(") == []"#, "not a usable regular expression"),
        (r#"replace(X, "(", "") == X"#, "not a usable regular expression"),
        ("past a(_) within lower(X)", "no unit"),
        ("past a(_) within hour(X) % 2", "no unit"),
    ] {
        let said = refusal(&format!("action a(x). rule r deny a(X) if {call}."));
        assert!(said.contains(fault), "{call}: {said}");
    }
}

#[test]
fn a_small_argument_cannot_ask_for_much() {
    let text = "a".repeat(100_000);
    for (condition, fault) in [
        (r#"replace(X, "", X) == """#, "bytes of text"),
        (r#"join(split(X, ""), X) == """#, "bytes of text"),
        (r#"A = [X, X, X, X, X, X], B = [A, A, A, A, A, A], text(B, B, B, B, B) == """#, "bytes of text"),
        (r#"split(text(X, X, X, X, X, X, X, X, X, X), "") == []"#, "parts"),
        (r#"find(X, "a(?:.*z)?") == []"#, "reads too far"),
    ] {
        let why = holds(condition, text.as_str()).unwrap_err();
        assert!(why.contains(fault), "{condition}: {why}");
    }
    assert_eq!(holds(r#"len(find(X, r"\b\w+\b")) == 20000"#, "né ab ".repeat(10_000)), Ok(true));
    for piece in ["http://a/", "www.", "www.a/ ", "a@", "\"@", "(", "a"] {
        assert!(holds("urls(X) == emails(X)", piece.repeat(20_000)).is_ok(), "{piece}");
    }
}

#[test]
fn a_running_total_pays_for_its_filters_on_the_way_in_and_out() {
    let runs_out = |window: &str, bytes: usize| {
        let rules = format!(
            r#"event e(t). action a. rule r deny a if count(past e(T) {window}, contains(T, "z")) > 0.
               on e(T) if T != "" then do a."#
        );
        let folder = folder(&[("policy.toml", "[limits]\nwork = 10_000"), ("a.rules", &rules)]);
        let engine = Engine::new(Policy::load(folder.path()).unwrap());
        let outputs = engine.submit(Input::event("e", ["a".repeat(bytes)])).unwrap();
        outputs.iter().filter_map(|output| output.why()).any(|why| why.contains("work"))
    };
    assert!(runs_out("", 400_000));
    assert!(!runs_out("", 200_000));
    assert!(runs_out("within 1h", 200_000));
}

#[test]
fn own_names_keep_their_meaning() {
    let own = r#"fact text(t). event date(d). const r = 1. const hour = 3. action find(x).
        text("a"). under(X, Y) if text(X), text(Y)."#;
    let rule =
        r#"rule r deny find(X) if under(X, X), not past date(_), r == 1, hour(now) < hour * 8, find(X, "a") != []."#;
    let engine = Engine::new(Policy::parse(&format!("{own} {rule}")).unwrap());
    assert!(engine.attempt(Input::attempt("find", ["a"])).unwrap().why().unwrap().contains("denies"));
    assert!(engine.attempt(Input::attempt("find", ["ab"])).unwrap().is_allowed());
    assert!(refusal(&format!("{own} rule r deny find(X) if X == text(1).")).contains("hides the function"));
    assert!(refusal(&format!("{own} rule r always: never(text(X)).")).contains("cannot be nested"));
}

#[test]
fn raw_text_has_no_escapes() {
    sorts(r#"X == r"a\n#\""#, &["a\\n#\\"], &["a\n#\\"], &[]);
    let rules =
        r#"action a(x). rule r deny a(X) because "{find(X, r\"[{]\\d{2}\")} {X}". rule s deny a(X) because r"\{X}"."#;
    let decision = Engine::new(Policy::parse(rules).unwrap()).attempt(Input::attempt("a", ["{123"])).unwrap();
    assert_eq!(decision.why(), Some(r#"["{12"] {123; \{123"#));
    let said = refusal("action a(x).\nrule r deny a(X) if matches(X, r\"\\d. \\w).\nrule s deny a(_).");
    assert!(said.contains("raw text is not closed") && !said.contains("unexpected"), "{said}");
}

#[test]
fn a_remainder_has_the_sign_of_the_divisor() {
    let all = "X % 3 == 2, 7 % -3 == -2, 0.3 % 0.1 == 0, -0.5 % 2 == 1.5, 90s % 1m == 30s, 1 + 7 % 4 * 2 == 7";
    assert_eq!(holds(all, -7), Ok(true));
    assert_eq!(holds("X % -1 == 0, 1e300 % 7 == 1", i64::MIN), Ok(true));
    assert!(holds("1 % X == 0", 0.0).unwrap_err().contains("divided by zero"));
}

/// Decimals as rows of digits, added and multiplied as on paper. It shares nothing with the engine's arithmetic.
mod paper {
    /// Each digit with its sign, by its power of ten.
    pub type Digits = Vec<(i32, i64)>;

    pub fn digits(x: f64) -> Digits {
        let written = x.abs().to_string();
        let whole = written.find('.').unwrap_or(written.len()) as i32;
        let digits = written.chars().filter_map(|c| c.to_digit(10)).map(|digit| i64::from(digit) * x.signum() as i64);
        (1..).map(|position| whole - position).zip(digits).filter(|(_, digit)| *digit != 0).collect()
    }

    pub fn product(a: f64, b: f64) -> Digits {
        digits(a).into_iter().flat_map(|(p, x)| digits(b).into_iter().map(move |(q, y)| (p + q, x * y))).collect()
    }

    pub fn total(digits: &Digits) -> f64 {
        let mut columns = [0; 1400];
        for (power, digit) in digits {
            columns[(power + 700) as usize] += digit;
        }
        let mut carry = 0;
        for column in &mut columns {
            carry += *column;
            *column = carry.rem_euclid(10);
            carry = carry.div_euclid(10);
        }
        if carry < 0 {
            return -total(&digits.iter().map(|(power, digit)| (*power, -digit)).collect());
        }
        let written: String = columns.iter().rev().map(|digit| char::from(b'0' + *digit as u8)).collect();
        format!("{written}e-700").parse().unwrap()
    }
}

/// Amounts of money, floats with all their digits, and floats of very different sizes.
fn decimals() -> impl FnMut() -> f64 {
    let mut state = 0x9e37_79b9_7f4a_7c15_u64;
    let mut below = move |limit: u64| {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        state % limit
    };
    move || {
        let (digits, exponent) = match below(4) {
            0 | 1 => (below(100_000), -2),
            2 => (below(10u64.pow(17)) >> below(40), -(below(20) as i64)),
            _ => (below(10u64.pow(17)), below(280) as i64 - 160),
        };
        format!("{}{digits}e{exponent}", if below(3) == 0 { "-" } else { "" }).parse().unwrap()
    }
}

#[test]
fn decimals_compute_as_on_paper() {
    let rules = "action a(x, y, want). rule r deny a(X, Y, Want) if [X + Y, X - Y, X * Y] != Want.";
    let engine = Engine::new(Policy::parse(rules).unwrap());
    let mut next = decimals();
    for _ in 0..2000 {
        let x = next();
        let y = next();
        let sum = |y| [paper::digits(x), paper::digits(y)].concat();
        let want: Vec<Value> = [sum(y), sum(-y), paper::product(x, y)].iter().map(|d| paper::total(d).into()).collect();
        let decision = engine.attempt(Input::attempt("a", [Value::from(x), y.into(), want.into()])).unwrap();
        assert_eq!(decision.why(), None);
    }
    let edges = "X + 0.5 == 9007199254740994, 5e-324 * 0.1 == 0, 1e308 + 5e-324 == 1e308, round(1e-300, 299) == 0";
    assert_eq!(holds(edges, 9_007_199_254_740_993_i64), Ok(true));
    assert!(holds("X * 10 > 0", 1e308).unwrap_err().contains("overflows"));
}

#[test]
fn a_running_total_is_the_sum_on_paper() {
    let rules = "event paid(x). action a(window, want).
        rule r deny a(Window, Want) if [sum(X for past paid(X) within 5500ms), sum(X for X in Window)] != [Want, Want].";
    let engine = Engine::new(Policy::parse(rules).unwrap());
    let amounts: Vec<f64> = std::iter::repeat_with(decimals()).take(500).collect();
    for (second, amount) in amounts.iter().enumerate() {
        engine.submit(Input::event("paid", [*amount]).at(scruple::Time::from_secs(second as i64))).unwrap();
        let window = &amounts[second.saturating_sub(5)..=second];
        let want = paper::total(&window.iter().flat_map(|x| paper::digits(*x)).collect());
        let window: Vec<Value> = window.iter().map(|x| Value::from(*x)).collect();
        let attempt =
            Input::attempt("a", [Value::from(window), want.into()]).at(scruple::Time::from_secs(second as i64));
        assert_eq!(engine.attempt(attempt).unwrap().why(), None);
    }
}

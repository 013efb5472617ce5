//! Rows for URLs, email addresses, domains and IP addresses.

use std::borrow::Cow;

use crate::lang::builtins::hosts::{Domain, Range, url_parts};
use crate::lang::builtins::{Arguments, Body, Builtin, Kinds, Prepare, Prepared, links};
use crate::value::Value;

pub(super) static ROWS: &[Builtin] = &[
    Builtin {
        name: "url",
        parameters: &["Text"],
        accepts: &[Kinds::TEXT],
        doc: "The record `{scheme, host, port, path, query}` of a URL, as a browser reads it. Text that starts with \
              `www.` is read as `http`. `host` is in lower-case ASCII with no final dot, an IPv4 address is in its \
              usual form, and an IPv6 address is in brackets. It is null if there is none. `port` is the one given, \
              else the usual one of `http`, `https`, `ws`, `wss` or `ftp`, else null. `path` and `query` keep their \
              `%` escapes, and `query` is `\"\"` if there is none.",
        examples: &[
            (
                r#"url("HTTPS://a.example@X.example./a/../b?q=1#top")"#,
                Ok(r#"{scheme: "https", host: "x.example", port: 443, path: "/b", query: "q=1"}"#),
            ),
            (
                r#"url("www.bücher.example:8080")"#,
                Ok(r#"{scheme: "http", host: "www.xn--bcher-kva.example", port: 8080, path: "/", query: ""}"#),
            ),
            (
                r#"url("http://0xC0.0.513")"#,
                Ok(r#"{scheme: "http", host: "192.0.2.1", port: 80, path: "/", query: ""}"#),
            ),
            (
                r#"url("file:///etc/hosts")"#,
                Ok(r#"{scheme: "file", host: null, port: null, path: "/etc/hosts", query: ""}"#),
            ),
            (r#"url("example.com/a")"#, Err(r#""example.com/a" is not a URL: it has no scheme"#)),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::RECORD, |args| url_parts(address(args, 0)?)),
    },
    Builtin {
        name: "urls",
        parameters: &["X"],
        accepts: &[Kinds::ANY],
        doc: "The URLs that are written in [`texts(X)`](#texts), in order and with repeats. One starts with \
              `scheme://`, with a web scheme and any slashes, or with `www.`, in any case. A Markdown or HTML link \
              to `//host` is given with `https:` before it. A URL ends at white space, a quote, an angle bracket or \
              a bracket that it did not open, and final punctuation is left off. In \
              the target of a Markdown or HTML link, a host that runs on past such a mark is given too. One \
              inside another is given too, \
              and so are both readings if punctuation leaves the host in doubt. A bare name such as `example.com` is \
              not found, and nor is a URL that is hidden by an encoding, such as HTML's entities.",
        examples: &[
            (r#"urls({body: "see www.example.com/a, then stop"})"#, Ok(r#"["www.example.com/a"]"#)),
            (
                r#"urls("[https://a.example](HTTP://b.example/x_(1))")"#,
                Ok(r#"["https://a.example", "HTTP://b.example/x_(1)"]"#),
            ),
            (r#"urls("<img src='//b.example/p.png'>")"#, Ok(r#"["https://b.example/p.png"]"#)),
            (
                r#"urls("https://a.example/?to=https://b.example")"#,
                Ok(r#"["https://a.example/?to=https://b.example", "https://b.example"]"#),
            ),
            (r#"urls("https://a.example!.b.example")"#, Ok(r#"["https://a.example", "https://a.example!.b.example"]"#)),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::LIST, |args| written_in(args, links::urls)),
    },
    Builtin {
        name: "emails",
        parameters: &["X"],
        accepts: &[Kinds::ANY],
        doc: "The email addresses that are written in [`texts(X)`](#texts), as they are written, in order and with \
              repeats. The domain needs a dot, or is an IP address.",
        examples: &[
            (r#"emails("to <a@example.com>.")"#, Ok(r#"["a@example.com"]"#)),
            (
                r#"emails(["mailto:Ann+x@Example.com?cc=b@example.org"])"#,
                Ok(r#"["Ann+x@Example.com", "b@example.org"]"#),
            ),
            (r#"emails("@ann installed pad@1.3.0")"#, Ok("[]")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::LIST, |args| written_in(args, links::emails)),
    },
    Builtin {
        name: "in_domain",
        parameters: &["Host", "Domain"],
        accepts: &[Kinds::TEXT, Kinds::TEXT],
        doc: "Whether `Host` is `Domain` or a name below it. Both are read as [`url`](#url) reads a host, so case, a \
              final dot and the spelling of an international name do not count. An IP address is only in itself. It \
              is an error if `Host` is more than a host, such as a URL or an email address.",
        examples: &[
            (r#"in_domain("api.Example.com.", "example.com")"#, Ok("true")),
            (r#"in_domain("badexample.com", "example.com")"#, Ok("false")),
            (r#"in_domain("xn--bcher-kva.example", "Bücher.example")"#, Ok("true")),
            (
                r#"in_domain("a.test/.example.com", "example.com")"#,
                Err(r#""a.test/.example.com" is not a host name or an IP address"#),
            ),
            (r#"in_domain("a.example.com", "*.example.com")"#, Err(r#""*.example.com" is not a domain"#)),
        ],
        prepare: Prepare::Domain(1),
        body: Body::Test(|args| {
            let host = address(args, 0)?;
            match args.prepared {
                Prepared::Domain(domain) => domain.holds(host),
                _ => Domain::new(address(args, 1)?)?.holds(host),
            }
        }),
    },
    Builtin {
        name: "in_cidr",
        parameters: &["Address", "Range"],
        accepts: &[Kinds::TEXT, Kinds::TEXT],
        doc: "Whether the IPv4 or IPv6 address lies in `Range`, which is in CIDR notation or is one address. \
              `Address` may be spelled in any way that [`url`](#url) reads, and one that is mapped into IPv6 counts \
              as IPv4 too. No name is looked up: one such as `example.com` is in no range, whatever it points to. A \
              name with no dot, or below `localhost`, is an error.",
        examples: &[
            (r#"in_cidr("192.0.2.7", "192.0.2.0/24")"#, Ok("true")),
            (r#"in_cidr("[::ffff:192.0.2.7]", "192.0.2.0/24")"#, Ok("true")),
            (r#"in_cidr("3221225991", "192.0.2.0/24")"#, Ok("true")),
            (r#"in_cidr("2001:db8::1", "2001:db8::/32")"#, Ok("true")),
            (r#"in_cidr("example.com", "192.0.2.0/24")"#, Ok("false")),
            (
                r#"in_cidr("localhost", "127.0.0.0/8")"#,
                Err(r#""localhost" is a local name, whose address is not known"#),
            ),
            (r#"in_cidr("192.0.2.7", "192.0.2/24")"#, Err(r#""192.0.2/24" is not a range of IP addresses"#)),
        ],
        prepare: Prepare::Range(1),
        body: Body::Test(|args| {
            let host = address(args, 0)?;
            match args.prepared {
                Prepared::Range(range) => range.holds(host),
                _ => Range::new(args.text(1)?)?.holds(host),
            }
        }),
    },
];

/// An argument that is about to be parsed, which is slower than reading it.
fn address<'a>(args: &mut Arguments<'a>, position: usize) -> Result<&'a str, String> {
    let text = args.text(position)?;
    args.charge(4 + text.len() / 2);
    Ok(text)
}

type Finder = for<'t> fn(&'t str, &mut dyn FnMut(Cow<'t, str>) -> Result<(), String>) -> Result<(), String>;

fn written_in(args: &mut Arguments<'_>, find: Finder) -> Result<Value, String> {
    let mut list = Vec::new();
    let mut bytes = 0;
    args.each_text(0, |args, text| {
        args.count_read(&mut bytes, text.len())?;
        args.charge(text.len() / 8);
        find(text, &mut |found| {
            args.charge(4 + found.len() / 32);
            args.push(&mut list, found.as_ref().into())
        })
    })?;
    Ok(list.into())
}

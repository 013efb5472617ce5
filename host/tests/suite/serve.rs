//! `scruple serve`, driven over loopback.

pub mod client;

use std::collections::BTreeSet;
use std::{fs, io::Read, process::Command, thread, time::Duration, time::Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

use self::client::{Client, OPENAPI, Server, command, fits};
use crate::live::PATIENCE;
use crate::support::{folder, read, root, run, unless_missing};

const RULES: &str = "
    action pay(amount). action chase(code). event asked(code). event answered(code). event lost(code). fact role(name).
    rule budget deny pay(N) if sum(X for past pay(X) within 1h) + N > 100 because \"over budget\".
    rule prompt after asked(Code) eventually within 1h: answered(Code).
    on lost(Code) then do chase(Code).
";
const PAY: &str = r#"{"attempt": "pay", "args": [1]}"#;
const ROLE: &str = r#"{"assert": "role", "args": ["boss"]}"#;
const TOKEN: &str = "agent-0123456789abcdef";
const ADMIN_TOKEN: &str = "admin-0123456789abcdef";

fn policy(manifest: &str) -> TempDir {
    folder(&[("policy.toml", manifest), ("a.rules", RULES)])
}

fn start(flags: &[&str]) -> (Server, TempDir) {
    let folder = policy("[policy]");
    (Server::start(&folder, flags), folder)
}

#[track_caller]
fn refused((status, body): (u16, Value)) -> String {
    format!("{status} {}", body["error"]["code"].as_str().unwrap_or_else(|| panic!("not refused: {body}")))
}

fn metrics(client: &mut Client) -> String {
    client.ok("GET /v1/metrics", "").as_str().unwrap().into()
}

fn eventually(mut is_so: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(began.elapsed() < PATIENCE);
        thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn an_input_gets_the_same_answer_alone_and_in_a_batch() {
    let cases = [
        (r#"{"time": 5, "attempt": "pay", "args": [60], "id": "a"}"#, 200, json!(true)),
        (r#"{"time": 5, "attempt": "pay", "args": [60], "id": "a"}"#, 200, json!(true)),
        (r#"{"attempt": "pay", "args": [60]}"#, 200, json!(false)),
        (r#"{"attempt": "pay", "args": [1], "args": [2]}"#, 400, json!("malformed")),
        (r#"{"attempt": "pay", "args": [99999999999999999999]}"#, 400, json!("malformed")),
        (r#"{"assert": "nothing"}"#, 422, json!("undeclared")),
        (r#"{"assert": "role", "args": [1, 2]}"#, 422, json!("misfit")),
        (r#"{"time": 1, "attempt": "pay", "args": [1]}"#, 409, json!("out_of_order")),
        (r#"{"attempt": "pay", "args": [40]}"#, 200, json!(true)),
        (ROLE, 200, Value::Null),
    ];
    let [single, batched] = [(); 2].map(|()| start(&["--clock", "inputs"]));
    let batch = format!("[{}]", cases.each_ref().map(|case| case.0).join(","));
    let answers = batched.0.connect().ok("POST /v1/batch", &batch)["answers"].take();
    for (position, (input, status, gist)) in cases.into_iter().enumerate() {
        let (got, answer) = single.0.connect().call("POST /v1/inputs", input);
        assert_eq!((got, answer.get("allowed").unwrap_or(&answer["error"]["code"])), (status, &gist), "{input}");
        assert_eq!(answer, answers[position]);
    }
    assert_eq!(answers[2]["why"], "over budget");
}

#[test]
fn sixty_four_clients_never_overspend_one_budget_and_a_kill_does_not_reset_it() {
    let (server, folder) = start(&["--state", "state.db"]);
    let spend = |mut client: Client| move || (0..5).filter(|_| client.input(PAY)["allowed"] == true).count();
    let clients: Vec<_> = (0..64).map(|_| spend(server.connect())).collect();
    let threads: Vec<_> = clients.into_iter().map(thread::spawn).collect();
    assert_eq!(threads.into_iter().map(|thread| thread.join().unwrap()).sum::<usize>(), 100);
    drop(server);
    assert_eq!(Server::start(&folder, &["--state", "state.db"]).connect().input(PAY)["allowed"], false);
}

#[test]
fn a_stream_resumes_filters_and_repeats_what_is_owed() {
    let folder = policy("audit.redact = ['code']");
    let server = Server::start(&folder, &[]);
    let mut client = server.connect();
    let mut stream = server.connect().subscribe("");
    stream.expect("ready");
    client.input(PAY);
    let first = stream.expect("allowed").0.unwrap();
    let owed = client.input(r#"{"agent": "b", "event": "lost", "args": [7]}"#)["outputs"][0].take();
    assert_eq!(stream.expect("do"), (owed["id"].as_u64(), owed.clone()), "an owed action is not redacted");
    client.input(PAY);

    let mut resumed = server.connect().with("Last-Event-ID", first).subscribe("?after=0");
    assert_eq!(["ready", "do", "allowed"].map(|kind| resumed.expect(kind).0)[..2], [Some(first), owed["id"].as_u64()]);
    let mut filtered = server.connect().subscribe("?after=0&agent=default");
    _ = ["ready", "allowed", "allowed"].map(|kind| filtered.expect(kind));
    let mut ahead = server.connect().subscribe("?after=1000");
    _ = ["reset", "ready", "allowed"].map(|kind| ahead.expect(kind));

    assert_eq!(server.connect().subscribe("").expect("do"), (None, owed.clone()));
    assert_eq!(client.ok("GET /v1/actions", ""), json!({"actions": [owed]}));
    client.ok("POST /v1/acknowledgements", &json!({"ids": [owed["id"]]}).to_string());
    assert_eq!(client.ok("GET /v1/actions", ""), json!({"actions": []}));
    server.connect().subscribe("").expect("ready");
    assert_eq!(refused(client.call("GET /v1/outputs?afer=1", "")), "400 malformed");
}

#[test]
fn a_stream_says_what_was_pruned_and_still_gives_what_is_owed() {
    let folder = policy("audit.retain = '1ms'");
    let server = Server::start(&folder, &[]);
    server.connect().input(r#"{"event": "lost", "args": [7]}"#);
    thread::sleep(Duration::from_millis(300));
    server.connect().input(PAY);
    let mut stream = server.connect().subscribe("?after=0");
    let events = ["ready", "pruned", "do", "ready", "allowed"].map(|kind| stream.expect(kind).1);
    assert_eq!(events[1], json!({"kind": "pruned", "from": 1, "to": 2}));
}

#[test]
fn an_agent_is_shown_and_a_reload_is_taken_or_refused() {
    let (server, folder) = start(&["--clock", "inputs"]);
    let mut client = server.connect();
    let mut stream = server.connect().subscribe("");
    client.input(r#"{"agent": "a/é", "all": [{"assert": "role", "args": ["boss"]}, {"event": "asked", "args": [1]}]}"#);
    assert_eq!(client.ok("GET /v1/agents", ""), json!({"agents": ["a/é"]}));
    let agent = client.ok("GET /v1/agents/a%2F%C3%A9", "");
    assert_eq!((&agent["facts"][0]["args"], &agent["obligations"][0]["rule"]), (&json!(["boss"]), &json!("prompt")));
    assert_eq!(refused(client.call("GET /v1/agents/b", "")), "404 not_found");

    assert_eq!(client.ok("GET /v1/reload", "")["last"], Value::Null);
    assert_eq!(client.ok("POST /v1/reload", "")["last"]["kind"], "unchanged");
    fs::write(folder.path().join("a.rules"), "rule typo deny pya(_).").unwrap();
    assert_eq!(refused(client.call("POST /v1/reload", "")), "422 reload_refused");
    assert_eq!(client.ok("GET /v1/reload", "")["last"]["kind"], "error");
    fs::write(folder.path().join("a.rules"), RULES.replace("100", "0")).unwrap();
    let reload = client.ok("POST /v1/reload", "");
    assert_eq!(reload["last"]["changed"], json!(["budget"]));
    stream.expect("ready");
    assert_eq!(stream.expect("reloaded").1["version"], reload["version"]);
    assert_eq!(client.input(PAY)["allowed"], false);
}

#[test]
fn a_deadline_reaches_the_stream_while_no_input_comes() {
    let folder = folder(&[("policy.toml", String::new()), ("a.rules", RULES.replace("1h:", "100ms:"))]);
    let server = Server::start(&folder, &[]);
    let mut stream = server.connect().subscribe("");
    server.connect().input(r#"{"event": "asked", "args": [1]}"#);
    stream.expect("ready");
    assert_eq!(stream.expect("violated").1["rule"], "prompt");
}

#[test]
fn a_web_page_cannot_reach_it() {
    let (server, _folder) = start(&["--allow-host", "gate.test"]);
    let post = |name, value: &str| server.connect().with(name, value).call("POST /v1/inputs", PAY).0;
    for host in ["other.test", "localhost.other.test", "127.0.0.1.other.test", "other.test@localhost", "0.0.0.0", ""] {
        assert_eq!(post("Host", host), 403, "{host}");
    }
    assert_eq!(["null", "http://other.test", "http://127.0.0.1:1"].map(|origin| post("Origin", origin)), [403; 3]);
    assert_eq!(["text/plain", "text/plain; application/json", ""].map(|name| post("Content-Type", name)), [415; 3]);
    assert_eq!(server.connect().ok("GET /v1/agents", ""), json!({"agents": []}));
    assert_eq!(["localhost:1", "[::1]:1", "GATE.test"].map(|host| post("Host", host)), [200; 3]);
    assert_eq!(post("Origin", &format!("http://{}", server.address)), 200);
    assert_eq!(post("Content-Type", "application/json; charset=utf-8"), 200);
}

#[test]
fn an_agent_cannot_grant_itself_a_role() {
    let folder = policy("[policy]");
    fs::write(folder.path().join("admin"), format!("{ADMIN_TOKEN}\n")).unwrap();
    let server = Server::spawn(command(&folder, &["--admin-token-file", "admin"]).env("SCRUPLE_TOKEN", TOKEN));
    let bearer = |token: &str| server.connect().with("Authorization", format!("Bearer {token}"));
    for (path, operations) in OPENAPI["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let request = format!("{} {path}", method.to_uppercase());
            let status = operation.get("security").map_or(401, |_| 200);
            assert_eq!(
                [server.connect(), bearer(&TOKEN[1..])].map(|mut client| client.call(&request, "").0),
                [status; 2]
            );
        }
    }
    assert_eq!(
        bearer(TOKEN).ok("POST /v1/batch", &format!("[{ROLE}, {PAY}]"))["answers"][0]["error"]["code"],
        "forbidden"
    );
    assert_eq!(bearer(TOKEN).ok("GET /v1/agents/default", "")["facts"], json!([]));
    for (request, body) in [
        ("POST /v1/inputs", ROLE),
        ("POST /v1/inputs", &format!("{{\"all\": [{ROLE}]}}")),
        ("POST /v1/inputs", r#"{"time": 9e9}"#),
        ("POST /v1/inputs", r#"{"end": true}"#),
        ("POST /v1/acknowledgements", r#"{"ids": [1]}"#),
        ("POST /v1/reload", ""),
    ] {
        assert_eq!(refused(bearer(TOKEN).call(request, body)), "403 forbidden");
        bearer(ADMIN_TOKEN).ok(request, body);
    }
    let admin_only = Server::start(&folder, &["--admin-token-file", "admin"]);
    assert_eq!([PAY, ROLE].map(|input| admin_only.connect().call("POST /v1/inputs", input).0), [200, 403]);
}

#[test]
fn it_does_not_start_unguarded() {
    // There is no policy here, so it could not serve even if these checks were gone.
    let folder = folder(&[("token", TOKEN), ("short", "abc")]);
    for (flags, why) in [
        ("--listen 0.0.0.0:0", "needs a token"),
        ("--listen 0.0.0.0:0 --admin-token-file token", "needs a token"),
        ("--listen 127.0.0.1:0 --token-file short", "must be 16 to"),
        ("--listen 127.0.0.1:0 --token-file missing", "cannot read missing"),
        ("--listen 127.0.0.1:0 --token-file token --admin-token-file token", "the same"),
    ] {
        let ran = run(&mut command(&folder, &flags.split(' ').collect::<Vec<_>>()));
        assert!(ran.status == Some(2) && ran.stderr.contains(why), "{ran:?}");
    }
}

#[test]
fn bodies_batches_connections_and_streams_are_bounded() {
    let (server, _folder) = start(&[]);
    let padded = |length: usize| PAY.to_owned() + &" ".repeat(length - PAY.len());
    server.connect().input(&padded(4 << 20));
    let mut announced = server.connect().with("Content-Length", (4 << 20) + 1);
    assert_eq!(refused(announced.call("POST /v1/inputs", "")), "413 too_large");
    let mut chunked = server.connect().with("Transfer-Encoding", "chunked");
    chunked.send("POST /v1/inputs", "");
    chunked.write(&format!("400001\r\n{}", padded((4 << 20) + 1)));
    assert_eq!(refused(chunked.receive()), "413 too_large");
    let batch = |length| server.connect().call("POST /v1/batch", &format!("[{}]", vec![PAY; length].join(","))).0;
    assert_eq!([0, 1000, 1001].map(batch), [200, 200, 413]);
    assert_eq!(server.connect().call("POST /v1/batch", &"[".repeat(100_000)).0, 400);
    assert_eq!(server.connect().call("POST /v1/inputs?agent=b", PAY).0, 400);
    let mut wordy = server.connect().with("Cookie", "x".repeat(200_000));
    wordy.send("GET /v1/health", "");
    assert_eq!(wordy.receive().0, 431);

    let (server, _folder) = start(&["--max-connections", "2"]);
    let stream = server.connect().subscribe("");
    let mut client = server.connect();
    assert_eq!(refused(client.call("GET /v1/outputs", "")), "503 busy");
    assert_eq!(refused(server.connect().receive()), "503 busy");
    drop(stream);
    eventually(|| metrics(&mut client).contains("scruple_http_connections 1\n"));
    server.connect().subscribe("").expect("ready");
}

#[test]
fn slow_clients_are_cut_off() {
    let (server, _folder) = start(&["--timeout", "1"]);
    let mut head = server.connect();
    let mut body = server.connect().with("Content-Length", 10);
    let _unread = server.connect().subscribe("");
    head.write("GET /v1/hea");
    body.send("POST /v1/inputs", "");
    assert_eq!(refused(body.receive()), "408 timeout");
    assert_eq!(head.socket.read(&mut [0]).unwrap(), 0);
    let large = json!({"attempt": "chase", "args": ["x".repeat(500_000)]}).to_string();
    for _ in 0..24 {
        server.connect().input(&large);
    }
    eventually(|| metrics(&mut server.connect()).contains("scruple_http_streams 0\n"));
}

#[test]
fn sigterm_finishes_the_request_in_hand_and_then_the_streams() {
    let (server, _folder) = start(&[]);
    let mut idle = server.connect();
    let mut stream = server.connect().subscribe("");
    idle.input(r#"{"event": "asked", "args": [1]}"#);
    let mut busy = server.connect().with("Content-Length", PAY.len()).with("Expect", "100-continue");
    busy.send("POST /v1/inputs", "");
    assert_eq!(busy.receive().0, 100);
    server.terminate();
    assert_eq!(idle.socket.read(&mut [0]).unwrap(), 0);
    busy.write(PAY);
    assert_eq!(busy.receive().1["allowed"], true);
    _ = ["ready", "allowed", "pending"].map(|kind| stream.expect(kind));
    assert_eq!((stream.event(), server.wait()), (None, Some(0)));
}

#[test]
fn it_is_unhealthy_while_the_disk_is_full() {
    let folder = policy("[policy]");
    let mut limited = Command::new("sh");
    let script = "trap '' XFSZ; ulimit -f 1000; exec \"$0\" serve . --state state.db \"$@\"";
    let server = Server::spawn(limited.args(["-c", script, env!("CARGO_BIN_EXE_scruple")]).current_dir(&folder));
    let mut client = server.connect();
    for (verb, name, status) in [("attempt", "chase", 200), ("event", "answered", 503)] {
        client.ok("GET /v1/health", "");
        let (got, answer) =
            client.call("POST /v1/inputs", &json!({verb: name, "args": ["x".repeat(1 << 20)]}).to_string());
        assert!(got == status && answer["allowed"] != true && answer.to_string().contains("cannot be stored"));
        assert_eq!(refused(client.call("GET /v1/health", "")), "503 storage");
        assert_eq!(client.input(PAY)["allowed"], true);
    }
    assert!(metrics(&mut client).contains("scruple_storage_failures_total 2\n"));

    let rules = folder.path().join("a.rules");
    std::fs::write(&rules, format!("{}\nevent added.\n# {}", read(&rules), "x".repeat(1 << 20))).unwrap();
    assert_eq!(client.call("POST /v1/reload", "").0, 422);
    assert_eq!(refused(client.call("GET /v1/health", "")), "503 storage");
}

#[test]
fn metrics_count_and_their_labels_are_bounded_and_escaped() {
    let (server, _folder) = start(&[]);
    let mut inputs = vec![json!({"attempt": "pay", "args": [101]}), json!({"event": "a\"\\\nb"}), json!(1)];
    inputs.extend((0..300).map(|n| json!({"event": format!("e{n}{}", "x".repeat(200))})));
    server.connect().ok("POST /v1/batch", &json!(inputs).to_string());
    let text = metrics(&mut server.connect());
    for line in [
        "scruple_inputs_total{result=\"refused\"} 1",
        "scruple_denials_total{rule=\"budget\"} 1",
        "scruple_undeclared_total{name=\"a\\\"\\\\\u{fffd}b\"} 1",
        "scruple_undeclared_total{name=\"(other names)\"} 101",
        "scruple_http_response_seconds_bucket{le=\"+Inf\"} 1",
    ] {
        assert!(text.lines().any(|found| found == line), "{line} is not in\n{text}");
    }
    assert!(text.lines().all(|line| line.len() < 150));
    let page = read(root().join("docs/http.md"));
    for name in text.lines().filter_map(|line| line.strip_prefix("# TYPE scruple_")?.split(' ').next()) {
        assert!(page.contains(&format!("`{name}")), "{name} is not in the manual");
    }
}

#[test]
fn the_openapi_document_and_the_routes_agree() {
    let (server, _folder) = start(&[]);
    server.connect().input(PAY);
    assert_eq!(server.connect().ok("GET /v1/openapi.json", ""), *OPENAPI);
    let unknown = server.connect().call("GET /", "").1;
    let routes: BTreeSet<_> =
        unknown["error"]["message"].as_str().unwrap().split([' ', ',']).filter(|word| word.starts_with('/')).collect();
    assert_eq!(routes, OPENAPI["paths"].as_object().unwrap().keys().map(String::as_str).collect());
    for (path, method) in
        routes.iter().flat_map(|path| ["GET", "POST", "PUT", "PATCH", "DELETE"].map(|method| (path, method)))
    {
        let status = server.connect().call(&format!("{method} {}", path.replace("{agent}", "default")), "").0;
        let is_described = OPENAPI["paths"][path].get(method.to_lowercase()).is_some();
        assert!(if is_described { [200, 400].contains(&status) } else { status == 405 }, "{method} {path}: {status}");
    }
    let schemas = &OPENAPI["components"]["schemas"];
    assert_eq!(
        schemas["Output"]["properties"]["kind"]["enum"],
        scruple::Kind::ALL.iter().map(|kind| kind.name()).collect::<Value>()
    );
    for wrong in [json!({}), json!({"outputs": [1]}), json!({"outputs": [], "new": 1})] {
        assert!(!fits(&schemas["Answer"], &wrong), "{wrong}");
    }
}

#[test]
fn the_manual_shows_what_it_answers() {
    let Some(_) = unless_missing("curl", Command::new("curl").arg("--version").output().ok()) else { return };
    let page = read(root().join("docs/http.md"));
    let rules = page.split_once("```rules file=pay.rules\n").unwrap().1.split_once("```").unwrap().0;
    let folder = folder(&[("policy.toml", ""), ("pay.rules", rules)]);
    let server = Server::start(&folder, &[]);
    let examples = page.split("\n$ curl ").skip(1).collect::<Vec<_>>();
    assert!(examples.len() >= 4);
    for example in examples {
        let (arguments, shown) = example.split("\n```").next().unwrap().split_once('\n').unwrap();
        assert!(arguments.starts_with("-s localhost:7278/"), "{arguments}");
        let script = format!("curl -q --noproxy '*' {}", arguments.replace("localhost:7278", &server.address));
        let printed = run(Command::new("sh").args(["-c", &script])).stdout;
        let pattern = format!("^{}\n$", regex::escape(shown).replace('…', "[^,]+"));
        assert!(regex::Regex::new(&pattern).unwrap().is_match(&printed), "{script} printed {printed}");
    }
}

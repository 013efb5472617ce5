//! Asks through real processes: pipes, HTTP, and the commands for a person.

use std::{fs, path::Path};

use scruple::StateFile;
use serde_json::{Value, json};

use super::RULES;
use crate::live::Running;
use crate::serve::client::Server;
use crate::support::{Ran, folder, json_lines, root, run, scruple};

const PAY: &str = r#"{"attempt": "pay", "args": [500], "agent": "a"}"#;
const TOKEN: &str = "agent-0123456789abcdef";
const ADMIN_TOKEN: &str = "admin-0123456789abcdef";

fn policy(rules: &str) -> tempfile::TempDir {
    folder(&[("policy.toml", "[policy]"), ("policy.rules", rules), ("token", TOKEN), ("admin", ADMIN_TOKEN)])
}

fn on_state(folder: impl AsRef<Path>, args: &[&str]) -> Ran {
    run(scruple(folder).args(args).args(["--state", "s.db"]))
}

fn id_in(output: &Value) -> String {
    output["ask"].as_str().unwrap_or_else(|| panic!("no ask in {output}")).into()
}

#[test]
fn an_ask_outlasts_a_kill_and_a_reload_and_its_log_replays() {
    let folder = policy(RULES);
    let flags = ["--state", "s.db", "--no-watch"];
    let mut first = Running::start(&folder, &flags);
    first.send(PAY);
    let id = id_in(&first.expect("denied"));
    first.kill();

    let mut second = Running::start(&folder, &flags);
    let mut third = Running::start(&folder, &flags);
    third.attempt("pay", 1, "allowed");
    second.attempt("pay", 1, "allowed");
    fs::write(folder.path().join("policy.rules"), RULES.replace("large", "big")).unwrap();
    second.signal("HUP");
    second.expect("reloaded");
    third.expect("reloaded");
    third.send(json!({"approve": id, "by": "ann"}).to_string());
    assert_eq!(third.expect("approved")["agent"], "a");
    third.kill();
    second.send(json!({"refuse": id}).to_string());
    assert_eq!(second.expect("error")["why"], format!("the ask {id} has been approved already"));
    second.send(PAY);
    second.expect("allowed");
    second.close();

    let log = run(scruple(&folder).args(["log", "s.db"])).stdout;
    assert!(log.contains(&format!("approve {id} by ann")) && log.contains(&format!("ask {id} by ann")), "{log}");
    fs::write(folder.path().join("t.jsonl"), run(scruple(&folder).args(["log", "s.db", "--inputs"])).stdout).unwrap();
    let replayed = json_lines(&run(scruple(&folder).args(["replay", ".", "t.jsonl", "--json"])).stdout);
    let kinds: Vec<_> = replayed.iter().map(|output| output["kind"].as_str().unwrap()).collect();
    assert_eq!(kinds, ["denied", "allowed", "allowed", "approved", "allowed"]);
}

#[test]
fn the_commands_answer_beside_a_running_engine_under_its_policy_and_clock() {
    for clock in ["wall", "inputs"] {
        let folder = policy(&format!("{RULES} on refused(_) then do wipe."));
        let mut live = Running::start(&folder, &["--state", "s.db", "--no-watch", "--clock", clock]);
        let denied = live.attempt("pay", 500, "denied");
        let ids = [id_in(&denied), id_in(&live.attempt("pay", 600, "denied"))];
        fs::write(folder.path().join("policy.rules"), "not rules").unwrap();

        let listed = json_lines(&on_state(&folder, &["asks", "--json"]).stdout);
        assert_eq!(listed.iter().map(id_in).collect::<Vec<_>>(), ids);
        let approved = &json_lines(&on_state(&folder, &["approve", &ids[0], "--by", "ann", "--json"]).stdout)[0];
        assert_eq!((&approved["by"], &approved["version"]), (&json!("ann"), &denied["version"]));
        assert_eq!(approved["time"] == denied["time"], clock == "inputs");
        let refused = on_state(&folder, &["approve", &ids[1], "--refuse"]);
        assert!(refused.status == Some(0) && refused.stderr.contains("stays owed"), "{refused:?}");
        for id in [&ids[0], "nonsense"] {
            let ran = on_state(&folder, &["approve", id]);
            assert!(ran.status == Some(1) && ran.stderr.contains(id), "{ran:?}");
        }
        assert_eq!(on_state(&folder, &["asks"]).stdout, "0 asks waiting\n");

        assert_eq!(live.attempt("pay", 500, "allowed")["version"], denied["version"]);
        assert_eq!(live.attempt("pay", 600, "denied")["why"], "this was refused by a person");
        assert_eq!(live.close().0, [] as [Value; 0]);
    }
}

#[test]
fn an_answer_can_take_the_systems_time_for_a_host_that_gives_its_own() {
    let folder = policy(RULES);
    let mut live = Running::start(&folder, &["--state", "s.db", "--clock", "inputs"]);
    let id = id_in(&live.attempt("pay", 500, "denied"));
    let time = &json_lines(&on_state(&folder, &["approve", &id, "--now", "--json"]).stdout)[0]["time"];
    live.send(json!({"attempt": "pay", "args": [500], "time": time.as_f64().unwrap().max(1e9) + 1.0}).to_string());
    live.expect("allowed");
}

#[test]
fn the_commands_change_no_file_by_mistake() {
    let folder = policy(RULES);
    assert_eq!([&["asks"][..], &["approve", "x"]].map(|args| on_state(&folder, args).status), [Some(2); 2]);
    let path = folder.path().join("s.db");
    assert!(!path.exists());
    for (fixture, format) in [("v1.db", 1), ("v2.db", 2)] {
        let folder = policy(RULES);
        let path = folder.path().join("s.db");
        fs::write(&path, fs::read(root().join("tests/state").join(fixture)).unwrap()).unwrap();
        assert_eq!(on_state(&folder, &["asks"]).stdout, "0 asks waiting\n");
        assert_eq!(on_state(&folder, &["approve", "x"]).status, Some(1));
        assert_eq!(StateFile::open(&path).unwrap().verify().unwrap().format, format);
    }

    let mut live = Running::start(&folder, &["--state", "s.db", "--exclusive"]);
    let id = id_in(&live.attempt("pay", 500, "denied"));
    assert_eq!(on_state(&folder, &["approve", &id]).status, Some(2));
    live.close();
    assert_eq!(on_state(&folder, &["approve", &id]).status, Some(0));
}

#[test]
fn what_an_agent_wrote_is_shown_whole_and_cannot_drive_the_terminal() {
    let folder = policy("rule every ask Act because \"{Act.args}\".");
    let mut live = Running::start(&folder, &["--state", "s.db"]);
    let nasty = format!("\u{1b}[2J\r\n\u{9b}\u{202e}\u{200b}\u{e0041}{}the end", "x".repeat(5000));
    live.send(json!({"attempt": nasty, "args": {&nasty: nasty}, "agent": nasty}).to_string());
    let id = id_in(&live.expect("denied"));
    let listed = on_state(&folder, &["asks"]).stdout;
    assert_eq!(listed.lines().count(), 8, "{listed}");
    assert!(listed.matches("the end").count() >= 4);
    assert!(listed.chars().all(|c| "\n …".contains(c) || c.is_ascii_graphic()), "{listed:?}");
    let answered = on_state(&folder, &["approve", &id]).stdout;
    assert!(answered.contains("approved") && !answered.contains(['\u{1b}', '\r', '\u{9b}', '\u{202e}']));
}

#[test]
fn over_http_only_the_admin_lists_and_answers() {
    let folder = policy(RULES);
    let both = Server::start(&folder, &["--token-file", "token", "--admin-token-file", "admin", "--state", "s.db"]);
    let sole = Server::start(&folder, &["--token-file", "token", "--state", "s.db"]);
    let admin_only = Server::start(&folder, &["--admin-token-file", "admin", "--state", "s.db"]);
    let bearer = |server: &Server, token| server.connect().with("Authorization", format!("Bearer {token}"));
    let answer = bearer(&both, TOKEN).input(PAY);
    let id = id_in(&answer);
    assert_eq!(answer["allowed"], false);

    for mut client in [bearer(&both, TOKEN), bearer(&sole, TOKEN), admin_only.connect()] {
        assert_eq!(client.call("GET /v1/asks", "").0, 403);
        for reply in [json!({"approve": id}), json!({"refuse": id, "agent": "a"})] {
            assert_eq!(client.call("POST /v1/inputs", &reply.to_string()).0, 403);
            assert_eq!(client.call("POST /v1/inputs", &json!({"all": [reply]}).to_string()).0, 400);
            let batch = client.ok("POST /v1/batch", &json!([reply]).to_string());
            assert_eq!(batch["answers"][0]["error"]["code"], "forbidden");
        }
        let forged = json!({"event": "approved", "agent": "a", "args": {"id": id, "name": "pay", "args": [500]}});
        assert_eq!(client.call("POST /v1/inputs", &forged.to_string()).0, 422);
        assert_eq!(id_in(&client.input(PAY)), id);
    }

    let mut admin = bearer(&both, ADMIN_TOKEN);
    let listed = admin.ok("GET /v1/asks", "");
    assert_eq!((id_in(&listed["asks"][0]), &listed["asks"][0]["args"]), (id.clone(), &json!([500])));
    let approval = json!({"approve": id, "by": "ann"}).to_string();
    assert_eq!(admin.input(&approval)["outputs"][0]["kind"], "approved");
    let (status, again) = admin.call("POST /v1/inputs", &approval);
    assert_eq!((status, &again["error"]["code"]), (404, &json!("not_waiting")));
    assert_eq!(bearer(&sole, TOKEN).input(PAY)["allowed"], true);
}

#[test]
fn a_service_with_no_token_and_no_file_takes_answers_from_anyone() {
    let folder = policy(RULES);
    let server = Server::start(&folder, &[]);
    let mut client = server.connect();
    let id = id_in(&client.input(PAY));
    assert_eq!(id_in(&client.ok("GET /v1/asks", "")["asks"][0]), id);
    client.input(&json!({"approve": id}).to_string());
    assert_eq!(client.input(PAY)["allowed"], true);
}

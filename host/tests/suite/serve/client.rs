//! A running service, and a client plain enough to send what a well-made one would not.
//! Every response to `call` is held against the OpenAPI document.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::{net::TcpStream, path::Path, sync::LazyLock};

use serde_json::Value;

use crate::live::PATIENCE;
use crate::support::{read, root, run, scruple};

pub static OPENAPI: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(&read(root().join("host/src/bin/scruple/http/openapi.json"))).unwrap());

pub fn command(folder: impl AsRef<Path>, flags: &[&str]) -> Command {
    let mut command = scruple(folder);
    command
        .args(["serve", ".", "--no-watch"])
        .args(flags)
        .env_remove("SCRUPLE_TOKEN")
        .env_remove("SCRUPLE_ADMIN_TOKEN");
    command
}

pub struct Server {
    child: Child,
    pub address: String,
}

impl Server {
    pub fn start(folder: impl AsRef<Path>, flags: &[&str]) -> Server {
        Server::spawn(&mut command(folder, flags))
    }

    pub fn spawn(command: &mut Command) -> Server {
        let mut child =
            command.args(["--listen", "127.0.0.1:0"]).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next().expect("it did not start").unwrap();
        Server { child, address: line.strip_prefix("listening on http://").unwrap().into() }
    }

    pub fn connect(&self) -> Client {
        let socket = TcpStream::connect(&self.address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let headers = vec![("Host", self.address.clone()), ("Content-Type", "application/json".into())];
        Client { socket: BufReader::new(socket), headers, events: String::new() }
    }

    pub fn terminate(&self) {
        assert_eq!(run(Command::new("sh").args(["-c", &format!("kill -TERM {}", self.child.id())])).status, Some(0));
    }

    pub fn wait(mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

pub struct Client {
    pub socket: BufReader<TcpStream>,
    headers: Vec<(&'static str, String)>,
    events: String,
}

impl Client {
    pub fn with(mut self, name: &'static str, value: impl ToString) -> Client {
        self.headers.retain(|(known, _)| *known != name);
        self.headers.push((name, value.to_string()));
        self
    }

    pub fn write(&mut self, text: &str) {
        self.socket.get_mut().write_all(text.as_bytes()).unwrap();
    }

    pub fn send(&mut self, request: &str, body: &str) {
        let headers: String = self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let length = if body.is_empty() { String::new() } else { format!("Content-Length: {}\r\n", body.len()) };
        self.write(&format!("{request} HTTP/1.1\r\n{headers}{length}\r\n{body}"));
    }

    fn line(&mut self) -> String {
        let mut line = String::new();
        assert_ne!(self.socket.read_line(&mut line).unwrap(), 0, "the connection was closed");
        line.trim_end().into()
    }

    fn take(&mut self, length: usize) -> String {
        let mut bytes = vec![0; length];
        self.socket.read_exact(&mut bytes).unwrap();
        String::from_utf8(bytes).unwrap()
    }

    /// The status and the body, which is a JSON string if it is no JSON.
    pub fn receive(&mut self) -> (u16, Value) {
        let head: Vec<String> = std::iter::from_fn(|| Some(self.line()).filter(|line| !line.is_empty())).collect();
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: "));
        let body = self.take(length.map_or(0, |length| length.parse().unwrap()));
        (head[0][9..12].parse().unwrap(), serde_json::from_str(&body).unwrap_or(body.into()))
    }

    #[track_caller]
    pub fn call(&mut self, request: &str, body: &str) -> (u16, Value) {
        self.send(request, body);
        let (status, body) = self.receive();
        let (method, target) = request.split_once(' ').unwrap();
        let path =
            if target.starts_with("/v1/agents/") { "/v1/agents/{agent}" } else { target.split('?').next().unwrap() };
        if let Some(operation) = OPENAPI["paths"][path].get(method.to_lowercase()) {
            let content = resolve(&operation["responses"][status.to_string()])["content"].as_object();
            let described = content.is_some_and(|types| types.values().any(|media| fits(&media["schema"], &body)));
            assert!(described, "the document does not describe {request}: {status} {body}");
        }
        (status, body)
    }

    #[track_caller]
    pub fn ok(&mut self, request: &str, body: &str) -> Value {
        let (status, body) = self.call(request, body);
        assert_eq!(status, 200, "{body}");
        body
    }

    #[track_caller]
    pub fn input(&mut self, input: &str) -> Value {
        self.ok("POST /v1/inputs", input)
    }

    #[track_caller]
    pub fn subscribe(mut self, query: &str) -> Client {
        self.ok(&format!("GET /v1/outputs{query}"), "");
        self
    }

    /// The next event's id and data, or `None` at a clean end of the stream.
    pub fn event(&mut self) -> Option<(Option<u64>, Value)> {
        loop {
            while let Some(end) = self.events.find("\n\n") {
                let event: String = self.events.drain(..end + 2).collect();
                let field = |name| event.lines().find_map(|line| line.strip_prefix(name));
                if let Some(data) = field("data: ") {
                    return Some((field("id: ").map(|id| id.parse().unwrap()), serde_json::from_str(data).unwrap()));
                }
            }
            let length = usize::from_str_radix(&self.line(), 16).ok().filter(|length| *length > 0)?;
            let chunk = self.take(length + 2);
            self.events.push_str(&chunk[..length]);
        }
    }

    #[track_caller]
    pub fn expect(&mut self, kind: &str) -> (Option<u64>, Value) {
        let event = self.event().unwrap();
        assert_eq!(event.1["kind"], kind, "{event:?}");
        event
    }
}

fn resolve(value: &Value) -> &Value {
    value["$ref"].as_str().map_or(value, |target| OPENAPI.pointer(&target[1..]).unwrap())
}

/// As much of JSON Schema as the responses use. It is stricter in one way: every field must be described.
pub fn fits(schema: &Value, value: &Value) -> bool {
    let schema = resolve(schema);
    let list = |key: &str| schema[key].as_array();
    if let Some(choices) = list("oneOf") {
        return choices.iter().filter(|choice| fits(choice, value)).count() == 1;
    }
    let is = |name: &str| schema["type"] == name || list("type").is_some_and(|names| names.contains(&name.into()));
    match value {
        Value::Null => is("null"),
        Value::Bool(_) => is("boolean"),
        Value::Number(number) => is("number") || is("integer") && number.is_u64(),
        Value::String(_) => is("string") && list("enum").is_none_or(|names| names.contains(value)),
        Value::Array(items) => {
            is("array") && schema.get("items").is_none_or(|each| items.iter().all(|item| fits(each, item)))
        }
        Value::Object(fields) => {
            is("object")
                && list("required").into_iter().flatten().all(|name| fields.contains_key(name.as_str().unwrap()))
                && schema
                    .get("properties")
                    .is_none_or(|known| fields.iter().all(|(name, field)| fits(&known[name], field)))
        }
    }
}

//! Asks an MCP server for its tools, in whichever version of the protocol it speaks.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use serde_json::{Value as Json, json};

use super::schema::Schemas;
use super::types::Field;
use super::{Declaration, Parameters};
use crate::Failure;
use crate::live::{self, Lines};
use crate::mcp::wire::{self, Object};
use crate::mcp::{outbox::Outbox, server::Server, tools::Tools};

const STATELESS: &str = "2026-07-28";
const WITH_HANDSHAKE: &str = "2025-11-25";
/// An older server may say nothing to a method that it does not know.
const PROBE_PATIENCE: Duration = Duration::from_secs(3);
/// A package runner may first have to download the server.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn declarations(command: &[OsString]) -> Result<Vec<Declaration>, Failure> {
    let (_server, input, output) = Server::start(command)?;
    let (sender, lines) = mpsc::sync_channel(1);
    live::spawn("server", move || {
        let mut lines = Lines::new(output);
        while let Ok(Some(line)) = lines.read()
            && sender.send(line.text.map(String::from)).is_ok()
        {}
    })?;
    let mut client = Client { to_server: Outbox::start(input, || {})?, lines, asked: 0 };
    let tools = client.list();
    client.to_server.close();
    let (tools, mut fields) =
        tools.map_err(|why| Failure::Unusable(format!("cannot list the server's tools: {why}")))?;

    let failure = Parameters::Positional(["tool", "args", "text"].map(Field::untyped).into());
    let outcomes = [("result", Parameters::of_result(), "A tool answered."), ("failure", failure, "A tool failed.")];
    let events = outcomes.into_iter().map(|(name, parameters, about)| Declaration {
        is_action: false,
        name: name.into(),
        about: about.into(),
        parameters,
    });
    let actions = tools.by_name.into_iter().map(|(name, tool)| Declaration {
        is_action: true,
        parameters: Parameters::Fields(fields.remove(&name).unwrap_or_default()),
        name,
        about: tool.description,
    });
    Ok(events.chain(actions).collect())
}

struct Client {
    to_server: Outbox,
    lines: Receiver<Result<String, String>>,
    asked: u64,
}

impl Client {
    /// Gives the tools, and the arguments of each by its name.
    fn list(&mut self) -> Result<(Tools, BTreeMap<String, Vec<Field>>), String> {
        let version = self.greet()?;
        let mut tools = Tools::default();
        let mut schemas = Schemas::default();
        let mut fields = BTreeMap::new();
        let mut next = Some(json!({}));
        while let Some(params) = next {
            let page = self.ask("tools/list", params, version, PATIENCE)?;
            let page = Object::of(&page);
            next = tools.add_page(&page)?;
            for tool in page.raw("tools").and_then(wire::items).into_iter().flatten().map(Object::of) {
                let schema = tool.raw("inputSchema").and_then(|raw| serde_json::from_str(raw).ok()).unwrap_or_default();
                fields.extend(tool.text("name").map(|name| (name, schemas.fields(&schema))));
            }
        }
        Ok((tools, fields))
    }

    /// Gives the version that each request must carry, if any must.
    fn greet(&mut self) -> Result<Option<&'static str>, String> {
        let discover = |client: &mut Client| {
            let found = client.ask("server/discover", json!({}), Some(STATELESS), PROBE_PATIENCE);
            found.is_ok_and(|found| {
                Object::of(&found).raw("supportedVersions").is_some_and(|all| all.contains(STATELESS))
            })
        };
        if discover(self) {
            return Ok(Some(STATELESS));
        }
        let hello = json!({"protocolVersion": WITH_HANDSHAKE, "capabilities": {}, "clientInfo": wire::identity()});
        match self.ask("initialize", hello, None, PATIENCE) {
            Ok(_) => self.to_server.send(r#"{"jsonrpc":"2.0","method":"notifications/initialized"}"#),
            // It may only have been slow to start.
            Err(_) if discover(self) => return Ok(Some(STATELESS)),
            Err(why) => return Err(why),
        }
        Ok(None)
    }

    /// Gives the JSON of the result.
    fn ask(&mut self, method: &str, params: Json, version: Option<&str>, patience: Duration) -> Result<String, String> {
        self.asked += 1;
        let key = self.asked.to_string();
        let deadline = Instant::now() + patience;
        self.to_server.send(&wire::request(&key, method, params, version));
        loop {
            let left = deadline.checked_duration_since(Instant::now()).ok_or(RecvTimeoutError::Timeout);
            let line = left.and_then(|left| self.lines.recv_timeout(left)).map_err(|error| match error {
                RecvTimeoutError::Timeout => format!("it did not answer `{method}` in {} seconds", patience.as_secs()),
                RecvTimeoutError::Disconnected => "it stopped before it answered".into(),
            })??;
            let message = Object::of(&line);
            match (message.id(), message.text("method").as_deref()) {
                (Some(id), Some("ping")) => self.to_server.send(&wire::result(&id, &json!({}))),
                (Some(id), Some(_)) => {
                    self.to_server.send(&wire::error(Some(&id), wire::METHOD_NOT_FOUND, "no such method"))
                }
                (Some(id), None) if id.key == key => {
                    let why = || {
                        format!("`{method}` failed: {}", message.object("error").text("message").unwrap_or_default())
                    };
                    return message.raw("result").map(String::from).ok_or_else(why);
                }
                _ => {}
            }
        }
    }
}

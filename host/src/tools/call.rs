//! A call and how it ended, as inputs. Policies rely on these names and arguments, so they are built in one place.

use super::shown::text_and_data;
use crate::input::Input;
use crate::output::{Kind, Output};
use crate::value::{Record, Text, Value};
use crate::wire::json::parse_output;

/// A tool with its arguments. A host keeps it from the [attempt](Call::attempt) until the call has
/// been [answered](Call::answered) or has [failed](Call::failed), since that event repeats both.
#[derive(Clone, Debug, PartialEq)]
pub struct Call {
    tool: Text,
    args: Arguments,
}

#[derive(Clone, Debug, PartialEq)]
enum Arguments {
    Record(Record),
    /// What the model wrote, which is no JSON object.
    Garbled(Text),
}

impl Call {
    /// A call with these arguments. A tool that takes none has an empty record.
    pub fn new(tool: impl Into<Text>, args: Record) -> Call {
        Call { tool: tool.into(), args: Arguments::Record(args) }
    }

    /// A call with the arguments as the model wrote them. If they are not a JSON object, its attempt is
    /// [garbled](Input::garbled_attempt), and so denied whatever the rules say.
    pub fn from_json(tool: impl Into<Text>, args: &str) -> Call {
        match Value::from_json(args) {
            Ok(Value::Record(record)) => Call::new(tool, record),
            _ => Call { tool: tool.into(), args: Arguments::Garbled(args.into()) },
        }
    }

    /// The call that a `do` asks for, should the host have a tool of that name. `None` for any other output, and for a
    /// `do` whose arguments no tool takes: they must be one record, or none.
    pub fn asked_by(output: &Output) -> Option<Call> {
        let (tool, args) = output.action().filter(|_| output.kind() == Kind::Do)?;
        match args.values() {
            [] => Some(Call::new(tool, Record::default())),
            [Value::Record(record)] => Some(Call::new(tool, record.clone())),
            _ => None,
        }
    }

    /// The tool's name.
    pub fn tool(&self) -> &str {
        &self.tool
    }

    /// The arguments as a record, or as text if they are garbled.
    pub fn args(&self) -> Value {
        match &self.args {
            Arguments::Record(record) => record.clone().into(),
            Arguments::Garbled(text) => text.clone().into(),
        }
    }

    /// The input that asks the gate whether the tool may run.
    pub fn attempt(&self) -> Input {
        match &self.args {
            Arguments::Record(record) => Input::attempt(self.tool.clone(), record.clone()),
            Arguments::Garbled(text) => Input::garbled_attempt(self.tool.clone(), text.clone()),
        }
    }

    /// The event `result{tool, args, text, data}`, for a tool that answered with `text`, and perhaps with a
    /// `structured` result in JSON. The engine converts it for a policy that declares `result(tool, args, output)`.
    ///
    /// `data` is the structured result, else the text parsed as JSON, else null. A structured result that holds more
    /// than the text does is added to it, on a line of its own.
    pub fn answered(&self, text: &str, structured: Option<&str>) -> Input {
        self.shown("result", text, structured)
    }

    /// As [`answered`](Call::answered), but the event is `failure`.
    pub fn failed(&self, text: &str, structured: Option<&str>) -> Input {
        self.shown("failure", text, structured)
    }

    fn shown(&self, event: &str, text: &str, structured: Option<&str>) -> Input {
        let (text, data) = text_and_data(text, structured);
        let fields = [("tool", self.tool.clone().into()), ("args", self.args()), ("text", text.into()), ("data", data)];
        Input::event(event, Record::from_iter(fields))
    }

    /// The event `result(tool, args, output)` or `failure(tool, args, text)`. The engine converts it for a policy that
    /// declares fields, but an output that was parsed is then written anew, so its `text` is not quite what was shown.
    pub fn ended(&self, outcome: Outcome) -> Input {
        let event = outcome.event_name();
        let detail = match outcome {
            Outcome::Result(output) => output,
            Outcome::Failure(text) => text.into(),
        };
        Input::event(event, [self.tool.clone().into(), self.args(), detail])
    }
}

/// How a call ended.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Outcome {
    /// The tool answered with this output.
    Result(Value),
    /// The tool failed, or never answered, for this reason.
    Failure(Text),
}

impl Outcome {
    /// The result of a tool that answers in text. A JSON object or list is parsed, so that rules can match its parts.
    /// Anything else stays text, `42` too.
    pub fn from_text(text: &str) -> Outcome {
        Outcome::Result(parse_output(text))
    }

    /// The name of the event that it becomes: `result` or `failure`.
    pub fn event_name(&self) -> &'static str {
        match self {
            Outcome::Result(_) => "result",
            Outcome::Failure(_) => "failure",
        }
    }
}

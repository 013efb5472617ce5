//! The shapes of responses, so that every refusal looks the same.

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use scruple::{InputError, InputErrorKind, Output, StateError};
use serde::Serialize;
use serde_json::json;

pub type Reply = Result<Response, Refusal>;

/// Why a request or an input was refused, for programs.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    Malformed,
    Unauthorized,
    Forbidden,
    NotFound,
    NotWaiting,
    WrongMethod,
    Timeout,
    OutOfOrder,
    TooLarge,
    NotJson,
    Undeclared,
    Misfit,
    Limit,
    ReloadRefused,
    TooManyAgents,
    Internal,
    Storage,
    Busy,
    Stopping,
}

impl Code {
    pub fn because(self, message: impl ToString) -> Refusal {
        Refusal { code: self, message: message.to_string() }
    }

    fn status(self) -> StatusCode {
        match self {
            Code::Malformed => StatusCode::BAD_REQUEST,
            Code::Unauthorized => StatusCode::UNAUTHORIZED,
            Code::Forbidden => StatusCode::FORBIDDEN,
            Code::NotFound | Code::NotWaiting => StatusCode::NOT_FOUND,
            Code::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
            Code::Timeout => StatusCode::REQUEST_TIMEOUT,
            Code::OutOfOrder => StatusCode::CONFLICT,
            Code::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Code::NotJson => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Code::Undeclared | Code::Misfit | Code::Limit | Code::ReloadRefused => StatusCode::UNPROCESSABLE_ENTITY,
            Code::TooManyAgents => StatusCode::TOO_MANY_REQUESTS,
            Code::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            Code::Storage | Code::Busy | Code::Stopping => StatusCode::SERVICE_UNAVAILABLE,
        }
    }
}

pub struct Refusal {
    pub code: Code,
    message: String,
}

impl Refusal {
    pub fn stopping() -> Refusal {
        Code::Stopping.because("the service is stopping")
    }

    pub fn to_json(&self) -> String {
        json!({"error": {"code": self.code, "message": self.message}}).to_string()
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = (self.code.status(), json(self.to_json())).into_response();
        if self.code == Code::Unauthorized {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

impl From<InputError> for Refusal {
    fn from(error: InputError) -> Self {
        let code = match error.kind() {
            InputErrorKind::Undeclared => Code::Undeclared,
            InputErrorKind::Misfit => Code::Misfit,
            InputErrorKind::OutOfOrder => Code::OutOfOrder,
            InputErrorKind::Limit => Code::Limit,
            InputErrorKind::TooManyAgents => Code::TooManyAgents,
            InputErrorKind::Storage => Code::Storage,
            InputErrorKind::NotWaiting => Code::NotWaiting,
            _ => Code::Malformed,
        };
        code.because(error)
    }
}

impl From<StateError> for Refusal {
    fn from(error: StateError) -> Self {
        Code::Storage.because(error)
    }
}

impl From<QueryRejection> for Refusal {
    fn from(error: QueryRejection) -> Self {
        Code::Malformed.because(error.body_text().replace("Failed to deserialize query string", "the query is wrong"))
    }
}

impl From<PathRejection> for Refusal {
    fn from(_: PathRejection) -> Self {
        Code::Malformed.because("the path is not percent-encoded UTF-8")
    }
}

pub fn json(text: impl ToString) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], text.to_string() + "\n").into_response()
}

/// Appends outputs as a JSON list. Serde would round their times, which [`Output::write_json`] gives exactly.
pub fn write_outputs(outputs: &[Output], out: &mut String) {
    out.push('[');
    for (position, output) in outputs.iter().enumerate() {
        if position > 0 {
            out.push(',');
        }
        output.write_json(out);
    }
    out.push(']');
}

//! The table of routes, the checks that come before any of them, and those that only look or reload.

use std::{sync::Arc, time::Instant};

use axum::Router;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Extension, Path, Query, Request, State};
use axum::http::{HeaderValue, Method, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use scruple::Notice;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::access::{Role, single_header};
use super::reply::{Code, Refusal, Reply, json, write_outputs};
use super::{inputs, metrics, service::Service, stream};
use crate::live::NoticeJson;

/// The one route that needs no token, since a supervisor has none.
const HEALTH: &str = "/v1/health";

type Shared = State<Arc<Service>>;

/// `openapi.json` describes each of these.
fn table() -> Vec<(&'static str, MethodRouter<Arc<Service>>)> {
    vec![
        ("/v1/inputs", post(inputs::one)),
        ("/v1/batch", post(inputs::batch)),
        ("/v1/outputs", get(stream::subscribe)),
        ("/v1/actions", get(owed)),
        ("/v1/acknowledgements", post(inputs::acknowledge)),
        ("/v1/asks", get(asks)),
        ("/v1/agents", get(agents)),
        ("/v1/agents/{agent}", get(agent)),
        ("/v1/reload", get(reload_status).post(reload)),
        (HEALTH, get(health)),
        ("/v1/metrics", get(metrics::scrape)),
        ("/v1/openapi.json", get(async || json(include_str!("openapi.json").trim_end()))),
    ]
}

pub fn router(service: &Arc<Service>) -> Router {
    let paths: Vec<_> = table().into_iter().map(|(path, _)| path).collect();
    let unknown = format!("there is no such route; there are: {}", paths.join(", "));
    let mut router = Router::new();
    for (path, methods) in table() {
        router = router.route(path, methods);
    }
    router
        .fallback(async move || Code::NotFound.because(unknown))
        .method_not_allowed_fallback(async || Code::WrongMethod.because("this route does not take that method"))
        .layer(middleware::from_fn_with_state(service.clone(), guard))
        .with_state(service.clone())
}

async fn guard(State(service): Shared, mut request: Request, next: Next) -> Response {
    let began = Instant::now();
    let mut response = match admit(&service, &mut request) {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    service.activity.metrics().count_response(response.status().as_u16(), began.elapsed());
    response
}

fn admit(service: &Service, request: &mut Request) -> Result<(), Refusal> {
    service.access.check_site(request.headers())?;
    if request.uri().path() != HEALTH {
        let role = service.access.role(request.headers())?;
        request.extensions_mut().insert(role);
    }
    if request.method() != Method::POST {
        return Ok(());
    }
    // A page cannot send this type to another site without asking first, and we never agree.
    let media_type = single_header(request.headers(), header::CONTENT_TYPE).and_then(|value| value.split(';').next());
    if !media_type.is_some_and(|name| name.trim().eq_ignore_ascii_case("application/json")) {
        return Err(Code::NotJson.because("a POST needs the header `Content-Type: application/json`"));
    }
    // Passing over `?agent=x` would charge the input to the default agent.
    if request.uri().query().is_some_and(|query| !query.is_empty()) {
        return Err(Code::Malformed.because("a POST takes no query; put everything in the body"));
    }
    Ok(())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Page {
    #[serde(default)]
    after: u64,
}

async fn owed(State(service): Shared, page: Result<Query<Page>, QueryRejection>) -> Reply {
    let after = page?.after;
    let work = move |service: &Service| {
        let mut body = String::from("{\"actions\":");
        write_outputs(&service.engine.owed(after)?, &mut body);
        body.push('}');
        Ok(json(body))
    };
    service.blocking(work).await
}

async fn asks(State(service): Shared, Extension(role): Extension<Role>) -> Reply {
    role.must_be_person("listing asks")?;
    let work = |service: &Service| {
        let asks: Vec<_> = service.engine.asks()?.iter().map(ToString::to_string).collect();
        Ok(json(format_args!("{{\"asks\":[{}]}}", asks.join(","))))
    };
    service.blocking(work).await
}

async fn agents(State(service): Shared) -> Reply {
    let work = |service: &Service| {
        let names = service.engine.agents();
        Ok(json(json!({"agents": names.iter().map(|name| name.as_str()).collect::<Vec<_>>()})))
    };
    service.blocking(work).await
}

async fn agent(State(service): Shared, name: Result<Path<String>, PathRejection>) -> Reply {
    let Path(name) = name?;
    let work = move |service: &Service| {
        service
            .engine
            .inspect(&name)
            .map(json)
            .ok_or_else(|| Code::NotFound.because(format!("there is no agent {name:?}")))
    };
    service.blocking(work).await
}

async fn reload(State(service): Shared, Extension(role): Extension<Role>) -> Reply {
    role.must_be_admin("reloading")?;
    let work = |service: &Service| {
        let notice = service.live.reload().ok_or_else(Refusal::stopping)?;
        match notice.why() {
            Some(why) => Err(Code::ReloadRefused.because(why)),
            None => Ok(describe_reload(service, Some(&notice))),
        }
    };
    service.blocking(work).await
}

async fn reload_status(State(service): Shared) -> Reply {
    service.blocking(|service| Ok(describe_reload(service, service.live.last_reload().as_deref()))).await
}

#[derive(Serialize)]
struct ReloadStatus<'a> {
    version: &'a str,
    last: Option<NoticeJson<'a>>,
}

fn describe_reload(service: &Service, last: Option<&Notice>) -> Response {
    let policy = service.engine.policy();
    let status = ReloadStatus { version: policy.version(), last: last.and_then(NoticeJson::of) };
    json(serde_json::to_string(&status).unwrap_or_default())
}

async fn health(State(service): Shared) -> Reply {
    let is_healthy = service.blocking(|service| Ok(service.activity.is_healthy())).await?;
    if is_healthy { Ok(json(r#"{"status":"ok"}"#)) } else { Err(Code::Storage.because("the state cannot be stored")) }
}

//! From a request to its answer.

use std::net::SocketAddr;

use bier_ops::http::{Response, response};
use bytes::Bytes;
use clap::ValueEnum;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::header::{HeaderValue, WWW_AUTHENTICATE};
use hyper::{Method, Request, StatusCode, Uri};
use serde_json::json;

use super::commands::{COMMANDS, parse};
use super::events::Events;
use super::guard::Guard;
use super::openapi::{self, DEFAULT_WAIT, MAX_WAIT};
use crate::api::{Outcome, Topic, TreeState};
use crate::compute;
use crate::serve::daemon::Daemon;
use crate::serve::store::Unavailable;

const JSON: &str = "application/json";
const MAX_BODY_BYTES: usize = bier_ops::socket::MAX_REQUEST_BYTES as usize;
const PAGE: [(&str, &str, &str); 3] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/map.css", "text/css", include_str!("page/map.css")),
    ("/map.js", "text/javascript", include_str!("page/map.js")),
];
/// The page loads nothing from outside, and no other may frame it or load its answers.
const HEADERS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("cache-control", "no-store"),
];

pub(super) struct Routes<'a> {
    pub(super) daemon: &'a Daemon,
    pub(super) guard: Guard,
    pub(super) events: &'a Events,
}

struct Failure(StatusCode, String);

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        let is_elsewhere = error.is::<Unavailable>();
        Self(
            if is_elsewhere { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::UNPROCESSABLE_ENTITY },
            format!("{error:#}"),
        )
    }
}

fn malformed(why: impl Into<String>) -> Failure {
    Failure(StatusCode::BAD_REQUEST, why.into())
}

fn unknown(method: &str, uri: &Uri) -> Failure {
    Failure(StatusCode::NOT_FOUND, format!("there is no {method} {}; see /openapi.json", uri.path()))
}

impl Routes<'_> {
    pub(super) async fn answer(&self, request: Request<Incoming>, client: SocketAddr) -> Response {
        let (head, body) = request.into_parts();
        let outcome = match (self.guard.admit(&head, client.ip()), &head.method) {
            (Err((status, why)), _) => Err(Failure(status, why.into())),
            (Ok(()), &Method::GET | &Method::HEAD) => self.get(&head.uri),
            (Ok(()), &Method::POST) => match Limited::new(body, MAX_BODY_BYTES).collect().await {
                Ok(body) => self.post(&head.uri, body.to_bytes()).await,
                Err(_) => {
                    Err(malformed(format!("the body is cut short, or over {} MiB", MAX_BODY_BYTES >> 20)))
                }
            },
            (Ok(()), method) => Err(unknown(method.as_str(), &head.uri)),
        };
        let mut answer = outcome.unwrap_or_else(|Failure(status, why)| {
            response(status, JSON, json!({ "error": why }).to_string())
        });
        if answer.status() == StatusCode::UNAUTHORIZED {
            let scheme = if head.method == Method::POST { "Bearer" } else { "Basic realm=\"bier-pce\"" };
            answer.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(scheme));
        }
        for (name, value) in HEADERS {
            answer.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        answer
    }

    fn get(&self, uri: &Uri) -> Result<Response, Failure> {
        let found = |kind, text: String| Ok(response(StatusCode::OK, kind, text));
        let topic = uri.path().strip_prefix("/v1/").and_then(|name| Topic::from_str(name, false).ok());
        if let Some(topic) = topic {
            return found(JSON, Box::<str>::from(self.daemon.show(topic)?).into());
        }
        match uri.path() {
            "/openapi.json" => found(JSON, format!("{:#}\n", openapi::description())),
            "/metrics" => Ok(bier_ops::metrics::page(self.daemon.metrics())),
            "/v1/events" => {
                self.events.subscribe().map_err(|why| Failure(StatusCode::SERVICE_UNAVAILABLE, why))
            }
            "/v1/tree/draw" => {
                let name = parameter(uri, "name").ok_or_else(|| malformed("name the tree, as ?name=NAME"))?;
                found("image/svg+xml", self.daemon.draw(&name)?)
            }
            path => match PAGE.iter().find(|(at, ..)| *at == path) {
                Some((_, kind, text)) => Ok(response(StatusCode::OK, kind, *text)),
                None => Err(unknown("GET", uri)),
            },
        }
    }

    async fn post(&self, uri: &Uri, body: Bytes) -> Result<Response, Failure> {
        let wait = parameter(uri, "wait").map_or(Some(DEFAULT_WAIT), |text| text.parse().ok());
        let wait = wait
            .filter(|it| *it <= MAX_WAIT)
            .ok_or_else(|| malformed(format!("wait 0 to {MAX_WAIT} seconds")))?;
        let outcome = match uri.path().strip_prefix("/v1/").unwrap_or_default() {
            "reload" => self.daemon.settle(self.daemon.reload().await?, wait).await,
            "compute" => return self.compute(parse(&body).map_err(malformed)?),
            path => {
                let command =
                    COMMANDS.iter().find(|it| it.path == path).ok_or_else(|| unknown("POST", uri))?;
                self.daemon.change((command.order)(&body).map_err(malformed)?, wait).await?
            }
        };
        Ok(response(status(&outcome), JSON, serde_json::to_string(&outcome).map_err(anyhow::Error::from)?))
    }

    fn compute(&self, request: compute::Request) -> Result<Response, Failure> {
        let tree = self.daemon.view(|pce| {
            anyhow::Ok(request.spelt_as_in(pce.domain()).map_err(anyhow::Error::msg)?.compute(pce.domain())?)
        });
        Ok(response(StatusCode::OK, JSON, json!(tree?).to_string()))
    }
}

fn status(outcome: &Outcome) -> StatusCode {
    match outcome.pending {
        _ if outcome.trees.iter().any(|tree| tree.state == TreeState::Refused) => StatusCode::CONFLICT,
        Some(_) => StatusCode::ACCEPTED,
        None => StatusCode::OK,
    }
}

fn parameter(uri: &Uri, name: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(uri.query()?.as_bytes());
    pairs.find(|(key, _)| key == name).map(|(_, value)| value.into())
}

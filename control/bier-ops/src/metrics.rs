//! The HTTP endpoint that Prometheus scrapes: one path, and one request a connection.

use std::convert::Infallible;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

use crate::accept::accept_forever;

const MAX_CLIENTS: usize = 16;
const MAX_REQUEST_BYTES: usize = 8192;
const MAX_HEADERS: usize = 64;
/// For the whole exchange; Prometheus gives up after as long.
const TIMEOUT: Duration = Duration::from_secs(10);

const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// A listener for scrapes of `/metrics`.
#[derive(Debug)]
pub struct Server(std::net::TcpListener);

impl Server {
    /// Starts listening. Needs no runtime.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let listener = std::net::TcpListener::bind(address).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot listen for metrics on {address}: {error}"))
        })?;
        listener.set_nonblocking(true)?;
        Ok(Self(listener))
    }

    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }

    /// Answers each scrape with what `render` returns then, in Prometheus's text format or OpenMetrics.
    pub async fn serve(self, render: impl Fn() -> String) -> io::Result<Infallible> {
        let listener = TcpListener::from_std(self.0)?;
        let serve = async |stream| timeout(TIMEOUT, exchange(stream, &render)).await?;
        let refuse =
            |stream: TcpStream| stream.into_std()?.write_all(refusal("503 Service Unavailable").as_bytes());
        accept_forever(MAX_CLIENTS, async || listener.accept().await, serve, refuse).await
    }
}

async fn exchange(mut stream: TcpStream, render: impl Fn() -> String) -> io::Result<()> {
    let mut request = Vec::with_capacity(MAX_REQUEST_BYTES);
    loop {
        if stream.read_buf(&mut request).await? == 0 {
            return Ok(());
        }
        if let Some(response) = respond(&request, &render) {
            stream.write_all(response.as_bytes()).await?;
            return stream.shutdown().await;
        }
    }
}

/// Returns `None` while the request is incomplete.
fn respond(bytes: &[u8], render: impl Fn() -> String) -> Option<String> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    Some(match request.parse(bytes) {
        Err(_) => refusal("400 Bad Request"),
        Ok(httparse::Status::Partial) if bytes.len() < MAX_REQUEST_BYTES => return None,
        Ok(httparse::Status::Partial) => refusal("431 Request Header Fields Too Large"),
        Ok(_) if request.path?.split('?').next() != Some("/metrics") => refusal("404 Not Found"),
        Ok(_) => match request.method? {
            "GET" => {
                let body = render();
                metrics_head(&body) + &body
            }
            "HEAD" => metrics_head(&render()),
            _ => refusal("405 Method Not Allowed"),
        },
    })
}

fn metrics_head(body: &str) -> String {
    head("200 OK", if body.ends_with("# EOF\n") { OPEN_METRICS } else { PROMETHEUS_TEXT }, body)
}

fn refusal(status: &str) -> String {
    let body = format!("{status}; this server answers GET /metrics\n");
    head(status, "text/plain", &body) + &body
}

fn head(status: &str, content_type: &str, body: &str) -> String {
    format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn status(request: &str) -> Option<String> {
        respond(request.as_bytes(), String::new).map(|response| response[9..12].to_owned())
    }

    #[test]
    fn only_a_scrape_is_answered() {
        assert_eq!(status("GET /metrics HTTP/1.1\r\nHost: a\r\n"), None);
        for (request, expected) in [
            ("GET /metrics?a=b HTTP/1.0\r\n\r\n", "200"),
            ("HEAD /metrics HTTP/1.1\r\n\r\n", "200"),
            ("GET / HTTP/1.1\r\n\r\n", "404"),
            ("POST /metrics HTTP/1.1\r\n\r\n", "405"),
            ("\x16\x03\x01", "400"),
            (&format!("GET /{}", "a".repeat(MAX_REQUEST_BYTES)), "431"),
        ] {
            assert_eq!(status(request).unwrap(), expected);
        }
    }

    #[tokio::test]
    async fn a_silent_client_does_not_hold_up_a_scrape() {
        let server = Server::bind(([127, 0, 0, 1], 0).into()).unwrap();
        let address = server.local_addr().unwrap();
        let scrape = async {
            let _silent = TcpStream::connect(address).await.unwrap();
            let mut stream = TcpStream::connect(address).await.unwrap();
            stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").await.unwrap();
            let mut response = String::new();
            stream.read_to_string(&mut response).await.unwrap();
            response
        };
        let response = tokio::select! {
            failure = server.serve(|| "up 1\n".into()) => panic!("{failure:?}"),
            response = scrape => response,
        };
        assert!(response.contains("version=0.0.4") && response.ends_with("\r\n\r\nup 1\n"), "{response}");
    }
}

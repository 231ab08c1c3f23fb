//! Calls to etcd's JSON gateway, on whichever member answers.

use std::cell::{Cell, RefCell};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bier_ops::TextFile;
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{AUTHORIZATION, HOST};
use hyper::{Request, StatusCode, Uri};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use crate::serve::tls;

const DEFAULT_PORT: u16 = 2379;
const MAX_ANSWER_BYTES: usize = 512 << 20;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "etcd")]
pub(crate) struct EtcdArgs {
    /// The members of the etcd that keeps the intent and elects the leader
    #[arg(long = "etcd", value_name = "URL,...", value_delimiter = ',')]
    pub(crate) members: Vec<Member>,
    /// What all keys of this domain start with
    #[arg(long, value_name = "TEXT", default_value = "/bier-pce/", requires = "members")]
    pub(super) etcd_prefix: String,
    /// The authority that signed the certificates of https members
    #[arg(long, value_name = "FILE", requires = "members")]
    etcd_ca: Option<PathBuf>,
    /// A certificate to show them
    #[arg(long, value_name = "FILE", requires_all = ["etcd_ca", "etcd_key"])]
    etcd_certificate: Option<PathBuf>,
    /// Its key
    #[arg(long, value_name = "FILE", requires = "etcd_certificate")]
    etcd_key: Option<PathBuf>,
    /// A file that holds USER:PASSWORD
    #[arg(long, value_name = "FILE", requires = "members")]
    etcd_login: Option<PathBuf>,
}

#[derive(Clone)]
pub(crate) struct Member {
    authority: String,
    host: String,
    port: u16,
    is_tls: bool,
}

impl FromStr for Member {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let problem = "write a member as http://HOST:PORT or https://HOST:PORT";
        let uri: Uri = text.parse().or(Err(problem))?;
        let authority =
            uri.authority().filter(|it| uri.path() == "/" && !it.as_str().contains('@')).ok_or(problem)?;
        let has_port = authority.as_str() != authority.host();
        Ok(Self {
            authority: authority.to_string(),
            host: authority.host().trim_matches(['[', ']']).into(),
            port: if has_port { authority.port_u16().ok_or(problem)? } else { DEFAULT_PORT },
            is_tls: uri.scheme_str().filter(|it| ["http", "https"].contains(it)).ok_or(problem)? == "https",
        })
    }
}

pub(super) struct Client {
    members: Vec<Member>,
    /// The one to ask first.
    favourite: Cell<usize>,
    tls: Option<TlsConnector>,
    login: Option<Value>,
    token: RefCell<Option<String>>,
}

impl Client {
    pub(super) fn new(args: &EtcdArgs) -> Result<Self> {
        ensure!(!args.members.is_empty(), "name etcd's members with --etcd");
        let wants_tls = args.etcd_ca.is_some();
        ensure!(
            args.members.iter().all(|it| it.is_tls == wants_tls),
            "https members need --etcd-ca, and it needs them"
        );
        let identity = args.etcd_certificate.as_deref().zip(args.etcd_key.as_deref()).map(<[_; 2]>::from);
        let login = |path| {
            let file = TextFile::read(path)?;
            let both = file.text().trim_end_matches(['\r', '\n']).split_once(':');
            let (name, password) = both.ok_or_else(|| file.error("write USER:PASSWORD"))?;
            anyhow::Ok(json!({ "name": name, "password": password }))
        };
        Ok(Self {
            members: args.members.clone(),
            favourite: 0.into(),
            tls: args.etcd_ca.as_deref().map(|ca| tls::connector(ca, identity)).transpose()?,
            login: args.etcd_login.as_ref().map(login).transpose()?,
            token: None.into(),
        })
    }

    /// Each member is given so long. A call may thus take effect twice, or although it fails.
    pub(super) async fn call(&self, method: &str, body: &Value, patience: Duration) -> Result<Value> {
        let (first, mut failures) = (self.favourite.get(), Vec::new());
        for index in (first..self.members.len()).chain(0..first) {
            let member = &self.members[index];
            let answer = timeout(patience, self.call_as_user(member, method, body)).await;
            match answer.unwrap_or_else(|_| Err(anyhow!("no answer within {patience:?}"))) {
                Ok(answer) => {
                    self.favourite.set(index);
                    return Ok(answer);
                }
                Err(error) => failures.push(format!("{}: {error:#}", member.authority)),
            }
        }
        failures.sort();
        bail!("{}", failures.join("; "))
    }

    /// A token lapses, and another member may not know it.
    async fn call_as_user(&self, member: &Member, method: &str, body: &Value) -> Result<Value> {
        let Some(login) = &self.login else { return self.post(member, method, body, None).await };
        let known = self.token.borrow().clone();
        if known.is_some()
            && let Ok(answer) = self.post(member, method, body, known).await
        {
            return Ok(answer);
        }
        let token =
            self.post(member, "auth/authenticate", login, None).await?["token"].as_str().map(str::to_owned);
        self.token.replace(token.clone());
        self.post(member, method, body, token).await
    }

    async fn post(
        &self,
        member: &Member,
        method: &str,
        body: &Value,
        token: Option<String>,
    ) -> Result<Value> {
        let request = Request::post(format!("/v3/{method}")).header(HOST, &member.authority);
        let request = token.into_iter().fold(request, |request, token| request.header(AUTHORIZATION, token));
        let request = request.body(Full::from(body.to_string()))?;
        let tcp = TcpStream::connect((&*member.host, member.port)).await?;
        tcp.set_nodelay(true)?;
        let (status, bytes) = match &self.tls {
            Some(tls) => exchange(tls.connect(member.host.clone().try_into()?, tcp).await?, request).await?,
            None => exchange(tcp, request).await?,
        };
        let answer: Value = serde_json::from_slice(&bytes)
            .with_context(|| format!("{status}: {:.200}", String::from_utf8_lossy(&bytes).trim()))?;
        // A stream, such as that of keep-alives, wraps its error.
        let error = answer["message"].as_str().or(answer["error"]["message"].as_str());
        ensure!(status.is_success() && error.is_none(), "{}", error.unwrap_or(status.as_str()));
        Ok(answer)
    }
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    request: Request<Full<Bytes>>,
) -> Result<(StatusCode, Bytes)> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    let answer = async move {
        let (head, body) = sender.send_request(request).await?.into_parts();
        let body = Limited::new(body, MAX_ANSWER_BYTES).collect().await.map_err(anyhow::Error::from_boxed)?;
        Ok((head.status, body.to_bytes()))
    };
    tokio::join!(answer, connection).0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_port_that_is_left_out_is_the_default() {
        for (text, port) in [
            ("http://etcd", Some(2379)),
            ("https://[::1]", Some(2379)),
            ("http://[::1]:23790/", Some(23790)),
            ("http://etcd:237900", None),
            ("http://etcd:2379x", None),
        ] {
            assert_eq!(text.parse::<Member>().ok().map(|member| member.port), port, "{text}");
        }
    }
}

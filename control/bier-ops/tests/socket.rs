//! A server and its clients over a real socket.

use std::fs;
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::path::Path;

use bier_ops::socket::{BindError, Client, MAX_CLIENTS, MAX_REQUEST_BYTES, Replies, Server};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
enum Request {
    Echo(String),
    CountThenFail(u32),
    Watch,
    List(Vec<Vec<u8>>),
}

async fn handle(request: Request, replies: &mut Replies) -> io::Result<()> {
    match request {
        Request::Echo(text) => replies.send(&text).await,
        Request::CountThenFail(end) => {
            for number in 0..end {
                replies.send(&number).await?;
            }
            Err(io::Error::other("no more\n\x1b[2J"))
        }
        Request::List(parts) => {
            let mut parts = parts.into_iter();
            replies.send_list(|| parts.next().unwrap_or_default()).await
        }
        Request::Watch => {
            replies.send(&()).await?;
            replies.closed().await;
            Ok(())
        }
    }
}

async fn with_server(clients: fn(&Path)) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("run/control.sock");
    tokio::select! {
        failure = Server::bind(&path).unwrap().serve(handle) => panic!("{failure:?}"),
        outcome = tokio::task::spawn_blocking(move || clients(&path)) => outcome.unwrap(),
    }
}

fn call(path: &Path, request: &impl Serialize) -> Result<String, String> {
    Client::connect(path).and_then(|client| client.call(request)).map_err(|error| error.to_string())
}

#[tokio::test]
async fn replies_come_in_order_and_an_error_ends_them() {
    with_server(|path| {
        assert_eq!(call(path, &Request::Echo("a\nb".into())).unwrap(), "a\nb");
        let replies = Client::connect(path).unwrap().stream(&Request::CountThenFail(2)).unwrap();
        let replies: Vec<_> = replies.map(|reply| reply.map_err(|error| error.to_string())).collect();
        assert_eq!(replies, [Ok(0), Ok(1), Err("no more\n\\u{1b}[2J".into())]);
    })
    .await;
}

#[tokio::test]
async fn a_list_that_is_sent_in_parts_is_one_reply() {
    with_server(|path| {
        for parts in [vec![], vec![vec![1]], vec![vec![1, 2], vec![3], vec![4, 5]]] {
            let list: Vec<u8> = Client::connect(path).unwrap().call(&Request::List(parts.clone())).unwrap();
            assert_eq!(list, parts.concat());
        }
    })
    .await;
}

#[tokio::test]
async fn bad_requests_are_told_why() {
    with_server(|path| {
        assert!(call(path, &"Dance").unwrap_err().contains("unknown variant `Dance`"));
        let huge = Request::Echo("a".repeat(MAX_REQUEST_BYTES as usize * 5 / 4));
        assert_eq!(call(path, &huge).unwrap_err(), "the request is over the limit of 4 MiB");
    })
    .await;
}

#[tokio::test]
async fn clients_past_the_limit_are_refused_until_one_leaves() {
    with_server(|path| {
        let watch = || {
            let mut replies = Client::connect(path).unwrap().stream::<(), _>(&Request::Watch).unwrap();
            replies.next().unwrap().map(|()| replies)
        };
        let mut watchers: Vec<_> = (0..MAX_CLIENTS).map(|_| watch().unwrap()).collect();
        assert!(watch().err().unwrap().to_string().contains("limit of 64 clients"));
        watchers.pop();
        assert!((0..1000).any(|_| watch().is_ok()));
    })
    .await;
}

#[test]
fn a_socket_has_one_daemon_and_one_user() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("control.sock");
    let other_program = UnixListener::bind(&path).unwrap();
    assert!(matches!(Server::bind(&path), Err(BindError::InUse(_))));
    drop(other_program);
    assert!(call(&path, &()).unwrap_err().contains("start the daemon"));

    let server = Server::bind(&path).unwrap();
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(matches!(Server::bind(&path), Err(BindError::InUse(_))));
    assert!(path.exists());
    drop(server);
    assert!(!path.exists());
}

#[test]
fn a_path_that_cannot_be_a_socket_is_left_alone() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("notes");
    fs::write(&path, "precious").unwrap();
    assert!(matches!(Server::bind(&path), Err(BindError::NotASocket(_))));
    assert_eq!(fs::read_to_string(&path).unwrap(), "precious");
    assert!(matches!(Server::bind(directory.path().join("a".repeat(108))), Err(BindError::TooLong(_))));
}

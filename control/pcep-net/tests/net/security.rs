//! PCEPS and TCP-MD5, with keys made for each test.

use std::fs;
use std::io::Read;
use std::process::{Command, Stdio};
use std::time::Duration;

use pcep::{Change, Message};
use pcep_net::{Fingerprint, Md5Settings, Security, Target};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair, date_time_ymd};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

use crate::support::*;

const START_TLS: [u8; 4] = [0x20, 13, 0, 4];

/// A folder with the CAs `ca` and `other-ca`, and these certificates, each as NAME.pem and NAME.key.
struct Keys(TempDir);

impl Keys {
    fn new() -> Self {
        let keys = Self(tempfile::tempdir().unwrap());
        let [ca, other] = ["ca", "other-ca"].map(|name| {
            let mut params = CertificateParams::default();
            params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
            params.distinguished_name.push(rcgen::DnType::CommonName, name);
            let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
            keys.write(&format!("{name}.pem"), &issuer.pem());
            issuer
        });
        for (name, subject, issuer, last_year) in [
            ("good", "127.0.0.1", &ca, 4000),
            ("named", "router.example", &ca, 4000),
            ("expired", "127.0.0.1", &ca, 2001),
            ("stranger", "127.0.0.1", &other, 4000),
        ] {
            let (mut params, key) =
                (CertificateParams::new([subject.to_owned()]).unwrap(), KeyPair::generate().unwrap());
            params.not_after = date_time_ymd(last_year, 1, 1);
            let certificate = params.signed_by(&key, issuer).unwrap();
            keys.write(&format!("{name}.pem"), &certificate.pem());
            keys.write(&format!("{name}.key"), &key.serialize_pem());
            keys.write(&format!("{name}.sha256"), &Fingerprint::of(certificate.der()).to_string());
        }
        keys
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn pin(&self, name: &str) -> String {
        format!(
            "fingerprints = ['{}']",
            fs::read_to_string(self.0.path().join(format!("{name}.sha256"))).unwrap()
        )
    }

    fn load(&self, settings: &str) -> Result<Security, String> {
        Security::load(Some(&toml::from_str(settings).unwrap()), &[], self.0.path())
            .map_err(|error| error.to_string())
    }

    fn tls(&self, name: &str, trust: &str) -> Security {
        self.load(&format!("certificate = '{name}.pem'\nkey = '{name}.key'\n{trust}")).unwrap()
    }

    fn md5(&self, key: &str, peers: Option<&str>) -> Result<Security, String> {
        self.write("md5.key", key);
        let settings =
            Md5Settings { key_file: "md5.key".into(), peers: peers.map(|peers| peers.parse().unwrap()) };
        Security::load(None, &[settings], self.0.path()).map_err(|error| error.to_string())
    }
}

const CA: &str = "ca = 'ca.pem'";

/// Whether a report gets from a PCC to a PCE, or else what the PCC makes of it.
async fn session(of_pcc: Security, of_pce: Security) -> Result<(), String> {
    let (mut pce, address) = pce(of_pce);
    let mut pcc = pcc(target(address, of_pcc));
    match next(&mut pcc).await {
        pcep_net::Event::Up(link) => link.send(&Message::Report(Change::end_of_sync())),
        pcep_net::Event::Down(_, failure) if pce.try_next().is_none() => return Err(failure.to_string()),
        other => panic!("{other:?}"),
    }
    up(&mut pce).await;
    assert_eq!(message(&mut pce).await, Message::Report(Change::end_of_sync()));
    Ok(())
}

#[tokio::test]
async fn each_end_takes_just_the_certificates_that_it_trusts() {
    let keys = Keys::new();
    let by_name = "ca = 'ca.pem'\npeer-names = ['pce.example', 'router.example']";
    for (presented, trust, trusted) in [
        ("good", CA, true),
        ("stranger", CA, false),
        ("expired", CA, false),
        ("named", CA, false),
        ("named", by_name, true),
        ("good", by_name, false),
        ("stranger", &keys.pin("stranger"), true),
        ("good", &keys.pin("stranger"), false),
        ("good", &format!("{CA}\n{}", keys.pin("stranger")), true),
    ] {
        let (judged, judge) = (keys.tls(presented, CA), keys.tls("good", trust));
        for outcome in [session(judge.clone(), judged.clone()).await, session(judged, judge).await] {
            assert_eq!(outcome.is_ok(), trusted, "{presented} under {trust}: {outcome:?}");
        }
    }
}

#[tokio::test]
async fn tls_and_clear_text_never_meet() {
    let tls = Keys::new().tls("good", CA);
    assert!(
        session(Security::default(), tls.clone())
            .await
            .unwrap_err()
            .contains("refused the session with error 1/1")
    );
    assert!(session(tls.clone(), Security::default()).await.unwrap_err().contains("error 1/1"));

    // Told that clear text is welcome, a PCC still comes back with StartTLS.
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let _pcc = pcc(target(listener.local_addr().unwrap(), tls));
    for _ in 0..2 {
        let mut socket = timeout(PATIENCE, listener.accept()).await.unwrap().unwrap().0;
        socket.write_all(&[0x20, 6, 0, 12, 13, 0x10, 0, 8, 0, 0, 25, 4]).await.unwrap();
        let mut sent = Vec::new();
        socket.read_to_end(&mut sent).await.unwrap();
        assert_eq!(sent, START_TLS);
    }
}

/// OpenSSL is the client, behind a relay that says StartTLS for it.
#[tokio::test]
async fn openssl_gets_an_open_in_both_versions_but_only_with_a_certificate() {
    let keys = Keys::new();
    let (_pce, address) = pce(keys.tls("good", CA));
    let identity = "-cert good.pem -key good.key";
    for (options, admitted) in [
        (format!("-tls1_2 -cipher ECDHE-ECDSA-AES128-GCM-SHA256 {identity}"), true),
        (format!("-tls1_3 {identity}"), true),
        ("-tls1_3".to_owned(), false),
    ] {
        let relay = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let words = format!(
            "s_client -quiet -verify_return_error -CAfile ca.pem -connect {} {options}",
            relay.local_addr().unwrap()
        );
        let mut openssl = Command::new("openssl");
        openssl.current_dir(&keys.0).args(words.split(' ')).stdin(Stdio::null()).stderr(Stdio::null());
        let mut openssl = openssl.stdout(Stdio::piped()).spawn().expect("openssl is installed");
        tokio::spawn(async move {
            let (mut near, mut far) = (relay.accept().await?.0, TcpStream::connect(address).await?);
            far.write_all(&START_TLS).await?;
            assert_eq!(far.read_u32().await?.to_be_bytes(), START_TLS);
            tokio::io::copy_bidirectional(&mut near, &mut far).await
        });
        let (mut output, mut header) = (openssl.stdout.take().unwrap(), [0; 2]);
        let heard = tokio::task::spawn_blocking(move || output.read_exact(&mut header).map(|()| header).ok());
        let heard = timeout(PATIENCE, heard).await;
        openssl.kill().and_then(|()| openssl.wait()).unwrap();
        assert_eq!(heard.unwrap().unwrap(), admitted.then_some([0x20, 1]), "{options}");
    }
}

#[tokio::test]
async fn md5_lets_in_just_the_peers_with_the_key() {
    let keys = Keys::new();
    let md5 = |key, peers| keys.md5(key, peers).unwrap();
    for (listen, dial) in
        [("127.0.0.1:0", "127.0.0.1"), ("[::1]:0", "::1"), ("[::ffff:127.0.0.1]:0", "127.0.0.1")]
    {
        let (mut pce, mut address) = pce_at(listen, md5("secret\n", None));
        address.set_ip(dial.parse().unwrap());
        // The kernel drops a wrongly signed SYN in silence, so these wait while the right key gets in.
        let mut strangers =
            [md5("wrong", None), Security::default()].map(|security| pcc(target(address, security)));
        let _pcc = pcc(target(address, md5("\u{feff}secret\r\n", None)));
        up(&mut pce).await;
        assert!(timeout(Duration::from_millis(200), pce.next()).await.is_err());
        assert!(strangers.iter_mut().all(|stranger| stranger.try_next().is_none()));
    }

    let (mut pce, address) = pce(md5("secret", Some("127.0.0.2/32")));
    down(&mut pcc(target(address, Security::default()))).await;
    let _pcc = pcc(Target { source: "127.0.0.2:0".parse().ok(), ..target(address, md5("secret", None)) });
    assert_eq!(up(&mut pce).await.peer().ip().to_string(), "127.0.0.2");
}

#[test]
fn unusable_files_are_named_and_secrets_are_not_shown() {
    let keys = Keys::new();
    let secret =
        fs::read_to_string(keys.0.path().join("good.key")).unwrap().lines().nth(1).unwrap().to_owned();
    for (certificate, key, trust, complaint) in [
        ("good.pem", "good.key", "", "trusts nobody"),
        ("good.pem", "good.key", &format!("{}\npeer-names = ['a']", keys.pin("good")), "only with `ca`"),
        ("absent.pem", "good.key", CA, "absent.pem"),
        ("good.key", "good.key", CA, "good.key: no certificate"),
        ("good.pem", "good.pem", CA, "good.pem: no unencrypted private key"),
        ("named.pem", "good.key", CA, "cannot be used with named.pem"),
        ("good.pem", "good.key", "ca = 'good.key'", "good.key: no certificate"),
    ] {
        let error = keys.load(&format!("certificate = '{certificate}'\nkey = '{key}'\n{trust}")).unwrap_err();
        assert!(error.contains(complaint) && !error.contains(&secret), "{error}");
    }
    for key in ["\n", "hunter2\nhunter2", &"hunter2".repeat(12)] {
        let error = keys.md5(key, None).unwrap_err();
        assert!(error.contains("1 to 80 bytes") && !error.contains("hunter2"), "{error}");
    }
    assert_eq!(format!("{:?} {:?}", keys.md5("hunter2", None).unwrap(), keys.tls("good", CA)), "md5 tls");
}

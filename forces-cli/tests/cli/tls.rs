//! Who gets an association.

use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, Instant};

use forces_ce::{Ce, Listener};
use forces_proto::Id;
use forces_proto::fe::{Association, Input};
use forces_testbed::{CE_ID, Testbed};
use forces_tml::{Channel, Credentials, Dialer};
use rcgen::{CertificateParams, Issuer, KeyPair};

use crate::lab::{Lab, ce_file, fe_file, static_router};

const HERE: std::net::IpAddr = std::net::IpAddr::V4(Ipv4Addr::LOCALHOST);

fn secured(file: &str, name: &str) -> String {
    format!(
        "{}[tls]\nauthority = 'ours/authority.pem'\ncertificate = 'ours/{name}.pem'\nkey = 'ours/{name}.key'\n",
        file.replace("'tcp'", "'tls'")
    )
}

/// With the certificates of two authorities, and ones of ours that have expired.
fn lab() -> Lab {
    let lab = Lab::with(Testbed::silent(&[0]).unwrap());
    lab.ok("certs ours 0x40000001 0x40000002 2");
    lab.ok("certs ours 3");
    lab.ok("certs theirs 0x40000001 2");
    let read = |name: &str| std::fs::read_to_string(lab.path(name)).unwrap();
    let issuer = Issuer::from_ca_cert_pem(
        &read("ours/authority.pem"),
        KeyPair::from_pem(&read("ours/authority.key")).unwrap(),
    )
    .unwrap();
    for (name, id) in [("old-fe", Id(2)), ("old-ce", CE_ID)] {
        let (mut parameters, key) = (
            CertificateParams::new([forces_tml::certificate_name(id)]).unwrap(),
            KeyPair::generate().unwrap(),
        );
        parameters.not_after = rcgen::date_time_ymd(2020, 1, 1);
        lab.write(&format!("{name}.pem"), &parameters.signed_by(&key, &issuer).unwrap().pem());
        lab.write(&format!("{name}.key"), &key.serialize_pem());
    }
    lab
}

fn credentials(lab: &Lab, name: &str) -> Credentials {
    let [authority, certificate, key] =
        ["ours/authority.pem".into(), format!("{name}.pem"), format!("{name}.key")]
            .map(|name| std::fs::read(lab.path(&name)).unwrap());
    Credentials::from_pem(&authority, &certificate, &key).unwrap()
}

/// What an FE that claims ID 2 is told.
fn associate(lab: &Lab, dialer: &Dialer) -> String {
    let attempt = lab.testbed.router.with(|| {
        let (mut link, mut association) =
            (dialer.dial()?, Association::new(Id(2), CE_ID, Instant::now()));
        link.send(association.poll_transmit(Instant::now()).unwrap());
        loop {
            link.flush()?;
            match link
                .receive(&Channel::ALL)?
                .and_then(|frame| association.handle_frame(&frame, Instant::now()))
            {
                Some(Input::Lost(loss)) => return Ok(loss.to_string()),
                Some(other) => return Ok(format!("{other:?}")),
                None => {
                    link.wait(&Channel::ALL, [], Some(Instant::now() + Duration::from_millis(20)))?
                }
            };
        }
    });
    attempt.unwrap_or_else(|error| error.to_string())
}

#[test]
#[ignore = "needs root"]
fn a_ce_refuses_a_wrong_expired_or_missing_certificate_and_one_for_another_id() {
    let lab = lab();
    let ce =
        lab.start("ce", &secured(&ce_file(1, "[[fe]]\nid = 2\n[[fe]]\nid = 3"), "ce-0x40000001"));
    ce.said("listening").unwrap();
    let with = |name| Dialer::tls(HERE, credentials(&lab, name), CE_ID);
    for (dialer, cause) in [
        (with("theirs/fe-2"), "BadSignature"),
        (with("old-fe"), "expired"),
        (with("ours/fe-3"), "FE 2 is not admitted, since its certificate is for another ID"),
        (with("ours/ce-0x40000002"), "client authentication"),
        (Dialer::tcp(HERE), "corrupt message"),
    ] {
        // The CE warns once a second.
        std::thread::sleep(Duration::from_millis(1050));
        assert_ne!(associate(&lab, &dialer), "Established");
        ce.said(cause).unwrap();
    }
    // TLS, with no certificate.
    std::thread::sleep(Duration::from_millis(1050));
    let mut roots = rustls::RootCertStore::empty();
    roots
        .add(
            rustls::pki_types::pem::PemObject::from_pem_file(lab.path("ours/authority.pem"))
                .unwrap(),
        )
        .unwrap();
    let config = rustls::ClientConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    )
    .with_safe_default_protocol_versions()
    .unwrap()
    .with_root_certificates(roots)
    .with_no_client_auth();
    let mut client = rustls::ClientConnection::new(
        config.into(),
        forces_tml::certificate_name(CE_ID).try_into().unwrap(),
    )
    .unwrap();
    let mut streams = [6704, 6705, 6706].map(|port| {
        lab.testbed.router.with(|| Ok(std::net::TcpStream::connect((HERE, port))?)).unwrap()
    });
    assert!((0..3).any(|_| client.complete_io(&mut streams[0]).is_err()));
    ce.said("no certificates").unwrap();
    assert!(!ce.log().contains("new role"));
    assert_eq!(associate(&lab, &with("ours/fe-2")), "Established");
}

#[test]
#[ignore = "needs root"]
fn an_fe_refuses_a_wrong_expired_or_missing_certificate_and_one_for_another_id() {
    let lab = lab();
    let fe = lab.start("fe", &secured(&fe_file(2, &[1], &[1]), "fe-2"));
    for (name, cause) in [
        ("theirs/ce-0x40000001", "BadSignature"),
        ("old-ce", "expired"),
        ("ours/ce-0x40000002", "not valid for name"),
        ("ours/fe-3", "server authentication"),
        ("", ""),
    ] {
        let listener = lab.testbed.router.with(|| {
            Ok(if name.is_empty() {
                Listener::tcp(HERE)
            } else {
                Listener::tls(HERE, credentials(&lab, name))
            }?)
        });
        let (mut ce, start) = (Ce::new(CE_ID, listener.unwrap()), Instant::now());
        while !fe.log().contains(cause) || (name.is_empty() && start.elapsed().as_secs() < 3) {
            assert!(
                ce.accept(Some, Duration::from_millis(50)).is_err()
                    && start.elapsed().as_secs() < 60,
                "{name}"
            );
        }
    }
    assert!(!fe.log().contains("associated"));
}

#[test]
#[ignore = "needs root"]
fn tls_carries_a_large_table_past_idle_and_half_open_connections() {
    let lab = lab();
    let _ce = lab.start("ce", &secured(&ce_file(1, "[[fe]]\nid = 2"), "ce-0x40000001"));
    lab.shows("show fes", "away");
    let files = nix::sys::resource::Resource::RLIMIT_NOFILE;
    nix::sys::resource::getrlimit(files)
        .and_then(|(_, most)| nix::sys::resource::setrlimit(files, most, most))
        .unwrap();
    // More lone connections, and more silent links, than the CE keeps.
    let ports = std::iter::repeat_n([6704, 6705, 6706], 300)
        .flatten()
        .chain(std::iter::repeat_n(6705, 1100));
    let connect = |port| Ok(std::net::TcpStream::connect(SocketAddr::new(HERE, port))?);
    let _idle =
        lab.testbed.router.with(|| ports.map(connect).collect::<anyhow::Result<Vec<_>>>()).unwrap();
    let _fe = lab.start("fe", &secured(&fe_file(2, &[1], &[1]), "fe-2"));
    lab.ok("wait --timeout 9s");
    lab.write(
        "list",
        &(0..19_000).map(|n| format!("198.19.{}.{}/32\n", n / 256, n % 256)).collect::<String>(),
    );
    lab.write(
        "router.toml",
        &(static_router(&[1]) + "[[route]]\nfile = 'list'\nvia = '198.18.1.2'"),
    );
    lab.ok("apply router.toml");
    assert_eq!(lab.ok("show routes").matches("198.19.").count(), 19_000);

    assert_eq!(
        std::fs::metadata(lab.path("ours/fe-2.key")).unwrap().permissions().mode() & 0o777,
        0o600
    );
    lab.fails("certs ours 2", 1, "add --renew");
    lab.write("x.toml", &secured(&fe_file(2, &[1], &[1]), "fe-3"));
    lab.fails("fe x.toml --check", 1, "the certificate is not for ID 2");
    lab.write("x.toml", &secured(&fe_file(2, &[1], &[1]), "fe-2").replace("fe-2.key", "fe-3.key"));
    lab.fails("fe x.toml --check", 1, "the key does not fit");
}

//! `forces certs`: an authority, and a certificate for each element.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use forces_proto::Id;
use rcgen::{
    BasicConstraints, Certificate, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose,
};
use time::{Duration, OffsetDateTime};

use crate::config::text::{self, PEM_LIMIT};

/// For how long a new authority is valid: twenty years.
const AUTHORITY_DAYS: u16 = 7300;
/// Only its owner may read a key.
const KEY_MODE: u32 = 0o600;
const CERTIFICATE_MODE: u32 = 0o644;

type Authority = Issuer<'static, KeyPair>;

/// Makes a certificate for each of `ids`, valid for `days`. Only `renew` replaces one that exists.
pub fn run(folder: &Path, ids: &[Id], days: u16, renew: bool) -> Result<()> {
    // Every ID is checked before anything is written.
    for &id in ids {
        let is_element = id.is_ce() || (id.is_fe() && id != Id::UNASSIGNED);
        ensure!(is_element, "{id} is the ID of no FE and no CE");

        let files = PemFiles::new(folder, &element_name(id));
        ensure!(
            renew || !files.either_exists(),
            "{} exists; add --renew to replace it",
            files.certificate.display()
        );
    }

    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let authority = load_or_create_authority(folder)?;
    for &id in ids {
        issue(folder, id, days, &authority)?;
    }
    Ok(())
}

fn load_or_create_authority(folder: &Path) -> Result<Authority> {
    let files = PemFiles::new(folder, "authority");
    if !files.either_exists() {
        create_authority(&files)?;
    }

    let certificate = text::read(&files.certificate, PEM_LIMIT)?;
    let key = text::read(&files.key, PEM_LIMIT)?;
    KeyPair::from_pem(&key)
        .and_then(|key| Issuer::from_ca_cert_pem(&certificate, key))
        .with_context(|| format!("the authority in {} is damaged", folder.display()))
}

fn create_authority(files: &PemFiles) -> Result<()> {
    let mut parameters = parameters("forces authority", Vec::new(), AUTHORITY_DAYS)?;
    // With a path length of 0, the authority can sign no further authority.
    parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];

    let key = KeyPair::generate()?;
    let certificate = parameters.self_signed(&key)?;
    files.save(&certificate, &key)
}

fn issue(folder: &Path, id: Id, days: u16, authority: &Authority) -> Result<()> {
    let name = element_name(id);
    let mut parameters = parameters(&name, vec![forces_tml::certificate_name(id)], days)?;
    // The FE connects, and the CE listens.
    let purpose = if id.is_fe() {
        ExtendedKeyUsagePurpose::ClientAuth
    } else {
        ExtendedKeyUsagePurpose::ServerAuth
    };
    parameters.extended_key_usages = vec![purpose];

    let key = KeyPair::generate()?;
    let certificate = parameters.signed_by(&key, authority)?;
    PemFiles::new(folder, &name).save(&certificate, &key)
}

/// The common name in an element's certificate, and the stem of its files.
fn element_name(id: Id) -> String {
    if id.is_fe() { format!("fe-{id}") } else { format!("ce-{id}") }
}

fn parameters(common_name: &str, alt_names: Vec<String>, days: u16) -> Result<CertificateParams> {
    let mut parameters = CertificateParams::new(alt_names)?;
    parameters.distinguished_name.push(DnType::CommonName, common_name);

    let now = OffsetDateTime::now_utc();
    // From a day ago, for hosts whose clocks are behind.
    parameters.not_before = now - Duration::DAY;
    parameters.not_after = now + Duration::days(days.into());
    Ok(parameters)
}

/// The files of one certificate and its key.
struct PemFiles {
    certificate: PathBuf,
    key: PathBuf,
}

impl PemFiles {
    fn new(folder: &Path, stem: &str) -> Self {
        Self {
            certificate: folder.join(format!("{stem}.pem")),
            key: folder.join(format!("{stem}.key")),
        }
    }

    fn either_exists(&self) -> bool {
        self.certificate.exists() || self.key.exists()
    }

    fn save(&self, certificate: &Certificate, key: &KeyPair) -> Result<()> {
        replace_file(&self.key, KEY_MODE, &key.serialize_pem())
            .with_context(|| format!("cannot write {}", self.key.display()))?;
        replace_file(&self.certificate, CERTIFICATE_MODE, &certificate.pem())
            .with_context(|| format!("cannot write {}", self.certificate.display()))?;

        println!("wrote {} and {}", self.certificate.display(), self.key.display());
        Ok(())
    }
}

/// Writes a new file and renames it to `path`, so that a reader never sees half of `text`.
fn replace_file(path: &Path, mode: u32, text: &str) -> io::Result<()> {
    let partial = path.with_extension("partial");
    // Only a new file is given `mode`, so what an interrupted run has left must go.
    let _ = fs::remove_file(&partial);

    let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(&partial)?;
    file.write_all(text.as_bytes())?;
    fs::rename(&partial, path)
}

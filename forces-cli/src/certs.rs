//! `forces certs`: an authority, and a certificate for each element.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use forces_proto::Id;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use time::{Duration, OffsetDateTime};

const AUTHORITY_DAYS: u16 = 7300;

fn paths(folder: &Path, name: &str) -> [PathBuf; 2] {
    ["pem", "key"].map(|extension| folder.join(format!("{name}.{extension}")))
}

fn name(id: Id) -> String {
    format!("{}-{id}", if id.is_fe() { "fe" } else { "ce" })
}

fn parameters(name: &str, names: Vec<String>, days: u16) -> Result<CertificateParams> {
    let (mut parameters, now) = (CertificateParams::new(names)?, OffsetDateTime::now_utc());
    parameters.distinguished_name.push(DnType::CommonName, name);
    // From a day ago, for hosts whose clocks are behind.
    (parameters.not_before, parameters.not_after) =
        (now - Duration::DAY, now + Duration::days(days.into()));
    Ok(parameters)
}

fn save([certificate, key]: &[PathBuf; 2], pem: &str, pair: &KeyPair) -> Result<()> {
    for (path, mode, text) in [(key, 0o600, &*pair.serialize_pem()), (certificate, 0o644, pem)] {
        let partial = path.with_extension("partial");
        let _ = fs::remove_file(&partial);
        let written = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(mode)
            .open(&partial)
            .and_then(|mut file| file.write_all(text.as_bytes()));
        written
            .and_then(|()| fs::rename(&partial, path))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    println!("wrote {} and {}", certificate.display(), key.display());
    Ok(())
}

fn authority(folder: &Path) -> Result<Issuer<'static, KeyPair>> {
    let paths = paths(folder, "authority");
    if !paths.iter().any(|path| path.exists()) {
        let (mut parameters, pair) =
            (parameters("forces authority", Vec::new(), AUTHORITY_DAYS)?, KeyPair::generate()?);
        (parameters.is_ca, parameters.key_usages) =
            (IsCa::Ca(BasicConstraints::Constrained(0)), vec![KeyUsagePurpose::KeyCertSign]);
        save(&paths, &parameters.self_signed(&pair)?.pem(), &pair)?;
    }
    let [certificate, key] =
        [crate::config::text::read(&paths[0], 1)?, crate::config::text::read(&paths[1], 1)?];
    KeyPair::from_pem(&key)
        .and_then(|pair| Issuer::from_ca_cert_pem(&certificate, pair))
        .with_context(|| format!("the authority in {} is damaged", folder.display()))
}

pub fn run(folder: &Path, ids: &[Id], days: u16, renew: bool) -> Result<()> {
    for id in ids {
        ensure!(
            id.is_ce() || (id.is_fe() && *id != Id::UNASSIGNED),
            "{id} is the ID of no FE and no CE"
        );
        let [certificate, key] = paths(folder, &name(*id));
        ensure!(
            renew || !(certificate.exists() || key.exists()),
            "{} exists; add --renew to replace it",
            certificate.display()
        );
    }
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let authority = authority(folder)?;
    for id in ids {
        let (mut parameters, pair) = (
            parameters(&name(*id), vec![forces_tml::certificate_name(*id)], days)?,
            KeyPair::generate()?,
        );
        parameters.extended_key_usages = vec![if id.is_fe() {
            ExtendedKeyUsagePurpose::ClientAuth
        } else {
            ExtendedKeyUsagePurpose::ServerAuth
        }];
        save(&paths(folder, &name(*id)), &parameters.signed_by(&pair, &authority)?.pem(), &pair)?;
    }
    Ok(())
}

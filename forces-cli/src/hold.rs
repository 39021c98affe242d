//! The commands that keep a mirror's TAP devices open while no CE runs.

use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use forces_mirror::Takeover;

use crate::config::ce::CeConfig;
use crate::config::host::DEFAULT_SOCKET;
use crate::output::printable;

/// Runs the hidden `forces holder`.
pub fn run_holder() -> Result<()> {
    fe_host::privileges::shed_all();
    Ok(forces_mirror::run_holder()?)
}

/// Runs `forces hold`. A socket in the file overrides `socket`.
pub fn take_over(file: &Path, socket: Option<PathBuf>) -> Result<()> {
    let config = CeConfig::load(file)?;
    let path = config.socket.path.or(socket).unwrap_or(DEFAULT_SOCKET.into());
    // The connection only tells which process the CE is, so the CE may be of any version.
    let control = UnixStream::connect(&path)
        .with_context(|| format!("no CE answers at {}", path.display()))?;

    for fe in &config.options.fes {
        let id = fe.id;
        let Some(mirror) = &fe.mirror else { continue };
        let Some(timeout) = mirror.hold_time else {
            println!("FE {id}: nothing is held without failover = \"continue\"");
            continue;
        };
        let name = format!("fe{id}");
        let takeover =
            forces_mirror::take_over(&control, &name, mirror.namespace.as_ref(), timeout)
                .with_context(|| format!("cannot hold the devices of FE {id}, which takes root"))?;
        match takeover {
            Takeover::AlreadyHeld => println!("FE {id}: its devices are held already"),
            Takeover::NoDevices => println!("FE {id}: it has no devices"),
            Takeover::Held { named, renamed } => {
                let all = [named.as_slice(), &renamed].concat();
                println!("FE {id}: holding {}", printable(&all.join(", ")));
                for device in &renamed {
                    let device = printable(device);
                    println!(
                        "{device} has been renamed; unless it has its port's MAC address, run \
                         `ip link property add dev {device} altname {name}pPORT`"
                    );
                }
            }
        }
    }
    Ok(())
}

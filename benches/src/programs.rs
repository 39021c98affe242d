//! The benchmark's own XDP programs, which are in `benches/ebpf`.

use anyhow::{Context, Result};
use aya::maps::{DevMap, Map, MapError};
use aya::programs::{Xdp, XdpMode};
use aya::{Ebpf, EbpfLoader};
use forces_testbed::Namespace;

/// Loads the named programs, with room for `draws` headers in the map of the program `draw`.
pub fn load(programs: &[&str], draws: u32) -> Result<Ebpf> {
    let mut ebpf = EbpfLoader::new()
        .map_max_entries("DRAWS", draws)
        .load(aya::include_bytes_aligned!(env!("EBPF_OBJECT")))?;
    for name in programs {
        xdp(&mut ebpf, name)?.load()?;
    }
    Ok(ebpf)
}

pub fn xdp<'a>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut Xdp> {
    Ok(ebpf.program_mut(name).context("no such program")?.try_into()?)
}

pub fn take_map<T: TryFrom<Map, Error = MapError>>(ebpf: &mut Ebpf, name: &str) -> Result<T> {
    Ok(ebpf.take_map(name).with_context(|| format!("no {name} map"))?.try_into()?)
}

/// Attaches a program to `ingress`, with `egress` as its way out. Dropping the result detaches it.
pub fn attach(namespace: &Namespace, program: &str, ingress: &str, egress: &str) -> Result<Ebpf> {
    let egress = namespace.ifindex(egress)?;
    namespace.with(|| {
        let mut ebpf = load(&[program], 1)?;
        xdp(&mut ebpf, program)?.attach(ingress, XdpMode::Driver)?;

        let mut devices = DevMap::try_from(ebpf.map_mut("EGRESS").context("no EGRESS map")?)?;
        // The ring's programs use entry 0, and the forwarder uses the index that the FIB gives.
        devices.set(0, egress, None, 0)?;
        devices.set(egress, egress, None, 0)?;
        Ok(ebpf)
    })
}

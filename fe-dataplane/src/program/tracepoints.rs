//! Counts the redirects that fail after the XDP program has returned. Only tracepoints see them.

use aya::maps::{Array, Map};
use aya::programs::RawTracePoint;
use fe_abi::Watch;

use super::embedded::damaged;
use super::{PORTS, Program, SOCKETS};
use crate::error::{During, StartError};
use crate::kernel_types::KernelTypes;
use crate::port::Port;

/// The kernel's tracepoints. The program for each has the tracepoint's name.
const TRACEPOINTS: [&str; 2] = ["xdp_redirect_err", "xdp_devmap_xmit"];

/// A [`Watch`] as a type that aya accepts for a map's value.
type WatchWords = [u64; size_of::<Watch>() / size_of::<u64>()];

impl Program {
    /// Attaches the tracepoints' programs. `port` is any port, and identifies the FE's namespace.
    pub fn watch_failures(&mut self, port: &Port) -> Result<(), StartError> {
        let watch: WatchWords = bytemuck::cast(self.watch(port)?);
        let mut map: Array<_, WatchWords> = self.map("WATCH")?;
        map.set(0, watch, 0).during("set the tracepoints up")?;

        for name in TRACEPOINTS {
            let step = format!("attach to the tracepoint {name}");
            let program: &mut RawTracePoint = self.program(name)?;
            program.load().during(&step)?;
            program.attach(name).during(&step)?;
        }
        Ok(())
    }

    /// What the tracepoints' programs need in order to tell this FE's failures from others'.
    fn watch(&self, port: &Port) -> Result<Watch, StartError> {
        let types = KernelTypes::read().during("read the kernel's BTF")?;
        Ok(Watch {
            namespace: port.namespace_cookie().during("identify the namespace")?,
            maps: [self.redirect_map_id(PORTS)?, self.redirect_map_id(SOCKETS)?],
            offsets: [
                member_offset(&types, "net_device", "ifindex")?,
                member_offset(&types, "net_device", "nd_net")?,
                member_offset(&types, "net", "net_cookie")?,
            ],
        })
    }

    /// The kernel's ID of a map that the program redirects frames through.
    fn redirect_map_id(&self, name: &str) -> Result<u32, StartError> {
        let Some(Map::DevMap(map) | Map::XskMap(map)) = self.ebpf.map(name) else {
            return Err(damaged(name));
        };
        Ok(map.info().during("identify a map")?.id())
    }
}

fn member_offset(types: &KernelTypes, name: &str, member: &str) -> Result<u64, StartError> {
    types
        .offset(name, member)
        .ok_or_else(|| StartError(format!("the kernel's {name} has no {member}")))
}

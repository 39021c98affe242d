//! The sysctls of the whole namespace that change what Linux forwards. A device's own come by netlink.

use std::{fs, io};

/// Sysctls under `net`. The default is what a new namespace has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sysctls {
    /// `ipv4.conf.all.rp_filter`. A device has the greater of this and its own.
    pub rp_filter: u32,
    /// `ipv4.conf.all.ignore_routes_with_linkdown`. A device has this or its own.
    pub ipv4_ignore_linkdown: bool,
    /// `ipv4.fib_multipath_use_neigh`.
    pub multipath_use_neigh: bool,
    /// `ipv6.conf.all.forwarding`.
    pub ipv6_forwarding: bool,
    /// `ipv6.conf.all.proxy_ndp`.
    pub proxy_ndp: bool,
    /// `ipv6.route.skip_notify_on_dev_down`.
    pub ipv6_skips_notices: bool,
}

impl Sysctls {
    /// Reads those of the calling thread's namespace.
    pub fn read() -> io::Result<Self> {
        Ok(Self {
            rp_filter: read("ipv4/conf/all/rp_filter")?,
            ipv4_ignore_linkdown: read("ipv4/conf/all/ignore_routes_with_linkdown")? != 0,
            multipath_use_neigh: read("ipv4/fib_multipath_use_neigh")? != 0,
            ipv6_forwarding: read("ipv6/conf/all/forwarding")? != 0,
            proxy_ndp: read("ipv6/conf/all/proxy_ndp")? != 0,
            ipv6_skips_notices: read("ipv6/route/skip_notify_on_dev_down")? != 0,
        })
    }
}

/// A sysctl's value. It is 0 in a kernel that is built without the feature.
fn read(name: &str) -> io::Result<u32> {
    let path = format!("/proc/sys/net/{name}");
    let text = match fs::read_to_string(&path) {
        Ok(text) => text,
        Err(error)
            if error.kind() == io::ErrorKind::NotFound && fs::exists("/proc/sys/net/ipv4")? =>
        {
            return Ok(0);
        }
        Err(error) => return Err(io::Error::new(error.kind(), format!("{path}: {error}"))),
    };
    // Linux takes a negative number as true.
    let value: i32 =
        text.trim().parse().map_err(|_| io::Error::other(format!("{path} is no number")))?;
    Ok(value as u32)
}

//! Counts redirects that fail after the XDP program has returned, which only tracepoints see.

#![allow(unsafe_code, reason = "a tracepoint's arguments are kernel addresses")]

use aya_ebpf::helpers::bpf_probe_read_kernel;
use aya_ebpf::macros::{map, raw_tracepoint};
use aya_ebpf::maps::Array;
use aya_ebpf::programs::RawTracePointContext;
use fe_abi::Watch;

use super::arena::Tables;
use super::{counters, ether_mac_out, ether_phy_cop};

/// The indices in [`Watch::maps`].
const PORTS_MAP: usize = 0;
const SOCKETS_MAP: usize = 1;

#[map]
static WATCH: Array<Watch> = Array::with_max_entries(1, 0);

/// A port or a socket did not take the frame.
#[raw_tracepoint]
pub fn xdp_redirect_err(ctx: RawTracePointContext) -> u32 {
    let map = ctx.arg::<u64>(5) as u32;
    let index = ctx.arg::<u64>(6) as u8;
    match WATCH.get(0) {
        Some(watch) if map == watch.maps[PORTS_MAP] => {
            counters::count(0, |counters| counters.lost[ether_mac_out::slot(index)] += 1)
        }
        Some(watch) if map == watch.maps[SOCKETS_MAP] => {
            counters::count(0, |counters| counters.unpunted += 1)
        }
        _ => {}
    }
    0
}

/// A driver has been given a batch, and may have refused some of it.
#[raw_tracepoint]
pub fn xdp_devmap_xmit(ctx: RawTracePointContext) -> u32 {
    let drops = ctx.arg::<u64>(3) as i32;
    if drops > 0
        && let (Some(_), Some(egress)) = (port(ctx.arg(0)), port(ctx.arg(1)))
    {
        counters::count(0, |counters| counters.lost[ether_mac_out::slot(egress)] += drops as u64);
    }
    0
}

/// The port that a `struct net_device` is, if it is one of ours.
#[inline(always)]
fn port(device: u64) -> Option<u8> {
    #[inline(always)]
    fn read<T>(address: u64) -> Option<T> {
        // SAFETY: the helper fails on a bad address, and any bits are an integer.
        unsafe { bpf_probe_read_kernel(address as *const T).ok() }
    }
    let Watch { namespace, offsets: [ifindex, net, cookie], .. } = WATCH.get(0)?;
    if read::<u64>(read::<u64>(device + net)? + cookie)? != *namespace {
        return None;
    }
    let (tables, _) = Tables::enter();
    Some(ether_phy_cop::port(tables, read(device + ifindex)?)?.unknown.port)
}

//! The entry points, and the LFB topology between them and an egress port.

mod arena;
mod buckets;
mod ether_classifier;
mod ether_encap;
mod ether_mac_in;
mod ether_mac_out;
mod ether_phy_cop;
mod ext_classifier;
mod ext_ecmp;
mod ext_meter;
mod ext_redirect_control;
mod failures;
mod flow;
mod frame;
mod ipv4_validator;
mod ipv6_validator;
mod maps;
mod metadata;
mod next_hop;
mod redirect_out;
mod rule_search;
mod runtime;
mod ucast_lpm;

use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_DROP, XDP_PASS};
use aya_ebpf::macros::xdp;
use aya_ebpf::programs::XdpContext;
use fe_abi::{Class, Ingress, Punt, Queue, Reason};

use arena::Tables;
use flow::Ip;
use frame::Frame;
use metadata::{Metadata, Path, Step};
use rule_search::Search;

/// Handles a frame from a port.
#[xdp(frags)]
pub fn forces(ctx: XdpContext) -> u32 {
    let Some(tables) = Tables::enter() else { return XDP_ABORTED };
    let Some(ingress) = ether_phy_cop::port(&tables, ctx.ingress_ifindex() as u32) else {
        return XDP_ABORTED;
    };
    // The pipeline is compiled three times. This copy gives up, with the frame untouched and nothing
    // counted, on all but ordinary transit traffic, so it need not carry what only the rest uses.
    let mut meta = Metadata::new(ingress.port, Path::Plain);
    match receive(&ctx, &tables, ingress, &mut meta) {
        Ok(egress) => ether_mac_out::send(&meta, egress),
        Err(_) => match in_lean(&ctx, &tables, ingress) {
            XDP_ABORTED => in_full(&ctx, &tables, ingress),
            action => action,
        },
    }
}

/// Handles ordinary transit traffic that meets rules or a group, or gives up likewise.
#[inline(never)]
fn in_lean(ctx: &XdpContext, tables: &Tables, ingress: &Ingress) -> u32 {
    let mut meta = Metadata::new(ingress.port, Path::Lean);
    match receive(ctx, tables, ingress, &mut meta) {
        Ok(egress) => ether_mac_out::send(&meta, egress),
        Err(stop) if meta.settled => {
            redirect_out::count(tables, &meta, stop);
            XDP_DROP
        }
        Err(_) => XDP_ABORTED,
    }
}

/// Handles any frame, in the configuration that the first attempt saw. It is not `#[cold]`:
/// that would give it a section of its own, and aya 0.14 tells subprograms apart by offset alone.
#[inline(never)]
fn in_full(ctx: &XdpContext, tables: &Tables, ingress: &Ingress) -> u32 {
    let mut meta = Metadata::new(ingress.port, Path::Full);
    match receive(ctx, tables, ingress, &mut meta) {
        Ok(egress) => ether_mac_out::send(&meta, egress),
        Err(stop) => redirect_out::leave(ctx, tables, ingress, &meta, stop),
    }
}

/// Handles an IP packet from RedirectIn, by test run, so that it meets the same code and tables as
/// any other. It comes in a blank Ethernet header and, unless dropped, returns behind a `Punt`.
#[xdp(frags)]
pub fn forces_inject(ctx: XdpContext) -> u32 {
    let Some(tables) = Tables::enter() else { return XDP_ABORTED };
    let frame = Frame::new(&ctx);
    let Some(header) = frame.header::<14>(0) else { return XDP_ABORTED };
    let mut meta = Metadata::new(0, Path::Full);
    meta.class = if header.be16(12) == frame::IPV4 { Class::V4 } else { Class::V6 };
    let reason = match route(&ctx, &tables, frame, &mut meta) {
        Ok(egress) => {
            ether_mac_out::count(&meta, egress);
            meta.port = egress;
            0
        }
        Err(stop) => {
            redirect_out::count(&tables, &meta, stop);
            if stop.0 < Reason::FIRST_PUNT {
                return XDP_DROP;
            }
            stop.0
        }
    };
    if redirect_out::prepend(&ctx, &tables, &meta, reason, Queue::Other) {
        XDP_PASS
    } else {
        XDP_DROP
    }
}

/// Tells, by test run, what would become of a frame. It comes behind its interface's index, and
/// returns behind a `Punt`.
#[xdp(frags)]
pub fn forces_trace(ctx: XdpContext) -> u32 {
    let Some(tables) = Tables::enter() else { return XDP_ABORTED };
    let port = |header: frame::Header<4>| ether_phy_cop::port(&tables, header.get(0));
    let Some(ingress) = Frame::new(&ctx).header(0).and_then(port) else { return XDP_ABORTED };
    if Frame::grow(&ctx, -4).is_none() {
        return XDP_ABORTED;
    }
    let mut meta = Metadata::new(ingress.port, Path::Trace);
    let (reason, queue) = match receive(&ctx, &tables, ingress, &mut meta) {
        Ok(egress) => {
            meta.port = egress;
            (0, Queue::Other)
        }
        Err(stop) => (stop.0, ext_redirect_control::class(&ctx, &tables, &meta, stop)),
    };
    if redirect_out::prepend(&ctx, &tables, &meta, reason, queue) { XDP_PASS } else { XDP_DROP }
}

#[inline(always)]
fn receive(ctx: &XdpContext, tables: &Tables, ingress: &Ingress, meta: &mut Metadata) -> Step<u8> {
    ether_phy_cop::admit(ingress)?;
    let frame = Frame::new(ctx);
    let header = frame.header::<14>(0).ok_or(Reason::Runt)?;
    ether_mac_in::admit(tables, ingress, header, meta)?;
    ether_classifier::classify(tables, ingress, frame, header, meta)?;
    route(ctx, tables, frame, meta)
}

#[inline(always)]
fn route(ctx: &XdpContext, tables: &Tables, frame: Frame, meta: &mut Metadata) -> Step<u8> {
    if meta.class == Class::V4 {
        let (header, length) = ipv4_validator::validate(ctx, frame, meta)?;
        forward(ctx, tables, frame, (header, length), meta)
    } else {
        let (header, length) = ipv6_validator::validate(ctx, frame, meta)?;
        forward(ctx, tables, frame, (header, length), meta)
    }
}

/// From a validator to the egress port. BasicMetadataDispatch is folded into the adjacency.
#[inline(always)]
fn forward<H: Ip>(
    ctx: &XdpContext,
    tables: &Tables,
    frame: Frame,
    (header, length): (H, u32),
    meta: &mut Metadata,
) -> Step<u8> {
    if meta.is_lean() {
        return forward_lean(ctx, tables, frame, (header, length), meta);
    }
    let mut steered = false;
    if let Some(rule) = ext_classifier::classify(ctx, tables, header, length, meta)? {
        ext_meter::police(tables, rule, header, length, meta)?;
        steered = ext_classifier::steer(rule, meta)?;
    }
    if !steered {
        ucast_lpm::look_up(tables, header, meta)?;
        let offset = meta.network_offset;
        ext_ecmp::choose(
            tables,
            header,
            #[inline(always)]
            || ext_ecmp::hash_ports(tables, flow::parse(ctx, header, length, offset)),
            meta,
        )?;
    }
    let adjacency = next_hop::select(tables, H::CLASS, length, meta)?;
    next_hop::update(header, meta);
    ether_encap::encapsulate(ctx, frame, adjacency, meta)
}

/// The same LFBs, but the rule is counted and the meter paid only once no later one can give up.
#[inline(always)]
fn forward_lean<H: Ip>(
    ctx: &XdpContext,
    tables: &Tables,
    frame: Frame,
    (header, length): (H, u32),
    meta: &mut Metadata,
) -> Step<u8> {
    // In this order, the verifier need not follow a trie for each kind of flow.
    let search = Search::start(tables, header);
    let flow = flow::parse_plain(frame, header, length).ok_or(Reason::Unclassifiable)?;
    let hash = ext_ecmp::hash_ports(tables, Some(flow));
    let rule = match search {
        Some(search) => search.finish(header, flow, meta),
        None => None,
    };
    if let Some(rule) = rule {
        if rule.sample != 0
            || rule.selector != Punt::NONE
            || rule.stop == Reason::RuleRedirect as u8
        {
            meta.leave_plain_path()?;
        }
        if rule.stop != 0 {
            maps::count_rule(rule.index, length);
            meta.settled = true;
            return Err(Reason::RuleDrop.into());
        }
    }
    ucast_lpm::look_up(tables, header, meta)?;
    ext_ecmp::choose(tables, header, || hash, meta)?;
    let adjacency = next_hop::select(tables, H::CLASS, length, meta)?;
    if let Some(rule) = rule {
        maps::count_rule(rule.index, length);
        (meta.dscp, meta.settled) = (rule.dscp, true);
        ext_meter::police(tables, rule, header, length, meta)?;
    }
    next_hop::update(header, meta);
    ether_encap::encapsulate(ctx, frame, adjacency, meta)
}

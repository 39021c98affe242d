//! Feeds the tables from netlink, and reads again whatever Linux may have changed without a word.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use forces_netlink::{Change, Device, Listener, NextHop, Object, Request, RouteDetails, Socket};
use forces_proto::model::Mac;

use crate::family::{ByFamily, Family};
use crate::linux::{Fib, IfIndex, NextHopObject, RTPROT_RA, Sysctls, Target};
use crate::tables::Tables;

/// The listener's buffer, which holds some 150,000 changes.
const BACKLOG_BYTES: usize = 128 << 20;
/// More changes than that buffer can hold.
const WHOLE_BACKLOG: usize = BACKLOG_BYTES / 512;
/// The most changes in one transaction, outside a dump.
const BATCH: usize = 50_000;
/// An advertisement can shorten a route's life or change its preference, and Linux does not announce that.
/// So routes that expire are read again after this time, for each [`ROUTES_PER_INTERVAL`] IPv6 routes.
const EXPIRY_POLL_INTERVAL: Duration = Duration::from_secs(3);
const ROUTES_PER_INTERVAL: usize = 10_000;

/// What must be read from Linux again.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Stale {
    /// Devices, their sysctls and the addresses that they listen to. Not every change is announced.
    devices: bool,
    /// Addresses, rules, next-hop objects and neighbours. Only a dump gives the order of the rules.
    lists: bool,
    routes: ByFamily<bool>,
}

impl Stale {
    const EVERYTHING: Self =
        Self { devices: true, lists: true, routes: ByFamily { ipv4: true, ipv6: true } };
}

/// What IPv4 routes may have gone with. Linux announces only the routes that it made for an address.
#[derive(Default)]
struct LostAddresses {
    addresses: HashSet<IpAddr>,
    /// The devices that have lost their last address.
    devices: HashSet<IfIndex>,
}

/// What decides whether the routes by a device live.
#[derive(PartialEq)]
struct RouteState {
    is_up: bool,
    has_carrier: bool,
    /// A dump can show a carrier before Linux has revived the routes, so this counts too.
    is_running: bool,
    ipv4_ignores_linkdown: Option<bool>,
    has_ipv6: bool,
}

impl RouteState {
    fn of(device: &Device) -> Self {
        Self {
            is_up: device.link.up,
            has_carrier: device.link.carrier,
            is_running: device.link.running,
            ipv4_ignores_linkdown: device.ipv4.map(|ipv4| ipv4.ignore_linkdown),
            has_ipv6: device.ipv6.is_some(),
        }
    }
}

pub struct Reader {
    socket: Socket,
    listener: Listener,
    stale: Stale,
    lost: LostAddresses,
    /// The devices that can have again what Linux has removed from them.
    reset_devices: HashSet<IfIndex>,
    /// When the IPv6 routes are next read, since one of them expires.
    next_expiry: Option<Instant>,
}

impl Reader {
    pub fn open() -> io::Result<Self> {
        let socket = Socket::open()?;
        // Otherwise a dump of routes has the cached exceptions too, once for each route that shares them.
        crate::hooks::sys::filter_dumps(socket.as_fd())?;
        Ok(Self {
            socket,
            listener: Listener::open(BACKLOG_BYTES)?,
            stale: Stale::EVERYTHING,
            lost: LostAddresses::default(),
            reset_devices: HashSet::new(),
            next_expiry: None,
        })
    }

    /// Readable when Linux has announced a change.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
    }

    /// Whether [`Self::read`] has work even without such a change.
    pub fn is_behind(&self) -> bool {
        self.stale != Stale::default()
    }

    /// The devices that have come up, got IPv6 or got another MAC address since the last call. Linux has
    /// removed routes, addresses or permanent neighbours from them.
    pub fn take_reset_devices(&mut self) -> HashSet<IfIndex> {
        std::mem::take(&mut self.reset_devices)
    }

    /// Has the next read look for the changes that Linux does not announce.
    pub fn poll(&mut self, now: Instant) {
        self.stale.devices = true;
        if self.next_expiry.is_some_and(|at| at <= now) {
            self.stale.routes.ipv6 = true;
        }
    }

    /// Brings the tables' copy of Linux up to date. After an error, the next call reads everything.
    pub fn read(&mut self, tables: &mut Tables) -> io::Result<()> {
        self.listen(tables, BATCH);
        if !self.is_behind() {
            return Ok(());
        }
        // What came before a dump must not be applied after it. Changes that happen meanwhile are heard
        // afterwards, whether or not the dump had them.
        self.listen(tables, WHOLE_BACKLOG);
        let result = self.dump(tables);
        if result.is_err() {
            self.stale = Stale::EVERYTHING;
        }
        result
    }

    /// Takes at most this many datagrams of changes.
    fn listen(&mut self, tables: &mut Tables, most: usize) {
        let mut changes = Vec::new();
        for _ in 0..most {
            let received = self.listener.receive_messages(|message| {
                changes.extend(message.object().map(|object| (message.change(), object)));
            });
            match received {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => {
                    tracing::warn!(
                        "changes in Linux have been missed, so all is read again: {error}"
                    );
                    self.stale = Stale::EVERYTHING;
                }
            }
            for (change, object) in changes.drain(..) {
                self.apply(tables, change, object);
            }
        }
    }

    fn apply(&mut self, tables: &mut Tables, change: Change, object: Object) {
        let is_deleted = change == Change::Deleted;
        match object {
            Object::Route(route, details) => {
                // Only a dump shows whether Linux has joined such routes. It does if a program added them.
                self.stale.routes.ipv6 |=
                    route.protocol == RTPROT_RA && route.prefix.addr().is_ipv6();
                if !is_deleted {
                    note_expiry(&mut self.next_expiry, &details, tables.fib().prefixes.ipv6.len());
                }
                tables.apply_route(change, route, details);
            }
            Object::Neighbour(entry) => tables.apply_neighbour(change, entry),
            Object::Device(device) => {
                let index = IfIndex(device.link.index);
                let new = (!is_deleted).then_some(device);
                self.note_device_change(tables, index, new.as_ref());
                let devices = &mut tables.devices_mut().all;
                match new {
                    Some(device) => devices.insert(index, device),
                    None => devices.remove(&index),
                };
                // The addresses that the device below listens to may have changed with it.
                self.stale.devices = true;
            }
            Object::NextHop { id, .. } if is_deleted => {
                tables.devices_mut().objects.remove(&id);
            }
            Object::NextHop { id, object, is_resilient, unknown_attribute } => {
                let object = NextHopObject { next_hop: object, is_resilient, unknown_attribute };
                tables.devices_mut().objects.insert(id, object);
            }
            Object::Address(device, IpAddr::V4(address)) if is_deleted => {
                let index = IfIndex(device);
                let addresses = &mut tables.devices_mut().addresses;
                let left = addresses.entry(index).or_default();
                left.remove(&address);
                if left.is_empty() {
                    addresses.remove(&index);
                    self.lost.devices.insert(index);
                }
                self.lost.addresses.insert(address.into());
                // A device can have one address twice, with different lengths.
                self.stale.lists = true;
            }
            Object::Address(device, IpAddr::V4(address)) => {
                tables.devices_mut().addresses.entry(IfIndex(device)).or_default().insert(address);
                let mut paths = used_targets(tables).flat_map(|target| &target.paths);
                // Dead paths return with their device's first address.
                self.stale.routes.ipv4 |= paths.any(|path| path.dead && path.device == device);
            }
            Object::Rule(_) => self.stale.lists = true,
            Object::Sysctl => self.stale.devices = true,
            _ => {}
        }
    }

    /// Notes what Linux may have removed or revived along with a device's change, which is yet to be applied.
    fn note_device_change(&mut self, tables: &Tables, index: IfIndex, new: Option<&Device>) {
        let devices = tables.devices();
        if let Some((old, new)) = devices.all.get(&index).zip(new)
            && ((new.link.up && !old.link.up)
                || (new.ipv6.is_some() && old.ipv6.is_none())
                || new.link.mac != old.link.mac)
        {
            self.reset_devices.insert(index);
        }
        if devices.all.get(&index).map(RouteState::of) == new.map(RouteState::of) {
            return;
        }
        let is_in_object = devices
            .objects
            .values()
            .any(|object| matches!(object.next_hop, NextHop::Path(path) if path.device == index.0));
        self.stale.lists |= is_in_object;
        // An object may return under its old ID, without the routes that went with it.
        self.stale.routes.ipv4 |= is_in_object;
        for target in used_targets(tables).filter(|target| target.leaves_by(index)) {
            match target.family {
                Family::Ipv4 => self.stale.routes.ipv4 = true,
                Family::Ipv6 => self.stale.routes.ipv6 |= devices.sysctls.ipv6_skips_notices,
            }
        }
    }

    fn dump(&mut self, tables: &mut Tables) -> io::Result<()> {
        // Devices come first: their dump waits until the change that called for it is complete.
        self.stale.devices = false;
        self.dump_devices(tables)?;
        if !self.lost.addresses.is_empty() {
            self.check_lost_addresses(tables)?;
        }

        if std::mem::take(&mut self.stale.lists) {
            self.dump_lists(tables)?;
        }
        for family in Family::ALL {
            if std::mem::take(&mut self.stale.routes[family]) {
                self.dump_routes(tables, family)?;
            }
        }
        Ok(())
    }

    /// Has the IPv4 routes read again only if one that is still known needed an address that has gone.
    fn check_lost_addresses(&mut self, tables: &mut Tables) -> io::Result<()> {
        // This hears of the routes that Linux had made for the addresses.
        self.listen(tables, WHOLE_BACKLOG);
        // If it has heard of further changes, those too must be complete before any dump.
        self.dump_devices(tables)?;

        let lost = std::mem::take(&mut self.lost);
        for target in used_targets(tables).filter(|target| !target.family.is_ipv6()) {
            self.stale.routes.ipv4 |= lost.devices.iter().any(|device| target.leaves_by(*device))
                || target.preferred_source.is_some_and(|source| lost.addresses.contains(&source));
        }
        Ok(())
    }

    /// A kernel may be built without a list, such as that of policy rules.
    fn objects(&mut self, request: &Request) -> io::Result<Vec<Object>> {
        match self.socket.objects(request) {
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(Vec::new()),
            other => other,
        }
    }

    fn dump_devices(&mut self, tables: &mut Tables) -> io::Result<()> {
        let mut all = BTreeMap::new();
        let mut listened = BTreeSet::new();
        for request in [Request::links(), Request::listened_addresses()] {
            for object in self.objects(&request)? {
                match object {
                    Object::Device(device) => all.extend([(IfIndex(device.link.index), device)]),
                    Object::ListenedAddress(device, mac) => {
                        listened.extend([(IfIndex(device), Mac(mac))])
                    }
                    _ => {}
                }
            }
        }
        let sysctls = Sysctls::read()?;

        let known = tables.devices();
        if known.all == all && known.listened == listened && known.sysctls == sysctls {
            return Ok(());
        }
        // The notice of a change that the dump has shown will no longer look like one.
        for index in known.all.keys() {
            self.note_device_change(tables, *index, all.get(index));
        }
        self.stale.routes.ipv4 |=
            known.sysctls.ipv4_ignore_linkdown != sysctls.ipv4_ignore_linkdown;

        let devices = tables.devices_mut();
        devices.all = all;
        devices.listened = listened;
        devices.sysctls = sysctls;
        Ok(())
    }

    fn dump_lists(&mut self, tables: &mut Tables) -> io::Result<()> {
        let mut addresses = HashMap::<IfIndex, HashSet<_>>::new();
        let mut rules = Vec::new();
        let mut objects = HashMap::new();
        let mut neighbours = Vec::new();
        for request in
            [Request::addresses(), Request::rules(), Request::next_hops(), Request::neighbours()]
        {
            for object in self.objects(&request)? {
                match object {
                    Object::Address(device, IpAddr::V4(address)) => {
                        addresses.entry(IfIndex(device)).or_default().insert(address);
                    }
                    Object::NextHop { id, object, is_resilient, unknown_attribute } => {
                        objects.insert(
                            id,
                            NextHopObject { next_hop: object, is_resilient, unknown_attribute },
                        );
                    }
                    Object::Rule(rule) => rules.push(rule),
                    Object::Neighbour(entry) => neighbours.push(entry),
                    _ => {}
                }
            }
        }

        // The notice of a deletion that the dump has shown will no longer show a device's last address.
        for (index, known) in &tables.devices().addresses {
            let is_cut_off = addresses.get(index).is_none_or(|now| now.is_disjoint(known));
            self.stale.routes.ipv4 |=
                is_cut_off && used_targets(tables).any(|target| target.leaves_by(*index));
        }
        let devices = tables.devices_mut();
        devices.addresses = addresses;
        devices.rules = rules;
        devices.objects = objects;
        tables.replace_neighbours(neighbours);
        Ok(())
    }

    fn dump_routes(&mut self, tables: &mut Tables, family: Family) -> io::Result<()> {
        tracing::debug!("reading all {family} routes");
        if family.is_ipv6() {
            self.next_expiry = None;
        }
        let known = tables.fib().prefixes.ipv6.len();
        tables.replace_routes(family, |fib| {
            self.read_routes(family, fib, known)?;
            // A dump of IPv6 can pass over routes if others are deleted meanwhile, but hardly twice.
            if family.is_ipv6() && self.has_changes() {
                let first_dump = std::mem::take(&mut fib.prefixes[family]);
                self.read_routes(family, fib, known)?;
                for (prefix, routes) in first_dump {
                    fib.prefixes[family].entry(prefix).or_insert(routes);
                }
            }
            Ok(())
        })
    }

    fn read_routes(&mut self, family: Family, fib: &mut Fib, ipv6_routes: usize) -> io::Result<()> {
        self.socket.exchange(&Request::routes(family.is_ipv6()), |message| {
            // A host without IPv6 answers with every family that it has.
            if let Some(Object::Route(route, details)) = message.object()
                && Family::from(route.prefix) == family
            {
                note_expiry(&mut self.next_expiry, &details, ipv6_routes);
                fib.apply(Change::Appended, route, details);
            }
        })
    }

    /// Whether any change waits to be read.
    pub fn has_changes(&self) -> bool {
        forces_tml::wait(&[self.fd()], Some(Instant::now())).is_ok_and(|ready| ready[0])
    }
}

fn used_targets(tables: &Tables) -> impl Iterator<Item = &Target> {
    tables.fib().targets().filter(|(_, routes)| *routes > 0).map(|(shared, _)| &shared.target)
}

/// Brings `next` forward to when a route should be looked at again, if it expires.
fn note_expiry(next: &mut Option<Instant>, details: &RouteDetails, ipv6_routes: usize) {
    let Some(lifetime) = details.lifetime else { return };
    let interval = EXPIRY_POLL_INTERVAL * (1 + ipv6_routes / ROUTES_PER_INTERVAL) as u32;
    // An advertisement can also revive a route that has expired.
    let wait = if lifetime.is_zero() { interval } else { lifetime.min(interval) };
    let at = Instant::now() + wait;
    *next = Some(next.map_or(at, |earlier| earlier.min(at)));
}

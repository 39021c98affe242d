//! The thread that listens to netlink, and asks again whenever it may have missed something.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use forces_netlink::{Change, Item, Listener, Request};
use forces_tml::Waker;
use nix::sched::{CloneFlags, setns};
use parking_lot::RwLock;

use super::tables::Tables;
use super::tap::Set;
use super::taps::Taps;
use super::{Command, MirrorOptions, Subject};

/// Room for some 150,000 changes that wait.
const BACKLOG: usize = 128 << 20;
/// The most changes in one transaction, outside a dump.
const BATCH: usize = 50_000;
/// The least time between transactions, so that a burst is gathered into a few.
const GATHER: Duration = Duration::from_millis(2);
/// How often neighbours are checked and unused rows are removed.
const TICK: Duration = Duration::from_secs(1);

/// What has to be dumped.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Doubt {
    None,
    Rules,
    /// Linux has removed IPv4 routes, paths or next-hop objects without a word.
    Ipv4,
    Everything,
}

pub struct Follower {
    subject: Arc<dyn Subject>,
    taps: Taps,
    /// `None` until the FE's ports are known.
    listener: Option<Listener>,
    tables: Tables,
    doubt: Doubt,
    trouble: Option<String>,
}

impl Follower {
    pub fn new(
        name: String,
        options: MirrorOptions,
        subject: Arc<dyn Subject>,
        set: Arc<RwLock<Set>>,
    ) -> io::Result<Self> {
        options
            .namespace
            .iter()
            .try_for_each(|namespace| setns(namespace, CloneFlags::CLONE_NEWNET))?;
        let taps = Taps::new(name, options, subject.clone(), set)?;
        Ok(Self {
            subject,
            taps,
            listener: None,
            tables: Tables::new(),
            doubt: Doubt::Everything,
            trouble: None,
        })
    }

    pub fn run(mut self, commands: &Receiver<Command>, waker: &Waker) {
        let mut next_tick = Instant::now();
        loop {
            let fds: Vec<_> = [waker.as_fd()]
                .into_iter()
                .chain(self.listener.as_ref().map(AsFd::as_fd))
                .collect();
            let _ = forces_tml::wait(&fds, self.listener.is_some().then_some(next_tick));
            let start = Instant::now();
            waker.reset();
            for command in commands.try_iter() {
                match command {
                    Command::Attach(ports, reply) => {
                        let (ports, carriers) = ports.into_iter().unzip();
                        let _ = reply
                            .send(self.taps.attach(ports, carriers).and_then(|()| self.begin()));
                    }
                    Command::Carriers(carriers) => self.taps.set_carriers(carriers),
                    Command::Stop => return,
                }
            }
            if self.listener.is_none() {
                continue;
            }
            self.trouble = self.follow().err().map(|error| format!("cannot follow Linux: {error}"));
            if next_tick <= start {
                next_tick = start + TICK;
                self.tick();
            }
            self.subject.reflect(self.tables.reflection());
            std::thread::sleep(GATHER.saturating_sub(start.elapsed()));
        }
    }

    fn begin(&mut self) -> io::Result<()> {
        if self.listener.is_none() {
            self.listener = Some(Listener::open(BACKLOG)?);
        }
        self.learn_taps();
        self.follow()?;
        self.tick();
        self.subject.reflect(self.tables.reflection());
        Ok(())
    }

    fn learn_taps(&mut self) {
        self.tables.devices.taps =
            self.taps.set.read().0.iter().map(|(link, tap)| (tap.index, *link)).collect();
        (self.tables.devices.ports, self.tables.unsurveyed) = (self.taps.ports.clone(), true);
    }

    fn follow(&mut self) -> io::Result<()> {
        self.listen(BATCH);
        if self.doubt != Doubt::None {
            self.dump()?;
        }
        if self.tables.unsurveyed {
            self.mend_taps()?;
            self.read_service_vlans()?;
        }
        self.tables.update();
        Ok(())
    }

    /// Returns whether there was any change.
    fn listen(&mut self, most: usize) -> bool {
        let Some(mut listener) = self.listener.take() else { return false };
        let mut heard = false;
        for _ in 0..most {
            match listener.receive(|change, item| self.apply(change, item)) {
                Ok(false) => break,
                Ok(true) => heard = true,
                Err(error) => {
                    tracing::warn!(
                        "changes in Linux have been missed, so all is read again: {error}"
                    );
                    self.doubt = Doubt::Everything;
                }
            }
        }
        self.listener = Some(listener);
        heard
    }

    fn suspect(&mut self, doubt: Doubt, applies: bool) {
        if applies && doubt > self.doubt {
            self.doubt = doubt;
        }
    }

    fn is_used(&self, device: u32) -> bool {
        let in_object = |object: &_| matches!(object, &forces_netlink::NextHop::Path(path) if path.device == device);
        self.tables
            .fib
            .targets
            .keys()
            .flat_map(|target| &target.paths)
            .any(|path| path.device == device)
            || self.tables.devices.objects.values().any(in_object)
    }

    fn apply(&mut self, change: Change, item: Item) {
        let (exists, tables) = (change != Change::Deleted, &mut self.tables);
        match item {
            Item::Route(route) => {
                let prefix = route.prefix;
                tables.changed.extend(tables.fib.apply(change, route).then_some(prefix));
            }
            Item::Neighbour(neighbour) => tables.set_neighbour(neighbour, exists),
            Item::Link(link) => {
                // A dump can show a carrier before Linux has revived the routes.
                let state_of = |link: &forces_netlink::Link| (link.up, link.carrier, link.running);
                let (index, state) = (link.index, exists.then(|| state_of(&link)));
                let old = if exists {
                    tables.devices.links.insert(index, link)
                } else {
                    tables.devices.links.remove(&index)
                };
                tables.unsurveyed = true;
                self.suspect(
                    Doubt::Ipv4,
                    old.as_ref().map(state_of) != state && self.is_used(index),
                );
            }
            Item::NextHop(id, object) => {
                if exists {
                    tables.devices.objects.insert(id, object)
                } else {
                    tables.devices.objects.remove(&id)
                };
                tables.unsurveyed = true;
            }
            Item::Address(device, address) => {
                let revives = tables
                    .fib
                    .targets
                    .keys()
                    .flat_map(|target| &target.paths)
                    .any(|path| path.dead && path.device == device);
                self.suspect(Doubt::Ipv4, address.is_ipv4() && (!exists || revives));
            }
            Item::Rule(_) => self.suspect(Doubt::Rules, true),
            Item::Namespace(_) => {}
        }
    }

    /// Changes that happen meanwhile are heard afterwards, whether or not the dump had them.
    fn dump(&mut self) -> io::Result<()> {
        // What came before the dump must not be applied after it.
        self.listen(BACKLOG / 512);
        let doubt = std::mem::replace(&mut self.doubt, Doubt::None);
        let dumped = self.dump_for(doubt);
        self.suspect(Doubt::Everything, dumped.is_err());
        dumped
    }

    fn dump_for(&mut self, doubt: Doubt) -> io::Result<()> {
        let (socket, devices) = (&mut self.taps.socket, &mut self.tables.devices);
        let mut items = Vec::new();
        // Links come first: their dump waits for the change that caused the doubt to be complete.
        for request in
            [Request::links(), Request::rules(), Request::next_hops(), Request::neighbours()]
        {
            match socket.list(&request) {
                Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => {}
                other => items.extend(other?),
            }
        }
        let (mut neighbours, known) = (Vec::new(), std::mem::take(&mut devices.links));
        (devices.rules, devices.objects) = Default::default();
        for item in items {
            match item {
                Item::Link(link) => drop(devices.links.insert(link.index, link)),
                Item::Rule(rule) => devices.rules.push(rule),
                Item::NextHop(id, object) => drop(devices.objects.insert(id, object)),
                Item::Neighbour(neighbour) => neighbours.push(neighbour),
                _ => {}
            }
        }
        // The notice of such a change will no longer look like one.
        let moved = known != devices.links;
        self.tables.replace_neighbours(neighbours.into_iter());
        if doubt >= Doubt::Ipv4 || moved {
            self.dump_routes(false)?;
        }
        if doubt == Doubt::Everything { self.dump_routes(true) } else { Ok(()) }
    }

    fn dump_routes(&mut self, v6: bool) -> io::Result<()> {
        let family = usize::from(v6);
        let old = std::mem::take(&mut self.tables.fib.families[family]);
        self.tables.fib.last_resort[family].clear();
        let mut result = self.read_routes(v6);
        // A dump of IPv6 can pass over routes if others are deleted meanwhile, but hardly twice.
        let disturbed = self.listener.iter().any(|one| {
            forces_tml::wait(&[one.as_fd()], Some(Instant::now())).is_ok_and(|ready| ready[0])
        });
        if v6 && disturbed {
            let first = std::mem::take(&mut self.tables.fib.families[family]);
            result = result.and_then(|()| self.read_routes(v6));
            first.into_iter().for_each(|(prefix, routes)| {
                _ = self.tables.fib.families[family].entry(prefix).or_insert(routes)
            });
        }
        match result {
            Ok(()) => self.tables.compare(v6, &old),
            Err(_) => self.tables.fib.families[family] = old,
        }
        result
    }

    fn read_routes(&mut self, v6: bool) -> io::Result<()> {
        self.taps.socket.visit(&Request::routes(v6), |item| {
            // A host without IPv6 answers with every family that it has.
            if let Item::Route(route) = item
                && route.prefix.addr().is_ipv6() == v6
            {
                self.tables.fib.apply(Change::Appended, route);
            }
        })
    }

    fn read_service_vlans(&mut self) -> io::Result<()> {
        let devices = &mut self.tables.devices;
        if devices.links.values().any(|link| link.kind == "vlan" && link.vlan.is_none()) {
            devices.service_vlans = self.taps.socket.service_vlans()?.into_iter().collect();
        }
        Ok(())
    }

    fn mend_taps(&mut self) -> io::Result<()> {
        if self.taps.is_incomplete() {
            tracing::warn!("a TAP device has been deleted, and is made again");
            self.taps.open(&self.taps.ports.clone())?;
            self.learn_taps();
        }
        for (port, interface) in (1..).zip(&self.tables.devices.ports) {
            if let Some(tap) = self.tables.devices.tap(port).filter(|tap| tap.mtu > interface.mtu) {
                tracing::warn!(
                    "{} cannot have a greater MTU than its port's, {}",
                    tap.name,
                    interface.mtu
                );
                self.taps.socket.change(&Request::set_mtu(tap.index, interface.mtu))?;
            }
        }
        Ok(())
    }

    fn tick(&mut self) {
        // Rows may be swept only once no prefix leads to them.
        self.tables.update();
        self.tables.sweep();
        for (device, address) in self.tables.hops.doubtful() {
            let _ = self.taps.socket.change(&Request::use_neighbour(device, address));
        }
        let mut notes = self.tables.notes();
        notes.extend(self.trouble.clone());
        let advice = "Linux neither resolves IPv6 hosts nor sends ICMPv6 errors: run `sysctl net.ipv6.conf.all.forwarding=1`";
        notes.extend(self.taps.lacks_ipv6_forwarding().then(|| advice.into()));
        self.subject.note(notes);
    }
}

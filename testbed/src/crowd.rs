//! Many FEs without interfaces, and a CE daemon that has them all, over TCP on loopback.

use std::net::Ipv4Addr;
use std::path::Path;
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Result, ensure};
use fe_control::{CeAddress, Fe, Options, Stop};
use forces_ce::{Heartbeats, Listener, Router, Target};
use forces_daemon::{Client, ControlSocket, Daemon, FeOptions, Plan, Role};
use forces_proto::Id;
use forces_proto::lfb::{ExtEcmp, ExtElement, IPv4UcastLPM};
use forces_tml::Dialer;
use ipnet::IpNet;

use crate::{CE_ID, Namespace, eventually};

/// The routes that each FE is given.
pub const ROUTES: u32 = 100;

/// The FEs, whose IDs count from 1, and their daemon. Dropping the crowd stops them all.
pub struct Crowd {
    client: Client,
    stop: Stop,
    fes: Vec<JoinHandle<Result<()>>>,
    daemon: Daemon,
}

impl Crowd {
    /// Returns once all are ready. The daemon keeps its socket and its state in `folder`.
    pub fn start(count: u32, folder: &Path) -> Result<Self> {
        let namespace = Namespace::new()?;
        let client = Client(folder.join("socket"));
        let stop = Stop::new()?;

        let fes = (1..=count).map(|id| FeOptions { id: Id(id), ..FeOptions::default() }).collect();
        let options = forces_daemon::Options {
            id: CE_ID,
            heartbeats: Heartbeats::default(),
            timeout: Duration::from_secs(30),
            state_dir: Some(folder.into()),
            fes,
        };
        let listener = namespace.with(|| Ok(Listener::tcp(Ipv4Addr::LOCALHOST.into())?))?;
        let daemon = Daemon::start(options, listener, Some(ControlSocket::bind(&client.0, None)?))?;

        let fes = (1..=count).map(|id| spawn_fe(&namespace, Id(id), stop.clone())).collect();
        let crowd = Self { client, stop, fes, daemon };
        eventually(|| crowd.ensure_ready())?;
        Ok(crowd)
    }

    fn ensure_ready(&self) -> Result<()> {
        let statuses = self.daemon.statuses();
        let late: Vec<_> = statuses.into_iter().filter(|fe| fe.role != Role::Ready).collect();
        ensure!(late.is_empty(), "{late:?}");
        Ok(())
    }

    fn ids(&self) -> std::ops::RangeInclusive<u32> {
        1..=self.fes.len() as u32
    }

    /// A plan that gives every FE the seed `version`, and routes that no other version has.
    pub fn plan(&self, version: u8) -> Result<Plan> {
        let mut router = Router::new(2);
        router.set_hash_seed(version.into());
        for n in 0..ROUTES as u8 {
            router.add_route(IpNet::new([198, 19, version, n].into(), 32)?, Target::Discard)?;
        }

        // Every FE has the same interfaces.
        let interfaces = self.client.get(Id(1), ExtElement::Interfaces)?;
        let interfaces: Vec<_> = interfaces.values().cloned().collect();
        let images = self.ids().map(|id| (id, router.image(&interfaces).to_bytes())).collect();
        Ok(Plan { images, ..Plan::default() })
    }

    /// Commits a plan.
    pub fn apply(&self, plan: Plan) -> Result<()> {
        Ok(self.client.apply(plan, drop)?)
    }

    /// Fails unless every FE has this version.
    pub fn check(&self, version: u8) -> Result<()> {
        for fe in self.ids().map(Id) {
            let seed = self.client.get(fe, ExtEcmp::HashSeed)?;
            let routes = self.client.get(fe, IPv4UcastLPM::IPv4PrefixTable)?;
            let has_its_routes = routes.len() == ROUTES as usize
                && routes.values().all(|route| route.address.octets()[2] == version);
            ensure!(seed == u32::from(version) && has_its_routes, "FE {fe} has version {seed}");
        }
        Ok(())
    }
}

impl Drop for Crowd {
    fn drop(&mut self) {
        self.stop.stop();
        for thread in self.fes.drain(..) {
            let _ = thread.join();
        }
    }
}

/// Runs an FE with two ports and no data plane, until `stop`.
fn spawn_fe(namespace: &Namespace, id: Id, stop: Stop) -> JoinHandle<Result<()>> {
    let ce = CeAddress { id: CE_ID, dialer: Dialer::tcp(Ipv4Addr::LOCALHOST.into()) };
    let options = Options::new(id, vec!["p1".into(), "p2".into()], vec![ce]);
    namespace.spawn(move || {
        Fe::in_memory(options)?.run(&stop);
        Ok(())
    })
}

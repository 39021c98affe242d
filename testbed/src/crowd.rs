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

/// Dropping it stops them all.
pub struct Crowd {
    client: Client,
    stop: Stop,
    fes: Vec<JoinHandle<Result<()>>>,
    daemon: Daemon,
}

impl Crowd {
    /// Returns once all are ready. The daemon keeps its socket and its state in `folder`.
    pub fn start(count: u32, folder: &Path) -> Result<Self> {
        let (namespace, client, stop) =
            (Namespace::new()?, Client(folder.join("socket")), Stop::new()?);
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
        let start = |id| {
            let ce = CeAddress { id: CE_ID, dialer: Dialer::tcp(Ipv4Addr::LOCALHOST.into()) };
            let (options, stop) =
                (Options::new(Id(id), vec!["p1".into(), "p2".into()], vec![ce]), stop.clone());
            namespace.spawn(move || Ok(Fe::in_memory(options).map(|fe| fe.run(&stop))?))
        };
        let crowd = Self { fes: (1..=count).map(start).collect(), client, stop, daemon };
        eventually(|| {
            let late: Vec<_> =
                crowd.daemon.statuses().into_iter().filter(|fe| fe.role != Role::Ready).collect();
            ensure!(late.is_empty(), "{late:?}");
            Ok(())
        })?;
        Ok(crowd)
    }

    /// A plan that gives every FE the seed `version`, and routes that no other version has.
    pub fn plan(&self, version: u8) -> Result<Plan> {
        let mut router = Router::new(2);
        router.set_hash_seed(version.into());
        for n in 0..ROUTES as u8 {
            router.add_route(IpNet::new([198, 19, version, n].into(), 32)?, Target::Discard)?;
        }
        let interfaces: Vec<_> =
            self.client.get(Id(1), ExtElement::Interfaces)?.values().cloned().collect();
        let images = (1..=self.fes.len() as u32)
            .map(|id| (id, router.image(&interfaces).to_bytes()))
            .collect();
        Ok(Plan { images, dry_run: false, confirm_within: None })
    }

    /// Commits a plan.
    pub fn apply(&self, plan: Plan) -> Result<()> {
        Ok(self.client.apply(plan, drop)?)
    }

    /// Fails unless every FE has this version.
    pub fn check(&self, version: u8) -> Result<()> {
        (1..=self.fes.len() as u32).map(Id).try_for_each(|fe| {
            let (seed, routes) = (
                self.client.get(fe, ExtEcmp::HashSeed)?,
                self.client.get(fe, IPv4UcastLPM::IPv4PrefixTable)?,
            );
            let own = routes.values().filter(|route| route.address.octets()[2] == version).count();
            ensure!(
                (seed, own, routes.len()) == (version.into(), ROUTES as usize, own),
                "FE {fe} has version {seed}"
            );
            Ok(())
        })
    }
}

impl Drop for Crowd {
    fn drop(&mut self) {
        self.stop.stop();
        self.fes.drain(..).for_each(|fe| _ = fe.join());
    }
}

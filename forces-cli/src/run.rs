//! `forces run`: an FE, and a CE in the same process that keeps it programmed.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use fe_control::{CeAddress, Options, Stop};
use forces_ce::{Ce, Error, Fe, Listener, Router, Size};
use forces_proto::Id;
use forces_proto::lfb::metadata;

use crate::config::router::Setup;

const FE_ID: Id = Id(1);
const CE_ID: Id = Id(0x4000_0001);
/// How often a CE without an FE looks whether it should stop.
const TICK: Duration = Duration::from_millis(100);

pub fn summary(router: &Router) -> String {
    let Size { ipv4_prefixes, ipv6_prefixes, rules, .. } = router.size();
    format!("{ipv4_prefixes} IPv4 and {ipv6_prefixes} IPv6 prefixes, and {rules} rules")
}

pub fn run(Setup { interfaces, capacity, router }: Setup, stop: &Stop) -> Result<()> {
    let (listener, dialer) = Listener::in_process()?;
    let mut options = Options::new(FE_ID, interfaces, vec![CeAddress { id: CE_ID, dialer }]);
    options.capacity = capacity;
    let fe = fe_control::Fe::start(options)?;
    std::thread::scope(|scope| {
        let ce = scope.spawn(|| {
            control(Ce::new(CE_ID, listener), &router, stop).inspect_err(|_| stop.stop())
        });
        fe.run(stop);
        ce.join().map_err(|_| anyhow!("the embedded CE failed"))?
    })
}

fn control(mut ce: Ce, router: &Router, stop: &Stop) -> Result<()> {
    while !stop.wait(Duration::ZERO) {
        match ce.accept(Some, TICK).and_then(|fe| serve(&fe, router)) {
            // The FE associates again, with nothing in its tables.
            Ok(()) | Err(Error::Timeout | Error::Lost(_)) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

fn serve(fe: &Fe, router: &Router) -> forces_ce::Result {
    let start = Instant::now();
    fe.explain_errors()?;
    let responder = router.program(fe)?;
    tracing::info!("forwarding: committed {} in {:.2?}", summary(router), start.elapsed());
    loop {
        let Some(packet) = fe.receive_packet(Duration::from_secs(60))? else { continue };
        match responder.answer(&packet) {
            Some(answer) => fe.send_packet(answer)?,
            None => tracing::debug!(
                port = packet.get(metadata::PHYPortID),
                class = ?packet.get(metadata::RedirectClass),
                rule = packet.get(metadata::RuleIndex),
                exception = ?packet.get(metadata::ExceptionID),
                "the CE dropped a packet"
            ),
        }
    }
}

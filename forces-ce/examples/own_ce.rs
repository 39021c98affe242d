//! A small CE of one's own. It waits for the FE of examples/fe.toml, commits a route, and ends once
//! the FE has redirected an exception to it, such as a packet whose TTL has run out.
//!
//! ```sh
//! cargo run -p forces-ce --example own_ce &
//! sudo forces fe examples/fe.toml
//! ping -t 1 198.18.2.2    # on the host 198.18.1.2, whose gateway is port 1
//! ```

use std::error::Error;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use forces_ce::{Ce, Fe, Listener, Responder, Router, Target};
use forces_proto::Id;
use forces_proto::lfb::metadata;
use forces_proto::model::Mac;
use forces_proto::wire::Redirect;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const CE_ID: Id = Id(0x4000_0001);
const FE_ID: Id = Id(2);
const GATEWAY: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 18, 2, 2));
/// Put your gateway's address here: this CE does not ask for it by ARP.
const GATEWAY_MAC: Mac = Mac([2, 0, 0, 0, 2, 2]);
const TIMEOUT: Duration = Duration::from_secs(60);

/// Runs the CE.
pub fn main() -> Result<()> {
    let listener = Listener::tcp(Ipv4Addr::LOCALHOST.into())?;
    let mut ce = Ce::new(CE_ID, listener);
    let fe = ce.accept(|id| (id == FE_ID).then_some(id), TIMEOUT)?;
    println!("FE {} has associated", fe.id());

    // One transaction: no packet sees a part of it.
    let responder = router()?.program(&fe)?;
    println!("the route is committed");

    let redirect = next_exception(&fe, &responder)?;
    let exception = redirect.get(metadata::ExceptionID);
    let port = redirect.get(metadata::PHYPortID);
    println!("{} bytes from port {port:?}: {exception:?}", redirect.packet.len());
    Ok(())
}

/// Two ports, and a route through a gateway on the second.
fn router() -> Result<Router> {
    let mut router = Router::new(2);
    router.add_address(1.into(), "198.18.1.1/24".parse()?)?;
    router.add_address(2.into(), "198.18.2.1/24".parse()?)?;
    router.add_neighbour(GATEWAY, GATEWAY_MAC, None)?;
    router.add_route("198.19.0.0/16".parse()?, Target::Via(GATEWAY))?;
    Ok(router)
}

/// Answers ARP for the router's addresses until an IPv4 packet arrives that the FE could not forward.
fn next_exception(fe: &Fe, responder: &Responder) -> Result<Redirect> {
    const IPV4: u16 = 0x0800;
    loop {
        let redirect = fe.receive_packet(TIMEOUT)?.ok_or("the FE has redirected nothing")?;
        if let Some(answer) = responder.answer(&redirect) {
            fe.send_packet(answer)?;
        } else if redirect.get(metadata::EtherType) == Some(IPV4)
            && redirect.get(metadata::ExceptionID).is_some()
        {
            return Ok(redirect);
        }
    }
}

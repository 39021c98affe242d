//! Moves a stream of numbered packets from one link to another.

use std::net::{Ipv4Addr, UdpSocket};
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use etherparse::EtherType;
use forces_ce::Batch;
use forces_proto::lfb::{
    Encap, EtherEncap, IPv4NextHop, IPv4UcastLPM, Ipv4Hop, Ipv4Prefix, hop_output,
};
use forces_testbed::{End, Rig, Tap, packet};

/// Where the stream goes. The right-hand host has this address, and a link to both the old and the
/// new port.
pub const SERVICE: Ipv4Addr = Ipv4Addr::new(198, 18, 100, 1);

const SENDER_PORT: u8 = 1;
const OLD_PORT: u8 = 2;
const NEW_PORT: u8 = 3;

const PACKETS: u32 = 10_000;
/// The sender pauses for a millisecond after this many packets.
const BURST: u32 = 20;
/// The static plan leaves the row indices from this one on free.
const FIRST_FREE_ROW: u32 = 1000;
/// A link that is silent for this long has delivered all of its packets.
const IDLE_TIMEOUT: Duration = Duration::from_millis(200);
/// Where an untagged frame has its IPv4 destination address.
const IPV4_DESTINATION: Range<usize> = 30..34;

/// Commits the move while the stream flows. Fails if a packet is lost.
pub fn show(rig: &Rig) -> Result<()> {
    rig.fe.commit(&mut route_through(OLD_PORT)?)?;
    let mut switch = route_through(NEW_PORT)?;
    switch.delete_row(IPv4NextHop::IPv4NextHopTable, row_of(OLD_PORT));
    switch.delete_row(EtherEncap::EncapTable, row_of(OLD_PORT));

    let old_link = Tap::open(&rig.testbed, OLD_PORT, EtherType::IPV4.0)?;
    let new_link = Tap::open(&rig.testbed, NEW_PORT, EtherType::IPV4.0)?;
    // Without a socket, the host would answer the stream with ICMP errors.
    let _sink =
        rig.testbed.host(OLD_PORT).with(|| Ok(UdpSocket::bind((SERVICE, packet::PORT))?))?;
    let sender = rig.testbed.host(SENDER_PORT).spawn(send_stream);

    let mut before = receive_numbers(&old_link, PACKETS / 2)?;
    let start = Instant::now();
    rig.fe.commit(&mut switch)?;
    println!("   prepared and committed in {:.0?}", start.elapsed());

    sender.join().map_err(|_| anyhow!("the sender failed"))??;
    before.extend(receive_numbers(&old_link, PACKETS)?);
    let after = receive_numbers(&new_link, PACKETS)?;

    print_range(OLD_PORT, &before);
    print_range(NEW_PORT, &after);
    let lost = i64::from(PACKETS) - (before.len() + after.len()) as i64;
    println!("   {lost} of {PACKETS} lost");
    ensure!(lost == 0, "packets were lost");
    Ok(())
}

/// The index of both the next hop and the encapsulation that lead out of `port`.
fn row_of(port: u8) -> u32 {
    FIRST_FREE_ROW + u32::from(port)
}

/// The rows that send the service's packets out of `port`.
fn route_through(port: u8) -> Result<Batch> {
    let index = row_of(port);
    let host = End::host(port);

    let prefix = Ipv4Prefix::new(SERVICE, 32, index)?;
    let hop = Ipv4Hop {
        l3_port: port.into(),
        mtu: 1500,
        address: host.v4(),
        encap_index: index,
        output: hop_output::FORWARD,
    };
    let encap = Encap {
        destination: host.mac(),
        source: End::router(port).mac(),
        l2_port: port.into(),
        ..Encap::default()
    };

    let mut batch = Batch::new();
    batch.set_row(IPv4UcastLPM::IPv4PrefixTable, FIRST_FREE_ROW, &prefix);
    batch.set_row(IPv4NextHop::IPv4NextHopTable, index, &hop);
    batch.set_row(EtherEncap::EncapTable, index, &encap);
    Ok(batch)
}

/// Sends the packets, each with its number as its payload.
fn send_stream() -> Result<()> {
    let socket = UdpSocket::bind((End::host(SENDER_PORT).v4(), 0))?;
    for number in 0..PACKETS {
        socket.send_to(&number.to_be_bytes(), (SERVICE, packet::PORT))?;
        if number % BURST == 0 {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
    Ok(())
}

/// The numbers of the next `limit` packets on a link, or of fewer if the link falls silent.
fn receive_numbers(link: &Tap, limit: u32) -> Result<Vec<u32>> {
    let mut numbers = Vec::new();
    for _ in 0..limit {
        let Some(frame) = link.receive(IDLE_TIMEOUT, is_for_service)? else { break };
        let payload = frame.last_chunk().copied().unwrap_or_default();
        numbers.push(u32::from_be_bytes(payload));
    }
    Ok(numbers)
}

fn is_for_service(frame: &[u8]) -> bool {
    frame.get(IPV4_DESTINATION) == Some(&SERVICE.octets())
}

fn print_range(port: u8, numbers: &[u32]) {
    if let Some(first) = numbers.iter().min()
        && let Some(last) = numbers.iter().max()
    {
        println!("   packets {first} to {last} left by port {port}");
    }
}

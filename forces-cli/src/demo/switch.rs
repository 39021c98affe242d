//! Moves a stream of numbered packets from one link to another.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use forces_ce::Batch;
use forces_proto::lfb::{
    Encap, EtherEncap, IPv4NextHop, IPv4UcastLPM, Ipv4Hop, Ipv4Prefix, hop_output,
};
use forces_testbed::{End, Rig, Tap, packet};

use super::SERVICE;

const PACKETS: u32 = 10_000;
/// Row indices that the static plan leaves free.
const ROWS: u32 = 1000;
const QUIET: Duration = Duration::from_millis(200);

/// The rows that send the service's packets out of `port`.
fn path(port: u8) -> Result<Batch> {
    let (index, host) = (ROWS + u32::from(port), End::host(port));
    let encap = Encap {
        destination: host.mac(),
        source: End::router(port).mac(),
        l2_port: port.into(),
        ..Encap::default()
    };
    let hop = Ipv4Hop {
        l3_port: port.into(),
        mtu: 1500,
        address: host.v4(),
        encap_index: index,
        output: hop_output::FORWARD,
    };
    let mut batch = Batch::new();
    batch
        .set_row(IPv4UcastLPM::IPv4PrefixTable, ROWS, &Ipv4Prefix::new(SERVICE, 32, index)?)
        .set_row(IPv4NextHop::IPv4NextHopTable, index, &hop)
        .set_row(EtherEncap::EncapTable, index, &encap);
    Ok(batch)
}

pub fn show(rig: &Rig) -> Result<()> {
    rig.fe.commit(&mut path(2)?)?;
    let mut switch = path(3)?;
    switch
        .delete_row(IPv4NextHop::IPv4NextHopTable, ROWS + 2)
        .delete_row(EtherEncap::EncapTable, ROWS + 2);
    let taps = [Tap::open(&rig.testbed, 2, 0x0800)?, Tap::open(&rig.testbed, 3, 0x0800)?];
    let _sink = rig.testbed.host(2).with(|| Ok(UdpSocket::bind((SERVICE, packet::PORT))?))?;
    let sender = rig.testbed.host(1).spawn(|| {
        let socket = UdpSocket::bind((End::host(1).v4(), 0))?;
        for number in 0..PACKETS {
            socket.send_to(&number.to_be_bytes(), (SERVICE, packet::PORT))?;
            if number % 20 == 0 {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
        Ok(())
    });

    let numbers = |tap: &Tap, most: u32| {
        let next =
            || tap.receive(QUIET, |frame| frame.get(30..34) == Some(&SERVICE.octets())).transpose();
        let frames = std::iter::from_fn(next).take(most as usize);
        frames
            .map(|frame| Ok(frame?.last_chunk().map_or(0, |number| u32::from_be_bytes(*number))))
            .collect::<Result<Vec<_>>>()
    };
    let mut before = numbers(&taps[0], PACKETS / 2)?;
    let start = Instant::now();
    rig.fe.commit(&mut switch)?;
    println!("   prepared and committed in {:.0?}", start.elapsed());
    sender.join().map_err(|_| anyhow!("the sender failed"))??;
    before.extend(numbers(&taps[0], PACKETS)?);
    let after = numbers(&taps[1], PACKETS)?;

    for (port, numbers) in [(2, &before), (3, &after)] {
        if let (Some(first), Some(last)) = (numbers.iter().min(), numbers.iter().max()) {
            println!("   packets {first} to {last} left by port {port}");
        }
    }
    let lost = i64::from(PACKETS) - (before.len() + after.len()) as i64;
    println!("   {lost} of {PACKETS} lost");
    ensure!(lost == 0, "packets were lost");
    Ok(())
}

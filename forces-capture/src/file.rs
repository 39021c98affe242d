//! The packets of a pcap or pcapng file.

use std::io::Read;
use std::time::Duration;

use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, Linktype, PcapBlockOwned, PcapError};

use crate::CaptureError;

/// The largest record: four times the usual snapshot length.
const BUFFER: usize = 1 << 20;
const MAX_INTERFACES: usize = 1 << 16;

pub struct Record<'a> {
    pub number: u64,
    pub time: Duration,
    pub link: Linktype,
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy)]
struct Interface {
    link: Linktype,
    ticks_per_second: u64,
}

impl Interface {
    fn time(self, ticks: u64) -> Duration {
        let nanos = u128::from(ticks % self.ticks_per_second) * 1_000_000_000
            / u128::from(self.ticks_per_second);
        Duration::new(ticks / self.ticks_per_second, nanos as u32)
    }
}

/// pcapng's `if_tsresol`: a negative power of two if the top bit is set, and otherwise of ten.
fn ticks_per_second(resolution: u8) -> u64 {
    let base: u64 = if resolution & 0x80 == 0 { 10 } else { 2 };
    base.saturating_pow((resolution & 0x7f).into())
}

/// Calls `visit` on each packet for as long as it returns true.
pub fn packets(
    mut input: impl Read + Send,
    mut visit: impl FnMut(Record<'_>) -> Result<bool, CaptureError>,
) -> Result<(), CaptureError> {
    // The parser wants the whole first header in one read, which a pipe does not promise.
    let mut start = Vec::new();
    input
        .by_ref()
        .take(1 << 16)
        .read_to_end(&mut start)
        .map_err(|error| CaptureError(error.to_string()))?;
    let reader = pcap_parser::create_reader(BUFFER, start.chain(input));
    let mut reader = reader.map_err(|_| CaptureError("it is not a pcap or pcapng file".into()))?;
    let (mut interfaces, mut number) = (Vec::<Interface>::new(), 0);
    loop {
        let fault = |what: &str| Err(CaptureError(format!("{what} after packet {number}")));
        let (length, block) = match reader.next() {
            Ok(next) => next,
            Err(PcapError::Eof) => return Ok(()),
            Err(PcapError::Incomplete(_)) => {
                let before = reader.data().len();
                match reader.refill().map_err(drop) {
                    Err(()) => return fault("reading failed"),
                    Ok(()) if reader.data().len() == before && before > 0 => {
                        return fault("it is cut short");
                    }
                    Ok(()) if reader.data().is_empty() => return Ok(()),
                    Ok(()) => continue,
                }
            }
            Err(PcapError::UnexpectedEof) => return fault("it is cut short"),
            Err(PcapError::BufferTooSmall) => return fault("a record is over the limit of 1 MiB"),
            Err(_) => return fault("it is damaged"),
        };
        let packet = match &block {
            PcapBlockOwned::LegacyHeader(header) => {
                interfaces = vec![Interface {
                    link: header.network,
                    ticks_per_second: ticks_per_second(if header.is_nanosecond_precision() {
                        9
                    } else {
                        6
                    }),
                }];
                None
            }
            PcapBlockOwned::Legacy(packet) => {
                let seconds = interfaces
                    .first()
                    .map_or(0, |interface| u64::from(packet.ts_sec) * interface.ticks_per_second);
                Some((0, seconds + u64::from(packet.ts_usec), packet.data))
            }
            PcapBlockOwned::NG(Block::SectionHeader(_)) => {
                interfaces.clear();
                None
            }
            PcapBlockOwned::NG(Block::InterfaceDescription(description))
                if interfaces.len() < MAX_INTERFACES =>
            {
                interfaces.push(Interface {
                    link: description.linktype,
                    ticks_per_second: ticks_per_second(description.if_tsresol),
                });
                None
            }
            PcapBlockOwned::NG(Block::EnhancedPacket(packet)) => Some((
                packet.if_id,
                u64::from(packet.ts_high) << 32 | u64::from(packet.ts_low),
                packet.packet_data(),
            )),
            PcapBlockOwned::NG(Block::SimplePacket(packet)) => Some((0, 0, packet.packet_data())),
            PcapBlockOwned::NG(_) => None,
        };
        if let Some((interface, ticks, bytes)) = packet {
            let Some(interface) = interfaces.get(interface as usize) else {
                return fault("a packet has no interface");
            };
            number += 1;
            if !visit(Record { number, time: interface.time(ticks), link: interface.link, bytes })?
            {
                return Ok(());
            }
        }
        reader.consume(length);
    }
}

//! A profile for TRex, in its JSON form, for addresses that the user names.

use std::net::IpAddr;

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use clap::Args;
use forces_testbed::generator::{FLOWS, Path};
use serde_json::{Value as Json, json};

#[derive(Args)]
pub struct Arguments {
    /// An address of yours on the link of TRex's sending port.
    #[arg(long)]
    source: IpAddr,
    /// An address of yours that the router forwards to TRex's other port.
    #[arg(long)]
    destination: IpAddr,
    /// The frame size, with the check sequence.
    #[arg(long, default_value_t = 64, value_parser = clap::value_parser!(u16).range(64..=9022))]
    size: u16,
}

/// A stream for each flow, 1,000 frames a second each until TRex's multiplier says otherwise. With no
/// flags, TRex takes the MAC addresses from its ports' settings.
pub fn profile(&Arguments { source, destination, size }: &Arguments) -> Result<Json> {
    let path = Path {
        send: String::new(),
        receive: String::new(),
        router: Default::default(),
        source,
        destination,
    };

    let mut streams = Vec::new();
    for flow in 0..FLOWS {
        let frame = path.frame(size.into(), flow, 0)?;
        streams.push(json!({
            "name": format!("flow {flow}"),
            "enabled": true,
            "self_start": true,
            "isg": 0,
            "action_count": 0,
            "flags": 0,
            "mode": { "type": "continuous", "rate": { "type": "pps", "value": 1000 } },
            "packet": { "binary": BASE64_STANDARD.encode(frame), "meta": "" },
            "vm": { "instructions": [] },
            "flow_stats": { "enabled": false },
        }));
    }
    Ok(streams.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_stream_has_the_users_addresses_and_a_flow_of_its_own() {
        let profile = profile(&Arguments {
            source: [198, 18, 1, 2].into(),
            destination: [198, 18, 2, 2].into(),
            size: 64,
        })
        .unwrap();
        let frames = profile.as_array().unwrap().iter().map(|stream| {
            BASE64_STANDARD.decode(stream["packet"]["binary"].as_str().unwrap()).unwrap()
        });
        let frames: std::collections::BTreeSet<_> = frames.collect();
        assert_eq!(frames.len(), 256);
        for frame in frames {
            assert_eq!(frame.len(), 60);
            assert_eq!(frame[26..34], [198, 18, 1, 2, 198, 18, 2, 2]);
        }
    }
}

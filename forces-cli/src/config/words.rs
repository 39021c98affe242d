//! The small languages of rules and meters. Each parser gets trimmed, lower-case text.

use forces_proto::lfb::{ColourAction, MeterAction, PortRange, ReversePathMode};
use forces_proto::model::Bounded;

use super::text::quoted;

type Parsed<T> = Result<T, String>;

pub const PROTOCOLS: [(&str, u8); 13] = [
    ("icmp", 1),
    ("igmp", 2),
    ("tcp", 6),
    ("udp", 17),
    ("dccp", 33),
    ("gre", 47),
    ("esp", 50),
    ("ah", 51),
    ("icmpv6", 58),
    ("ospf", 89),
    ("vrrp", 112),
    ("sctp", 132),
    ("udplite", 136),
];
pub const TCP_FLAGS: [(&str, u8); 8] = [
    ("fin", 1),
    ("syn", 2),
    ("rst", 4),
    ("psh", 8),
    ("ack", 16),
    ("urg", 32),
    ("ece", 64),
    ("cwr", 128),
];

/// The value that `text` names.
pub fn choice<T: Copy>(text: &str, choices: &[(impl AsRef<str>, T)]) -> Parsed<T> {
    let found = choices.iter().find(|(name, _)| name.as_ref() == text);
    found.map(|(_, value)| *value).ok_or_else(|| {
        let names: Vec<_> = choices.iter().take(20).map(|(name, _)| name.as_ref()).collect();
        match &names[..] {
            [] => format!("{} is unknown; none is defined", quoted(text)),
            names => format!("{} is unknown; use one of: {}", quoted(text), names.join(", ")),
        }
    })
}

/// The end of a message, if one of `names` is much like `text`.
pub fn suggestion<'a>(text: &str, names: impl Iterator<Item = &'a str>) -> Option<String> {
    let text = text[..text.floor_char_boundary(64)].to_lowercase();
    let (distance, name) =
        names.map(|name| (strsim::damerau_levenshtein(&text, &name.to_lowercase()), name)).min()?;
    (distance <= 2.min(name.len() / 2)).then(|| format!("; did you mean {name}?"))
}

/// The unit is required: operators mean seconds, and FEPO milliseconds.
pub fn time(text: &str) -> Parsed<std::time::Duration> {
    let time = humantime::parse_duration(text)
        .ok()
        .filter(|time| (10..=u32::MAX.into()).contains(&time.as_millis()));
    time.ok_or_else(|| {
        format!(
            "{} is not a time from 10 ms to 49 days; write one like \"500ms\" or \"60s\"",
            quoted(text)
        )
    })
}

/// In decimal, or in hexadecimal after 0x.
pub fn id(text: &str) -> Parsed<forces_proto::Id> {
    let number = text
        .to_lowercase()
        .strip_prefix("0x")
        .map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16));
    number
        .map(forces_proto::Id)
        .map_err(|_| format!("{} is not an ID; write one like 2 or 0x40000001", quoted(text)))
}

pub fn protocol(text: &str) -> Parsed<Bounded<u16, 256>> {
    let number = text.parse().or_else(|_| choice(text, &PROTOCOLS));
    let number = number.map_err(|advice| advice + ", or a number up to 255")?;
    Bounded::new(number.into()).map_err(|error| error.to_string())
}

pub fn ports(text: &str) -> Parsed<PortRange> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = first.trim().parse().ok().zip(last.trim().parse().ok());
    range.map(|(first, last)| PortRange { first, last }).ok_or_else(|| {
        format!("{} is not a port or a range; write one like 443 or \"1024-65535\"", quoted(text))
    })
}

pub fn dscp<const MAX: u32>(text: &str) -> Parsed<Bounded<u8, MAX>> {
    let value = match *text.as_bytes() {
        [b'e', b'f'] => Some(46),
        [b'c', b's', class @ b'0'..=b'7'] => Some((class - b'0') << 3),
        [b'a', b'f', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => {
            Some((class - b'0') << 3 | (drop - b'0') << 1)
        }
        _ => text.parse().ok().filter(|value| *value < 64),
    };
    value.and_then(|value| Bounded::new(value).ok()).ok_or_else(|| {
        format!(
            "{} is not a DSCP; write a number up to 63, or a name like cs1, af21 or ef",
            quoted(text)
        )
    })
}

/// The flags' values, and the mask.
pub fn tcp_flags(text: &str) -> Parsed<(u8, u8)> {
    let (mut values, mut mask) = (0, 0);
    for word in text.split([' ', ',']).filter(|word| !word.is_empty()) {
        let name = word.strip_prefix('!').unwrap_or(word);
        let bit = choice(name, &TCP_FLAGS)?;
        if mask & bit != 0 {
            return Err(format!("{name} is given twice; remove one"));
        }
        mask |= bit;
        values |= if name == word { bit } else { 0 };
    }
    if mask == 0 { Err("name some flags, like \"syn !ack\"".into()) } else { Ok((values, mask)) }
}

pub fn colour_action(text: &str) -> Parsed<ColourAction> {
    match text {
        "pass" => Ok(MeterAction::Pass.into()),
        "drop" => Ok(MeterAction::Drop.into()),
        _ => dscp(text)
            .map(|dscp| ColourAction { action: MeterAction::Remark, dscp })
            .map_err(|advice| advice + "; or write pass or drop"),
    }
}

/// Bytes a second. The unit is required: operators mean bits, and the RFCs bytes.
pub fn rate(text: &str) -> Parsed<u64> {
    let units = [("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9), ("t", 1e12)];
    let number = ["bit/s", "bit", "bps"].iter().find_map(|unit| text.strip_suffix(unit));
    let bytes =
        number.and_then(|number| scaled(number, &units)).map(|bits| (bits / 8.0).round() as u64);
    bytes.ok_or_else(|| format!("{} is not a rate; write one like \"100 Mbit/s\"", quoted(text)))
}

pub fn bytes(text: &str) -> Parsed<u32> {
    let units = [
        ("", 1.0),
        ("b", 1.0),
        ("kb", 1e3),
        ("mb", 1e6),
        ("gb", 1e9),
        ("kib", 1024.0),
        ("mib", 1_048_576.0),
        ("gib", 1_073_741_824.0),
    ];
    let bytes = scaled(text, &units).and_then(|bytes| u32::try_from(bytes.round() as u64).ok());
    bytes.ok_or_else(|| {
        format!("{} is not a size below 4 GiB; write bytes, like 15000 or \"64 KiB\"", quoted(text))
    })
}

fn scaled(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    Some(number.parse::<f64>().ok()? * choice(unit.trim(), units).ok()?)
}

pub const REVERSE_PATH_MODES: [(&str, ReversePathMode); 3] = [
    ("strict", ReversePathMode::Strict),
    ("loose", ReversePathMode::Loose),
    ("off", ReversePathMode::Off),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_have_their_usual_values() {
        assert_eq!(
            ["100 mbit/s", "1.5gbps", "64 kbit", "8bit/s"].map(rate),
            [12_500_000, 187_500_000, 8000, 1].map(Ok)
        );
        assert_eq!(["1500", "64 kib", "1.5mb"].map(bytes), [1500, 65_536, 1_500_000].map(Ok));
        assert_eq!(
            ["ef", "cs6", "af11", "af43", "7"].map(|text| dscp::<63>(text).map(Bounded::get)),
            [46, 48, 10, 38, 7].map(Ok)
        );
        assert_eq!(tcp_flags("syn, !ack"), Ok((2, 18)));
        assert_eq!(ports("80 - 90"), Ok(PortRange { first: 80, last: 90 }));
        for text in ["", "100", "-1 mbit", "1,5 mbit", "1e3 bit", "100 mb/s", "é"] {
            assert!(rate(text).is_err(), "{text}");
        }
        assert!(bytes("4 gib").is_err() && dscp::<64>("64").is_err() && protocol("256").is_err());
    }
}

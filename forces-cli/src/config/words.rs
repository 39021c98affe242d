//! The small languages of rules, meters and timers. Each parser gets trimmed, lower-case text.

#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;
use std::time::Duration;

use forces_proto::Id;
use forces_proto::lfb::{ColourAction, MeterAction, PortRange};
use forces_proto::model::Bounded;

use super::text::quoted;

/// A value, or a message that says what is wrong and what to write instead.
pub type Parsed<T> = Result<T, String>;

/// The IP protocols that have a name, with their numbers.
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

/// The flags of TCP, with their bits in the header's byte of flags.
pub const TCP_FLAGS: [(&str, u8); 8] = [
    ("fin", 0x01),
    ("syn", 0x02),
    ("rst", 0x04),
    ("psh", 0x08),
    ("ack", 0x10),
    ("urg", 0x20),
    ("ece", 0x40),
    ("cwr", 0x80),
];

/// How many choices a message lists.
const MAX_LISTED: usize = 20;
/// How many bytes of a wrong name are compared with the right ones.
const MAX_COMPARED: usize = 64;
/// How many edits away a name may be, to be suggested.
const MAX_EDITS: usize = 2;

/// The times that may be written, in milliseconds. FEPO holds those in 32 bits.
const TIME_RANGE_MS: RangeInclusive<u128> = 10..=u32::MAX as u128;

const MAX_DSCP: u8 = 63;
/// Expedited Forwarding.
const DSCP_EF: u8 = 46;

const RATE_UNITS: [&str; 3] = ["bit/s", "bit", "bps"];
const RATE_PREFIXES: [(&str, f64); 5] =
    [("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9), ("t", 1e12)];
const SIZE_UNITS: [(&str, f64); 8] = [
    ("", 1.0),
    ("b", 1.0),
    ("kb", 1e3),
    ("mb", 1e6),
    ("gb", 1e9),
    ("kib", 1024.0),
    ("mib", 1_048_576.0),
    ("gib", 1_073_741_824.0),
];

/// The value of the first of `choices` that `text` names.
pub fn choice<T: Clone>(text: &str, choices: &[(impl AsRef<str>, T)]) -> Parsed<T> {
    if let Some((_, value)) = choices.iter().find(|(name, _)| name.as_ref() == text) {
        return Ok(value.clone());
    }
    if choices.is_empty() {
        return Err(format!("{} is unknown; none is defined", quoted(text)));
    }
    let names: Vec<_> = choices.iter().take(MAX_LISTED).map(|(name, _)| name.as_ref()).collect();
    Err(format!("{} is unknown; use one of: {}", quoted(text), names.join(", ")))
}

/// The end of a message that suggests one of `names`, if one is much like `text`.
pub fn suggestion<'a>(text: &str, names: impl Iterator<Item = &'a str>) -> Option<String> {
    let text = text[..text.floor_char_boundary(MAX_COMPARED)].to_lowercase();
    let (edits, nearest) =
        names.map(|name| (strsim::damerau_levenshtein(&text, &name.to_lowercase()), name)).min()?;

    // Two edits turn a very short name into any other.
    let is_near = edits <= MAX_EDITS && edits <= nearest.len() / 2;
    is_near.then(|| format!("; did you mean {nearest}?"))
}

/// Reads a time like `500ms`. The unit is required: operators mean seconds, and FEPO milliseconds.
pub fn time(text: &str) -> Parsed<Duration> {
    match humantime::parse_duration(text) {
        Ok(time) if TIME_RANGE_MS.contains(&time.as_millis()) => Ok(time),
        _ => Err(format!(
            "{} is not a time from 10 ms to 49 days; write one like \"500ms\" or \"60s\"",
            quoted(text)
        )),
    }
}

/// Reads the ID of an FE or a CE, in decimal, or in hexadecimal after `0x`.
pub fn id(text: &str) -> Parsed<Id> {
    let number = match text.to_lowercase().strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16),
        None => text.parse(),
    };
    match number {
        Ok(number) => Ok(Id(number)),
        Err(_) => Err(format!("{} is not an ID; write one like 2 or 0x40000001", quoted(text))),
    }
}

/// Reads an IP protocol's name or number, into the type that a rule has for it.
pub fn protocol(text: &str) -> Parsed<Bounded<u16, 256>> {
    let number: u8 = match text.parse() {
        Ok(number) => number,
        Err(_) => choice(text, &PROTOCOLS).map_err(|advice| advice + ", or a number up to 255")?,
    };
    Bounded::new(number.into()).map_err(|error| error.to_string())
}

/// Reads one TCP or UDP port, or a range like `1024-65535`.
pub fn ports(text: &str) -> Parsed<PortRange> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    if let Ok(first) = first.trim().parse()
        && let Ok(last) = last.trim().parse()
    {
        return Ok(PortRange { first, last });
    }
    Err(format!("{} is not a port or a range; write one like 443 or \"1024-65535\"", quoted(text)))
}

/// Reads a DSCP's name or number. The result is at most 63, even if `MAX` leaves room for "none".
pub fn dscp<const MAX: u32>(text: &str) -> Parsed<Bounded<u8, MAX>> {
    if let Some(number) = dscp_number(text)
        && let Ok(dscp) = Bounded::new(number)
    {
        return Ok(dscp);
    }
    Err(format!(
        "{} is not a DSCP; write a number up to 63, or a name like cs1, af21 or ef",
        quoted(text)
    ))
}

fn dscp_number(text: &str) -> Option<u8> {
    match *text.as_bytes() {
        [b'e', b'f'] => Some(DSCP_EF),
        // Class Selector x is 8x.
        [b'c', b's', class @ b'0'..=b'7'] => Some(8 * (class - b'0')),
        // Assured Forwarding with class x and drop precedence y is 8x + 2y.
        [b'a', b'f', class @ b'1'..=b'4', precedence @ b'1'..=b'3'] => {
            Some(8 * (class - b'0') + 2 * (precedence - b'0'))
        }
        _ => text.parse().ok().filter(|number| *number <= MAX_DSCP),
    }
}

/// A condition on the flags of a TCP segment. The default one holds for any flags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TcpFlags {
    /// The flags that must be set.
    pub set: u8,
    /// The flags that matter. Those of them that are not in `set` must be clear.
    pub mask: u8,
}

/// Reads flags like `syn !ack`, with spaces or commas between them.
pub fn tcp_flags(text: &str) -> Parsed<TcpFlags> {
    let mut flags = TcpFlags::default();
    for word in text.split([' ', ',']).filter(|word| !word.is_empty()) {
        let name = word.strip_prefix('!').unwrap_or(word);
        let bit = choice(name, &TCP_FLAGS)?;
        if flags.mask & bit != 0 {
            return Err(format!("{name} is given twice; remove one"));
        }

        flags.mask |= bit;
        if !word.starts_with('!') {
            flags.set |= bit;
        }
    }

    if flags.mask == 0 {
        return Err("name some flags, like \"syn !ack\"".into());
    }
    Ok(flags)
}

/// Reads what a meter does to packets of one colour: `pass`, `drop`, or a DSCP to give them.
pub fn colour_action(text: &str) -> Parsed<ColourAction> {
    match text {
        "pass" => Ok(MeterAction::Pass.into()),
        "drop" => Ok(MeterAction::Drop.into()),
        _ => {
            let dscp = dscp(text).map_err(|advice| advice + "; or write pass or drop")?;
            Ok(ColourAction { action: MeterAction::Remark, dscp })
        }
    }
}

/// Reads a rate like `100 mbit/s`, and returns bytes a second.
///
/// The unit is required: operators mean bits, and the RFCs bytes.
pub fn rate(text: &str) -> Parsed<u64> {
    if let Some(number) = RATE_UNITS.iter().find_map(|unit| text.strip_suffix(unit))
        && let Some(bits) = scaled(number, &RATE_PREFIXES)
    {
        return Ok((bits / 8.0).round() as u64);
    }
    Err(format!("{} is not a rate; write one like \"100 Mbit/s\"", quoted(text)))
}

/// Reads a size like `15000` or `64 kib`, and returns bytes.
pub fn bytes(text: &str) -> Parsed<u32> {
    if let Some(bytes) = scaled(text, &SIZE_UNITS)
        && let Ok(bytes) = u32::try_from(bytes.round() as u64)
    {
        return Ok(bytes);
    }
    Err(format!(
        "{} is not a size below 4 GiB; write bytes, like 15000 or \"64 KiB\"",
        quoted(text)
    ))
}

/// Reads a decimal number and one of `units`, and multiplies the number by that unit's factor.
fn scaled(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let (number, unit) = text.split_at(end);

    let number: f64 = number.parse().ok()?;
    let factor = choice(unit.trim(), units).ok()?;
    Some(number * factor)
}

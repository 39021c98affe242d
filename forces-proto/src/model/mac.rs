//! Ethernet addresses, and how people write them.

use std::fmt;
use std::str::FromStr;

/// The number of hexadecimal digits in an address.
const DIGITS: usize = 12;

/// An Ethernet address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

impl fmt::Display for Mac {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(formatter, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

impl FromStr for Mac {
    type Err = &'static str;

    /// Accepts `02:00:00:00:00:01`, `02-00-00-00-00-01` and `0200.0000.0001`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse(text).ok_or("write a MAC address like 02:00:00:00:00:01")
    }
}

fn parse(text: &str) -> Option<Mac> {
    let groups: Vec<_> = text.split([':', '-', '.']).collect();
    if !matches!(groups.len(), 3 | 6) {
        return None;
    }
    let group_length = DIGITS / groups.len();
    if groups.iter().any(|group| group.len() != group_length) {
        return None;
    }

    let digits = groups.concat();
    // `from_str_radix` would accept a sign.
    if digits.starts_with('+') {
        return None;
    }
    let [_, _, octets @ ..] = u64::from_str_radix(&digits, 16).ok()?.to_be_bytes();
    Some(Mac(octets))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_notations_are_read_and_one_is_written() {
        for text in ["02:00:5E:10:00:01", "02-00-5e-10-00-01", "0200.5e10.0001"] {
            let mac: Mac = text.parse().unwrap();
            assert_eq!(mac, Mac([2, 0, 0x5e, 0x10, 0, 1]));
            assert_eq!(mac.to_string(), "02:00:5e:10:00:01");
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for text in ["", "02005e100001", "2:000:5e:10:00:01", "+200.5e10.0001", "0200.5e10.000g"] {
            assert!(text.parse::<Mac>().is_err(), "{text}");
        }
    }
}

//! Parsers of addresses and prefixes.

use std::net::IpAddr;

use forces_proto::model::Mac;
use ipnet::IpNet;

use super::text::quoted;
use super::words::Parsed;

/// Reads an IPv4 or IPv6 address.
pub fn address(text: &str) -> Parsed<IpAddr> {
    text.parse().map_err(|_| {
        format!("{} is not an IP address; write one like 192.0.2.1 or 2001:db8::1", quoted(text))
    })
}

/// Reads an address with a prefix length. The address may have host bits.
pub fn prefix(text: &str) -> Parsed<IpNet> {
    // Unlike ipnet's own parser this refuses leading zeros, which other programs read as octal.
    if let Some((address, length)) = text.split_once('/')
        && let Ok(address) = address.parse()
        && let Ok(length) = length.parse()
        && let Ok(prefix) = IpNet::new(address, length)
    {
        return Ok(prefix);
    }
    Err(format!(
        "{} is not an address with a prefix length; write one like 192.0.2.0/24 or 2001:db8::/32",
        quoted(text)
    ))
}

/// Reads a prefix, or an address as the prefix of that one host.
pub fn host_or_prefix(text: &str) -> Parsed<IpNet> {
    match address(text) {
        Ok(host) => Ok(host.into()),
        Err(_) => prefix(text),
    }
}

/// Reads an Ethernet address.
pub fn mac(text: &str) -> Parsed<Mac> {
    text.parse().map_err(|advice| format!("cannot read {}; {advice}", quoted(text)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_keeps_its_host_bits() {
        for text in ["192.0.2.1/24", "0.0.0.0/0", "2001:db8::1/128"] {
            assert_eq!(prefix(text).unwrap().to_string(), text);
        }
    }

    #[test]
    fn doubtful_prefixes_are_refused() {
        for text in ["192.0.2.0", "192.0.02.0/24", "192.0.2/24", "192.0.2.0/33", "::/129", "/"] {
            assert!(prefix(text).is_err(), "{text}");
        }
    }

    #[test]
    fn an_address_is_the_prefix_of_one_host() {
        assert_eq!(host_or_prefix("192.0.2.1"), prefix("192.0.2.1/32"));
        assert_eq!(host_or_prefix("::1"), prefix("::1/128"));
        assert_eq!(host_or_prefix("10.0.0.0/8"), prefix("10.0.0.0/8"));
    }
}

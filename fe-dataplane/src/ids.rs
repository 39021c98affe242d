//! The two numbers by which a port is known: the FE's and Linux's.

use std::fmt;

/// The number of a port, which is also the instance ID of its LFBs. Ports count from 1, and lists
/// of ports are indexed from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortId(u32);

impl PortId {
    /// The port with this number. The caller knows that the port exists.
    pub fn new(number: u32) -> Self {
        Self(number)
    }

    /// The port with this number, if an FE with `port_count` ports has it.
    pub fn checked(number: u32, port_count: usize) -> Option<Self> {
        (1..=port_count).contains(&(number as usize)).then_some(Self(number))
    }

    /// The port at this place in a list of all ports.
    pub fn from_index(index: usize) -> Self {
        Self(index as u32 + 1)
    }

    pub fn get(self) -> u32 {
        self.0
    }

    /// The port's place in a list of all ports.
    pub fn index(self) -> usize {
        self.0 as usize - 1
    }
}

impl fmt::Display for PortId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// Linux's index of a network interface. A port's index can change when its interface is deleted
/// and made again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IfIndex(u32);

impl IfIndex {
    pub fn new(index: u32) -> Self {
        Self(index)
    }

    pub fn get(self) -> u32 {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ports_count_from_1() {
        assert_eq!(PortId::from_index(0).get(), 1);
        assert_eq!(PortId::checked(2, 2).map(PortId::index), Some(1));
        assert_eq!(PortId::checked(0, 2), None);
        assert_eq!(PortId::checked(3, 2), None);
    }
}

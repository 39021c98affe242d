//! What a program implements or declares for itself.

use bytes::Bytes;
use forces_proto::Result;
use forces_proto::fe::Store;
use forces_proto::model::{Class, Codec, Component, Event, Key, Table, Type};

/// Has only the items that the release required.
#[derive(Clone)]
struct Minimal(u32);

impl Codec for Minimal {
    fn ty() -> Type {
        u32::ty()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        self.0.encode(out)
    }

    fn decode(input: &mut &[u8]) -> Result<Self> {
        u32::decode(input).map(Self)
    }
}

impl Store for Minimal {
    type State = u32;

    fn committed(&self) -> &u32 {
        &self.0
    }

    fn prepare(&mut self, _state: &mut u32) -> Result {
        Ok(())
    }

    fn publish(&mut self, state: u32) {
        self.0 = state;
    }
}

fn codec<T: Codec>() {
    let _: bool = T::VARIABLE;
    let _: fn() -> Vec<Key> = T::keys;
    let _: fn(&T) -> Result<Bytes> = T::to_bytes;
    let _: fn(&[u8]) -> Result<T> = T::from_bytes;
    let _: fn(&T) -> T = T::clone;
}

fn foreign_codecs() {
    implements!(bool; Codec);
    implements!(u8; Codec);
    implements!(u16; Codec);
    implements!(u32; Codec);
    implements!(u64; Codec);
    implements!(std::net::Ipv4Addr; Codec);
    implements!(std::net::Ipv6Addr; Codec);
    implements!(Table<Minimal>; Codec);
}

forces_proto::lfb_enum! {
    /// An enum.
    Speed: u8 = "SpeedType" {
        /// A variant.
        Slow = 0,
        /// A variant with another spelling.
        Fast = 1 as "FAST",
    }
}

forces_proto::lfb_struct! {
    /// A struct with a key.
    #[derive(Copy)]
    Blade = "BladeType" key 1 (1, 2) {
        /// A field.
        1 "Number" number: u32,
        /// An optional field.
        2 [optional] "Speed" speed: Speed,
    }
}

forces_proto::lfb_class! {
    /// A class.
    Fan as "Ext-Fan" = 70_001, "1.0" ["In"] -> ["Out[]"] {
        /// A table.
        1 ReadWrite Blades: Table<Blade>,
        /// A value with a default.
        2 ReadOnly [optional alias] Celsius: u32 = 20,
        events 60 {
            /// An event.
            1 Warmed: Changed Celsius: u32,
        }
    }
}

fn declared() {
    implements!(Speed; Codec, Copy, Eq, std::hash::Hash);
    implements!(Blade; Codec, Copy, Eq);
    let _: u32 = Fan::ID;
    let _: Component<Table<Blade>> = Fan::Blades;
    let _: Event<u32> = Fan::Warmed;
    let _: fn() -> Class = Fan::class;
}

//! A program that names every documented item of the release's libraries. It is a test that it
//! compiles.
//!
//! The files that are named after crates were generated once, from rustdoc's JSON of the release.

#![allow(dead_code, reason = "nothing here needs to run")]
#![allow(deprecated, reason = "a deprecated item still keeps the promise")]
#![allow(clippy::type_complexity, reason = "the signatures are spelled out")]
#![allow(clippy::extra_unused_lifetimes, reason = "it overlooks those in types of functions")]

/// The type has these traits.
macro_rules! implements {
    ($type:ty; $($bound:path),+) => {{
        fn check<T: $($bound +)+>() {}
        check::<$type>();
    }};
}

/// The struct or variant can be built from these fields, so it has gained none.
macro_rules! all_fields {
    ($($name:ident)::+; $($field:ident: $type:ty),+) => {
        let _ = |$($field: $type),+| $($name)::+ { $($field),+ };
    };
}

/// The struct has these public fields, and may have others.
macro_rules! some_fields {
    ($name:ty; $($field:tt: $type:ty),+) => {
        $(let _: fn(&$name) -> &$type = |value| &value.$field;)+
    };
}

/// A match on these variants needs no wildcard, so the enum has gained none.
macro_rules! all_variants {
    ($($name:ident)::+; $($variant:ident),+) => {{
        use $($name)::+ as Enum;
        let _ = |value: Enum| match value {
            $(Enum::$variant { .. } => {})+
        };
    }};
}

/// The variants have these numbers.
macro_rules! numbers {
    ($name:ty; $($variant:ident = $number:literal),+) => {
        $(const { assert!(<$name>::$variant as u64 == $number) };)+
    };
}

/// An alias or a re-export leads to this type.
macro_rules! same_type {
    ($name:ty, $type:ty) => {
        let _: fn($name) -> $type = std::convert::identity;
    };
}

mod fe_control;
mod fe_dataplane;
mod forces_capture;
mod forces_ce;
mod forces_netlink;
mod forces_proto;
mod forces_proto_ce;
mod forces_proto_fe;
mod forces_proto_lfb;
mod forces_proto_model;
mod forces_proto_wire;
mod forces_tml;
mod traits_and_macros;

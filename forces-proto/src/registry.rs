//! The macro that declares the numbers of an IANA registry.

/// Declares a newtype with a constant for each number in an IANA registry.
///
/// The type is not an enum, so that a number which the registry lacks is kept as it is. A known
/// number is displayed as the prefix and its name, and any other in hexadecimal.
macro_rules! registry {
    ($(#[$doc:meta])* $name:ident($int:ty) $prefix:literal { $($item:ident = $value:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, Hash)]
        pub struct $name(pub $int);

        impl $name {
            $(#[doc = concat!($prefix, stringify!($item), ".")]
            pub const $item: Self = Self($value);)*
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self.0 {
                    $($value => f.write_str(concat!($prefix, stringify!($item))),)*
                    other => write!(f, "{other:#04x}"),
                }
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, f)
            }
        }
    };
}
pub(crate) use registry;

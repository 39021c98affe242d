//! The macros that declare LFB classes and their types. Doc comments become synopses.

/// Declares a struct type: `ID "NameInTheRfc" rust_name: Type` for each field, in wire order.
#[macro_export]
macro_rules! lfb_struct {
    ($(
        $(#[$meta:meta])*
        $name:ident = $rfc_name:literal $(key $key:literal ($($key_field:literal),+))* {
            $($(#[doc = $doc:literal])+ $id:literal $rfc_field:literal $field:ident: $ty:ty,)+
        }
    )+) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct $name {
            $($(#[doc = $doc])+ pub $field: $ty,)+
        }

        impl $crate::model::Codec for $name {
            fn ty() -> $crate::model::Type {
                let fields = vec![$($crate::lfb_field!($id, $rfc_field, $ty, $($doc)+)),+];
                $crate::model::Type::from($crate::model::Kind::Struct(fields)).named($rfc_name)
            }

            fn keys() -> Vec<$crate::model::Key> {
                vec![$($crate::model::Key { id: $key, fields: vec![$(vec![$key_field]),+] }),*]
            }

            fn encode(&self, out: &mut Vec<u8>) -> $crate::Result {
                $($crate::model::Codec::encode_member(&self.$field, out)?;)+
                Ok(())
            }

            fn decode(input: &mut &[u8]) -> $crate::Result<Self> {
                Ok(Self { $($field: $crate::model::Codec::decode_member(input)?,)+ })
            }
        }
    )+};
}

#[doc(hidden)]
#[macro_export]
macro_rules! lfb_field {
    ($id:literal, $name:expr, $ty:ty, $($doc:literal)+) => {
        $crate::model::Field {
            id: $id,
            name: $name.into(),
            synopsis: concat!($($doc),+).trim().into(),
            ty: <$ty as $crate::model::Codec>::ty(),
            optional: false,
        }
    };
}

/// Declares an integer type whose only legal values are the named ones.
#[macro_export]
macro_rules! lfb_enum {
    ($(
        $(#[$meta:meta])*
        $name:ident: $int:ident = $rfc_name:literal { $($(#[$doc:meta])* $variant:ident = $value:literal,)+ }
    )+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[repr($int)]
        pub enum $name {
            $($(#[$doc])* $variant = $value,)+
        }

        impl $crate::model::Codec for $name {
            fn ty() -> $crate::model::Type {
                let mut ty = <$int as $crate::model::Codec>::ty().named($rfc_name);
                if let $crate::model::Kind::Integer { names, .. } = &mut ty.kind {
                    *names = vec![$(($value, stringify!($variant).into())),+];
                }
                ty
            }

            fn encode(&self, out: &mut Vec<u8>) -> $crate::Result {
                $crate::model::Codec::encode(&(*self as $int), out)
            }

            fn decode(input: &mut &[u8]) -> $crate::Result<Self> {
                match <$int as $crate::model::Codec>::decode(input)? {
                    $($value => Ok(Self::$variant),)+
                    other => Err($crate::Code::VALUE_OUT_OF_RANGE.because(format!("{other} is no {}", $rfc_name))),
                }
            }
        }
    )+};
}

/// Declares a class: `ID Access Name: Type` for each component. Each becomes a typed constant.
#[macro_export]
macro_rules! lfb_class {
    ($(
        $(#[doc = $class_doc:literal])+
        $class:ident = $class_id:literal, $version:literal {
            $($(#[doc = $doc:literal])+ $id:literal $access:ident $component:ident: $ty:ty,)+
        }
    )+) => {$(
        $(#[doc = $class_doc])+
        #[derive(Debug)]
        #[allow(clippy::upper_case_acronyms, reason = "the RFC's name")]
        pub enum $class {}

        #[allow(non_upper_case_globals, reason = "the RFC's names")]
        impl $class {
            /// The class ID.
            pub const ID: u32 = $class_id;

            $($(#[doc = $doc])+
            pub const $component: $crate::model::Component<$ty> = $crate::model::Component::new($class_id, $id);)+

            /// The class's description.
            pub fn class() -> $crate::model::Class {
                let mut class = $crate::model::Class::new($class_id, stringify!($class), $version, concat!($($class_doc),+));
                class.components = vec![$($crate::model::ComponentDef::new(
                    $crate::lfb_field!($id, stringify!($component), $ty, $($doc)+),
                    $crate::model::Access::$access,
                )),+];
                class
            }
        }
    )+};
}

//! The macros that declare LFB classes and their types. Doc comments become synopses.

/// Declares struct types: `ID [optional] "NameInTheRfc" rust_name: Type` for each field, in wire
/// order, and `key ID (field IDs)` for each content key of a table of them. `[non_exhaustive]` may
/// follow the type's name, here and in `lfb_enum!`.
#[macro_export]
macro_rules! lfb_struct {
    ($(
        $(#[doc = $type_doc:literal])+ $(#[derive($($derive:ident),+)])?
        $name:ident = $rfc_name:literal $([$attribute:ident])? $(key $key:literal ($($key_field:literal),+))* {
            $($(#[doc = $doc:literal])+ $id:literal $([$flag:ident])? $rfc_field:literal $field:ident: $ty:ty,)+
        }
    )+) => {$(
        $(#[doc = $type_doc])+
        #[derive(Clone, Debug, PartialEq, Eq $($(, $derive)+)?)]
        $(#[$attribute])?
        pub struct $name {
            $($(#[doc = $doc])+ pub $field: $ty,)+
        }

        impl $crate::model::Codec for $name {
            fn ty() -> $crate::model::Type {
                let fields = vec![$(
                    $crate::model::Field::new($id, $rfc_field, concat!($($doc),+), <$ty as $crate::model::Codec>::ty())$(.$flag())?
                ),+];
                $crate::model::Type::from($crate::model::Kind::Struct(fields)).named($rfc_name, concat!($($type_doc),+))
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

/// Declares integer types whose only legal values are the named ones. A variant that the RFC
/// spells otherwise is followed by `as "ThatName"`.
#[macro_export]
macro_rules! lfb_enum {
    ($(
        $(#[doc = $type_doc:literal])+
        $name:ident: $int:ident = $rfc_name:literal $([$attribute:ident])? {
            $($(#[$doc:meta])* $variant:ident = $value:literal $(as $spelling:literal)?,)+
        }
    )+) => {$(
        $(#[doc = $type_doc])+
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[repr($int)]
        $(#[$attribute])?
        pub enum $name {
            $($(#[$doc])* $variant = $value,)+
        }

        impl $crate::model::Codec for $name {
            fn ty() -> $crate::model::Type {
                let mut ty = <$int as $crate::model::Codec>::ty().named($rfc_name, concat!($($type_doc),+));
                if let $crate::model::Kind::Integer { names, .. } = &mut ty.kind {
                    *names = vec![$(($value, [$($spelling,)? stringify!($variant)][0].into())),+];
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

/// Declares classes: `ID Access [optional alias] Name: Type = default` for each component, and
/// `ID Name: Condition Component: Type` for each event. Each becomes a typed constant.
#[macro_export]
macro_rules! lfb_class {
    ($(
        $(#[doc = $class_doc:literal])+
        $class:ident $(as $class_name:literal)? = $class_id:literal, $version:literal $([$($input:literal),*] -> [$($output:literal),*])? {
            $($(#[doc = $doc:literal])+ $id:literal $access:ident $([$($flag:ident)+])? $component:ident: $ty:ty $(= $default:expr)?,)+
            $(events $base:literal {
                $($(#[doc = $event_doc:literal])+ $event_id:literal $event:ident: $condition:ident $target:ident: $report:ty,)+
            })?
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

            $($($(#[doc = $event_doc])+
            pub const $event: $crate::model::Event<$report> = $crate::model::Event::new($class_id, $base, $event_id);)+)?

            /// The class's description.
            pub fn class() -> $crate::model::Class {
                use $crate::model as m;
                let mut class = m::Class::new($class_id, [$($class_name,)? stringify!($class)][0], $version, concat!($($class_doc),+));
                $(class.inputs = vec![$($input.into()),*];
                class.outputs = vec![$($output.into()),*];)?
                class.components = vec![$(m::ComponentDef::new(
                    m::Field::new($id, stringify!($component), concat!($($doc),+), <$ty as m::Codec>::ty()),
                    m::Access::$access,
                )$($(.$flag())+)?$(.defaulting_to::<$ty>(&$default))?),+];
                $(class.event_base = Some($base);
                class.events = vec![$(m::EventDef::new(
                    $event_id, stringify!($event), concat!($($event_doc),+), m::Condition::$condition, stringify!($target),
                )),+];)?
                class
            }
        }
    )+};
}

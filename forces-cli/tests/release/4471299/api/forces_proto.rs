//! The items of `forces_proto`.

use std::fmt::{Debug, Display};
use std::hash::Hash;

use forces_proto::wire::{SetupResult, TeardownReason};
use forces_proto::{Code, Error, Id, Lfb, Loss};

fn code() {
    implements!(Code; Clone, Copy, Debug, Display, Eq, Hash, PartialEq, Send, Sync);
    let _: fn(u32) -> Code = Code;
    let _: Code = Code::SUCCESS;
    let _: Code = Code::INVALID_HEADER;
    let _: Code = Code::LENGTH_MISMATCH;
    let _: Code = Code::VERSION_MISMATCH;
    let _: Code = Code::INVALID_DESTINATION_PID;
    let _: Code = Code::LFB_UNKNOWN;
    let _: Code = Code::LFB_NOT_FOUND;
    let _: Code = Code::LFB_INSTANCE_ID_NOT_FOUND;
    let _: Code = Code::INVALID_PATH;
    let _: Code = Code::COMPONENT_DOES_NOT_EXIST;
    let _: Code = Code::EXISTS;
    let _: Code = Code::NOT_FOUND;
    let _: Code = Code::READ_ONLY;
    let _: Code = Code::INVALID_ARRAY_CREATION;
    let _: Code = Code::VALUE_OUT_OF_RANGE;
    let _: Code = Code::CONTENTS_TOO_LONG;
    let _: Code = Code::INVALID_PARAMETERS;
    let _: Code = Code::INVALID_MESSAGE_TYPE;
    let _: Code = Code::INVALID_FLAGS;
    let _: Code = Code::INVALID_TLV;
    let _: Code = Code::EVENT_ERROR;
    let _: Code = Code::NOT_SUPPORTED;
    let _: Code = Code::MEMORY_ERROR;
    let _: Code = Code::INTERNAL_ERROR;
    let _: Code = Code::TIMED_OUT;
    let _: Code = Code::INVALID_TFLAGS;
    let _: Code = Code::INVALID_OP;
    let _: Code = Code::CONGEST_NT;
    let _: Code = Code::COMPONENT_NOT_A_TABLE;
    let _: Code = Code::PERM;
    let _: Code = Code::BUSY;
    let _: Code = Code::EMPTY;
    let _: Code = Code::UNKNOWN;
    let _: Code = Code::UNSPECIFIED_ERROR;
}

fn code_because(this: Code, cause: impl Into<String>) -> Error {
    Code::because(this, cause)
}

fn error() {
    implements!(Error; Clone, Debug, Display, Eq, std::error::Error, PartialEq, Send, Sync);
    all_fields!(Error; code: Code, cause: String);
}

fn id() {
    implements!(
        Id; Clone, Copy, Debug, Default, Display, Eq, Hash, Ord, PartialEq, PartialOrd, Send, Sync
    );
    let _: fn(u32) -> Id = Id;
    let _: Id = Id::UNASSIGNED;
    let _: Id = Id::ALL_CES;
    let _: Id = Id::ALL_FES;
    let _: Id = Id::ALL;
    let _: fn(Id) -> bool = Id::is_fe;
    let _: fn(Id) -> bool = Id::is_ce;
    let _: fn(Id) -> bool = Id::is_multicast;
}

fn lfb() {
    implements!(Lfb; Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd, Send, Sync);
    all_fields!(Lfb; class: u32, instance: u32);
    let _: Lfb = Lfb::FEPO;
}

fn loss() {
    implements!(Loss; Clone, Copy, Debug, Display, Eq, std::error::Error, PartialEq, Send, Sync);
    let _: fn(SetupResult) -> Loss = Loss::Refused;
    let _: fn(TeardownReason) -> Loss = Loss::TornDown;
    let _: [Loss; _] = [Loss::Silent];
}

fn free_items() {
    same_type!(forces_proto::Result<u32>, std::result::Result<u32, Error>);
}

//! The items of `forces_proto::wire`.

use std::fmt::{Debug, Display};
use std::hash::Hash;

use bytes::Bytes;
use forces_proto::model::{Codec, Metadatum, Text};
use forces_proto::wire::{
    Ack, Body, Data, ExecutionMode, Header, Ids, LfbSelect, Message, MessageType, MetadataWriter,
    OpKind, Operation, Outcome, PathData, Phase, Redirect, Redirects, Selector, SetupResult,
    TeardownReason, Trace, TraceStep,
};
use forces_proto::{Code, Id, Lfb, Result};
use smallvec::SmallVec;

fn ack() {
    implements!(Ack; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(Ack; Never, Success, Failure, Always);
    numbers!(Ack; Never = 0, Success = 1, Failure = 2, Always = 3);
    let _: fn(Ack, bool) -> bool = Ack::wanted;
}

fn execution_mode() {
    implements!(ExecutionMode; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(ExecutionMode; AllOrNone, UntilFailure, ContinueOnFailure);
    numbers!(ExecutionMode; AllOrNone = 1, UntilFailure = 2, ContinueOnFailure = 3);
}

fn header() {
    implements!(Header; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(
        Header; kind: MessageType, source: Id, destination: Id, correlator: u64, ack: Ack,
        priority: u8, mode: Option<ExecutionMode>, phase: Option<Phase>
    );
    let _: fn(MessageType, Id, Id) -> Header = Header::new;
    let _: fn(&Header, MessageType, Id) -> Header = Header::response;
    let _: fn(&[u8]) -> Option<usize> = Header::claimed_length;
    let _: fn(&mut Bytes) -> Option<Bytes> = Header::split_record;
    let _: fn(&[u8]) -> Option<Header> = Header::peek;
}

fn message_type() {
    implements!(MessageType; Clone, Copy, Debug, Display, Eq, Hash, PartialEq, Send, Sync);
    let _: fn(u8) -> MessageType = MessageType;
    let _: MessageType = MessageType::SETUP;
    let _: MessageType = MessageType::TEARDOWN;
    let _: MessageType = MessageType::CONFIG;
    let _: MessageType = MessageType::QUERY;
    let _: MessageType = MessageType::EVENT;
    let _: MessageType = MessageType::REDIRECT;
    let _: MessageType = MessageType::HEARTBEAT;
    let _: MessageType = MessageType::SETUP_RESPONSE;
    let _: MessageType = MessageType::CONFIG_RESPONSE;
    let _: MessageType = MessageType::QUERY_RESPONSE;
    let _: fn(MessageType) -> bool = MessageType::is_vendors;
}

fn phase() {
    implements!(Phase; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(Phase; Start, Middle, End, Abort);
    numbers!(Phase; Start = 0, Middle = 1, End = 2, Abort = 3);
}

fn body() {
    implements!(Body; Clone, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(
        Body; selects: Vec<LfbSelect>, redirects: Vec<Redirect>, setup_result: Option<SetupResult>,
        teardown_reason: Option<TeardownReason>, other: Vec<(u16, Bytes)>
    );
}

fn message() {
    implements!(Message; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(Message; header: Header, body: Body);
    let _: fn(&Bytes) -> Result<Message> = Message::decode;
    let _: fn(&Message) -> Result<Bytes> = Message::encode;
}

fn setup_result() {
    implements!(SetupResult; Clone, Copy, Debug, Display, Eq, Hash, PartialEq, Send, Sync);
    let _: fn(u32) -> SetupResult = SetupResult;
    let _: SetupResult = SetupResult::SUCCESS;
    let _: SetupResult = SetupResult::FE_ID_INVALID;
    let _: SetupResult = SetupResult::PERMISSION_DENIED;
}

fn teardown_reason() {
    implements!(TeardownReason; Clone, Copy, Debug, Display, Eq, Hash, PartialEq, Send, Sync);
    let _: fn(u32) -> TeardownReason = TeardownReason;
    let _: TeardownReason = TeardownReason::NORMAL;
    let _: TeardownReason = TeardownReason::LOSS_OF_HEARTBEATS;
    let _: TeardownReason = TeardownReason::OUT_OF_BANDWIDTH;
    let _: TeardownReason = TeardownReason::OUT_OF_MEMORY;
    let _: TeardownReason = TeardownReason::APPLICATION_CRASH;
    let _: TeardownReason = TeardownReason::UNSPECIFIED;
}

fn lfb_select() {
    implements!(LfbSelect; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(LfbSelect; lfb: Lfb, operations: Vec<Operation>);
    let _: fn(Lfb, OpKind, Vec<PathData>) -> LfbSelect = LfbSelect::new;
}

fn op_kind() {
    implements!(OpKind; Clone, Copy, Debug, Display, Eq, Hash, PartialEq, Send, Sync);
    let _: fn(u16) -> OpKind = OpKind;
    let _: OpKind = OpKind::SET;
    let _: OpKind = OpKind::SET_PROP;
    let _: OpKind = OpKind::SET_RESPONSE;
    let _: OpKind = OpKind::SET_PROP_RESPONSE;
    let _: OpKind = OpKind::DEL;
    let _: OpKind = OpKind::DEL_RESPONSE;
    let _: OpKind = OpKind::GET;
    let _: OpKind = OpKind::GET_PROP;
    let _: OpKind = OpKind::GET_RESPONSE;
    let _: OpKind = OpKind::GET_PROP_RESPONSE;
    let _: OpKind = OpKind::REPORT;
    let _: OpKind = OpKind::COMMIT;
    let _: OpKind = OpKind::COMMIT_RESPONSE;
    let _: OpKind = OpKind::TRCOMP;
}

fn operation() {
    implements!(Operation; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(Operation; kind: OpKind, paths: Vec<PathData>, result: Option<Outcome>);
}

fn data() {
    implements!(Data; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(Data; None, Full, Sparse, Result, Nested);
    let _: fn(Bytes) -> Data = Data::Full;
    let _: fn(Bytes) -> Data = Data::Sparse;
    let _: fn(Outcome) -> Data = Data::Result;
    let _: fn(Vec<PathData>) -> Data = Data::Nested;
    let _: [Data; _] = [Data::None];
}

fn outcome() {
    implements!(Outcome; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(Outcome; code: Code, cause: Option<String>);
    let _: fn(Result, bool) -> Outcome = Outcome::new;
    let _: fn(&Outcome) -> Result = Outcome::to_result;
}

fn path_data() {
    implements!(PathData; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(PathData; ids: Ids, selector: Option<Box<Selector>>, data: Data);
    let _: fn(&[u32], Data) -> PathData = PathData::new;
}

fn path_data_leaves<'a>(this: &'a PathData, visit: &mut impl FnMut(&[u32], &'a Data)) {
    PathData::leaves(this, visit)
}

fn selector() {
    implements!(Selector; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(Selector; Key, Range);
    all_fields!(Selector::Key; id: u32, value: Bytes);
    let _: fn(u32, u32) -> Selector = Selector::Range;
}

fn metadata_writer() {
    implements!(MetadataWriter<'static>; Send, Sync);
}

fn metadata_writer_put<'a, T: Codec>(
    this: &mut MetadataWriter<'a>,
    metadatum: Metadatum<T>,
    value: T,
) {
    <MetadataWriter<'a>>::put::<T>(this, metadatum, value)
}

fn redirect() {
    implements!(Redirect; Clone, Debug, Default, Eq, PartialEq, Send, Sync);
    some_fields!(Redirect; packet: Bytes);
    let _: fn(Redirect, u32, &[u8]) -> Redirect = Redirect::with_bytes;
}

fn redirect_new(packet: impl Into<Bytes>) -> Redirect {
    Redirect::new(packet)
}

fn redirect_with<T: Codec>(this: Redirect, metadatum: Metadatum<T>, value: T) -> Redirect {
    Redirect::with::<T>(this, metadatum, value)
}

fn redirect_metadata(this: &Redirect) -> impl Iterator<Item = (u32, &[u8])> {
    Redirect::metadata(this)
}

fn redirect_get<T: Codec>(this: &Redirect, metadatum: Metadatum<T>) -> Option<T> {
    Redirect::get::<T>(this, metadatum)
}

fn redirects() {
    implements!(Redirects; Clone, Debug, Default, Send, Sync);
    let _: fn(&Redirects) -> bool = Redirects::is_full;
}

fn redirects_push(
    this: &mut Redirects,
    packet: &[u8],
    describe: impl FnOnce(&mut MetadataWriter<'_>) -> Option<()>,
) -> bool {
    Redirects::push(this, packet, describe)
}

fn trace() {
    implements!(Trace; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(Trace; port: u32, frame: Bytes);
    let _: MessageType = Trace::KIND;
    let _: fn(&Trace) -> Body = Trace::question;
    let _: fn(&Message) -> Option<Trace> = Trace::asked_by;
    let _: fn(Vec<TraceStep>) -> Result<Body> = Trace::answer;
    let _: fn(&Message) -> Result<Vec<TraceStep>> = Trace::steps;
}

fn trace_step() {
    implements!(TraceStep; Clone, Codec, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(TraceStep; lfb: Text, action: Text);
}

fn free_items() {
    same_type!(forces_proto::wire::Ids, SmallVec<[u32; 4]>);
    let _: usize = forces_proto::wire::HEADER_SIZE;
    let _: usize = forces_proto::wire::MAX_MESSAGE;
    let _: usize = forces_proto::wire::MAX_NESTING;
    let _: usize = forces_proto::wire::MAX_PATH_IDS;
}

//! Events, properties, vendors' messages and the FE's description of itself.

use std::collections::BTreeSet;

use fe_control::CeAddress;
use forces_ce::Batch;
use forces_proto::ce::{Failure, Request};
use forces_proto::lfb::*;
use forces_proto::model::{Library, Value};
use forces_proto::wire::{Ack, Body, Data, LfbSelect, MessageType, OpKind, PathData};
use forces_proto::{Code, Lfb};
use forces_testbed::{CE_ID, Rig, RunningFe, Testbed};
use forces_tml::Dialer;

use crate::raw::hex;
use crate::{PATIENCE, open_rig, small};

#[test]
#[ignore = "needs root"]
fn a_subscriber_hears_of_a_link_going_down_and_up() {
    let rig = open_rig(small());
    let event = EtherPHYCop::PHYPortStatusChanged.of(2);
    let next = || event.report(&rig.fe.receive_notice(PATIENCE).unwrap().unwrap());
    while rig.fe.get(EtherPHYCop::OperStatus.of(2)).unwrap() != PortStatus::Up {
        std::thread::yield_now();
    }
    rig.fe.apply(Batch::new().subscribe(&event, true)).unwrap();
    rig.testbed.host(1).ip("link set h1 down").unwrap();
    rig.testbed.host(2).ip("link set h2 down").unwrap();
    assert_eq!(next(), Some(PortStatus::Down));
    rig.testbed.host(2).ip("link set h2 up").unwrap();
    assert_eq!(next(), Some(PortStatus::Up));
    rig.fe.apply(Batch::new().set(EtherPHYCop::AdminStatus.of(2), &PortStatus::Disabled)).unwrap();
    assert_eq!(next(), Some(PortStatus::Disabled));
}

#[test]
#[ignore = "needs root"]
fn properties_tell_what_can_be_written_and_where_an_alias_leads() {
    let rig = open_rig(small());
    for (class, id, expected) in [
        (3, 2, "03"),
        (3, 4, "01"),
        (5, 3, "03 00000002 000086dd 00000000"),
        (5, 2, "03 00000002 00000002 00000000"),
        (7, 1, "03 00000004 00000001 0112 0008 00000001"),
    ] {
        let selects = vec![LfbSelect::new(
            Lfb { class, instance: 1 },
            OpKind::GET_PROP,
            vec![PathData::new(&[id], Data::None)],
        )];
        let response = rig
            .fe
            .exchange(
                Request::new(MessageType::QUERY, Body { selects, ..Body::default() }).unwrap(),
            )
            .unwrap();
        assert_eq!(
            response[0].body.selects[0].operations[0].paths[0].data,
            Data::Full(hex(expected).into()),
            "{class}/{id}"
        );
    }
}

#[test]
#[ignore = "needs root"]
fn the_topology_joins_ports_that_exist_and_the_defaults_are_the_declared_ones() {
    let (rig, library) =
        (Rig::new(Testbed::silent(&[0, 1]).unwrap(), small()).unwrap(), Library::builtin());
    let selectors = rig.fe.get(FEObject::LFBSelectors).unwrap();
    let name = |lfb: LfbSelector| {
        assert!(selectors.values().any(|known| *known == lfb));
        format!("{}.{}", library.classes()[&lfb.class].name, lfb.instance)
    };
    let link = |link: &LfbLink| {
        assert!(
            library.classes()[&link.from.class]
                .outputs
                .iter()
                .any(|port| port.name == link.output.0 && (port.group || link.output_index == 0))
        );
        format!("{} {} {} > {}", name(link.from), link.output.0, link.output_index, name(link.to))
    };
    let links: BTreeSet<_> =
        rig.fe.get(FEObject::LFBTopology).unwrap().values().map(link).collect();
    assert_eq!(
        links.len(),
        2 * 5 + 2 * 11 + 8 + 10 + 12,
        "by port, by family, shared, exceptions, and queues"
    );
    for expected in [
        "EtherClassifier.1 ClassifyOut 1 > IPv6Validator.1",
        "IPv4Validator.1 ExceptionOut 0 > Ext-RPF.1",
        "RedirectIn.1 PktsOut 4 > EtherMACOut.2",
        "EtherEncap.1 ExceptionOut 0 > Ext-RedirectControl.1",
    ] {
        assert!(links.contains(expected), "{links:#?}");
    }
    let supported = rig.fe.get(FEObject::SupportedLFBs).unwrap();
    let lpm = supported.values().find(|class| class.name.0 == "IPv4UcastLPM").unwrap();
    assert!(
        lpm.after.values().map(|limit| limit.class).eq([ExtMeter::ID])
            && lpm.before.values().map(|limit| limit.class).eq([
                12,
                ExtEcmp::ID,
                ExtRedirectControl::ID
            ])
    );

    for class in library.classes().values().filter(|class| class.id != FEPO::ID) {
        for component in
            class.components.iter().filter(|component| component.field.name != "CarrierStatus")
        {
            let address =
                library.resolve(&format!("{}/{}", class.name, component.field.name)).unwrap();
            component.default.iter().for_each(|default| {
                assert_eq!(
                    rig.fe.get_value(&address).unwrap(),
                    *default,
                    "{}",
                    component.field.name
                )
            });
        }
    }
    let address =
        library.resolve("BasicMetadataDispatch/MetadataDispatchTable/2/OutputIndex").unwrap();
    rig.fe.apply(Batch::new().set_value(&address, &Value::Integer(1))).unwrap();
    assert_eq!(
        rig.fe.get_row(BasicMetadataDispatch::MetadataDispatchTable, 2).unwrap(),
        Dispatch { value: 2, output: 1 }
    );
}

#[test]
#[ignore = "needs root"]
fn a_vendors_message_is_refused_unless_the_application_takes_it() {
    let body = Body { other: vec![(0x8001, "ping".into())], ..Body::default() };
    let mut request = Request::new(MessageType(0x80), body.clone()).unwrap();
    request.header.ack = Ack::Always;

    let Rig { fe, running, mut ce, testbed } = open_rig(small());
    let refusal = Failure::find(&fe.exchange(request.clone()).unwrap()[0].body.selects);
    assert_eq!(refusal.unwrap().error.code, Code::INVALID_MESSAGE_TYPE);
    let selects =
        vec![LfbSelect::new(Lfb::FEPO, OpKind::GET, vec![PathData::new(&[1], Data::None)])];
    let query = Request::new(MessageType::QUERY, Body { selects, ..body.clone() }).unwrap();
    assert_eq!(
        Failure::find(&fe.exchange(query).unwrap()[0].body.selects),
        None,
        "an unknown TLV is ignored"
    );
    drop((running, fe));

    let address = CeAddress { id: CE_ID, dialer: Dialer::tcp([127, 0, 0, 1].into()) };
    let echo = |fe: &mut fe_control::Fe| {
        fe.on_vendor_message(|message| Some((MessageType(0x81), message.body.clone())))
    };
    let _running = RunningFe::start_with(&testbed, small(), address, echo).unwrap();
    let fe = ce.accept(Some, PATIENCE).unwrap();
    let answer = fe.exchange(request.clone()).unwrap().remove(0);
    assert_eq!((answer.header.kind, &answer.body), (MessageType(0x81), &body));
    fe.notify(request).unwrap();
    assert_eq!(fe.receive_notice(PATIENCE).unwrap().unwrap().body, body);
}

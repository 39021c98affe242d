//! What a new FE says about itself.

use forces_proto::Lfb;
use forces_proto::ce::{Failure, Request};
use forces_proto::lfb::{self, *};
use forces_proto::model::{Table, Value};
use forces_proto::wire::{Body, Data, LfbSelect, MessageType, OpKind, PathData};
use forces_testbed::{End, Rig, Testbed};

use crate::small;

#[test]
#[ignore = "needs root"]
fn the_defaults_are_the_rfcs_and_the_interfaces() {
    let testbed = Testbed::silent(&[0, 1]).unwrap();
    testbed.router.ip("link set p2 mtu 1400").unwrap();
    testbed.host(2).ip("link set h2 mtu 1400").unwrap();
    let rig = Rig::new(testbed, small()).unwrap();
    let fe = &rig.fe;
    assert_eq!(fe.get(EtherPHYCop::PHYPortID.of(2)).unwrap(), 2);
    for status in [
        EtherPHYCop::AdminStatus,
        EtherPHYCop::OperStatus,
        EtherMACIn::AdminStatus,
        EtherMACOut::AdminStatus,
    ] {
        assert_eq!(fe.get(status.of(2)).unwrap(), PortStatus::Down);
    }
    assert_eq!(
        fe.get(EtherMACIn::LocalMACAddresses.of(2)).unwrap(),
        Table::unit(0, End::router(2).mac())
    );
    assert_eq!([1, 2].map(|port| fe.get(EtherMACOut::MTU.of(port)).unwrap()), [1500, 1400]);
    assert_eq!(fe.get(EtherPHYCop::OperDuplexMode).unwrap(), Duplex::FullDuplex);
    assert_eq!(fe.get(BasicMetadataDispatch::MetadataID).unwrap(), 0x8000_0001);
    let dispatch: Table<_> = (1..=2_u32).map(|n| (n, Dispatch { value: n, output: n })).collect();
    assert_eq!(fe.get(BasicMetadataDispatch::MetadataDispatchTable).unwrap(), dispatch);
    assert_eq!(
        [FEPO::CEHDI, FEPO::FEHI, FEPO::CEFTI].map(|timer| fe.get(timer).unwrap()),
        [30_000, 500, 300_000]
    );
}

#[test]
#[ignore = "needs root"]
fn every_component_can_be_read_and_every_lfb_written_back() {
    let rig = Rig::routing(Testbed::silent(&[0, 1]).unwrap()).unwrap();
    let ask = |message, lfb, kind, path| {
        let body = Body { selects: vec![LfbSelect::new(lfb, kind, vec![path])], ..Body::default() };
        let mut selects =
            rig.fe.exchange(Request::new(message, body).unwrap()).unwrap().remove(0).body.selects;
        assert_eq!(Failure::find(&selects), None);
        selects.remove(0).operations.remove(0).paths.remove(0)
    };
    let (selectors, classes) = (rig.fe.get(FEObject::LFBSelectors).unwrap(), lfb::classes());
    assert_eq!(selectors.len(), classes.len() + 3);
    for &LfbSelector { class, instance } in selectors.values() {
        let lfb = Lfb { class, instance };
        for component in &classes.iter().find(|known| known.id == class).unwrap().components {
            let answer = ask(
                MessageType::QUERY,
                lfb,
                OpKind::GET,
                PathData::new(&[component.field.id], Data::None),
            );
            Value::from_data(&component.field.ty, &answer.data).unwrap();
        }
        let whole = ask(MessageType::QUERY, lfb, OpKind::GET, PathData::new(&[], Data::None));
        // FEPO's read-only message counts have moved on by now.
        if lfb != Lfb::FEPO {
            ask(MessageType::CONFIG, lfb, OpKind::SET, whole);
        }
    }
}

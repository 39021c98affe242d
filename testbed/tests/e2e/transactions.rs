//! Two-phase commit, as packets see it.

use forces_ce::Batch;
use forces_proto::Code;
use forces_proto::lfb::*;

use crate::probe::Probe;
use crate::{Rows, ip, net, open_rig, small};

#[test]
#[ignore = "needs root"]
fn packets_and_queries_see_a_transaction_from_commit_until_rollback() {
    let rig = open_rig(small());
    let probe = Probe::new(&rig.testbed);
    let seen = || {
        (
            probe.mark(ip("198.18.2.2")),
            rig.fe.get_row(IPv4UcastLPM::IPv4PrefixTable, 0).unwrap().hop_selector,
        )
    };
    rig.fe.commit(Batch::new().path(5).route(0, net("198.18.0.0/15"), 5)).unwrap();
    let changes = Batch::new().path(6).route(0, net("198.18.2.2/32"), 6).build().unwrap();

    let prepared = rig.fe.transaction().prepare(&changes).unwrap();
    assert_eq!(seen(), (Some(5), 5));
    assert_eq!(rig.fe.apply(Batch::new().path(9)).unwrap_err().code(), Some(Code::BUSY));
    let committed = prepared.commit().unwrap();
    assert_eq!(seen(), (Some(6), 6));
    assert_eq!(probe.mark(ip("198.18.2.3")), None, "the row's old prefix is gone");
    committed.roll_back().unwrap();
    assert_eq!(seen(), (Some(5), 5));
}

#[test]
#[ignore = "needs root"]
fn an_impossible_row_is_refused_with_its_cause_and_undoes_its_message() {
    let rig = open_rig(small());
    let probe = Probe::new(&rig.testbed);
    rig.fe.commit(Batch::new().path(5).route(0, net("198.18.0.0/15"), 5)).unwrap();
    let refused = |add: &dyn Fn(&mut Batch) -> &mut Batch, expected: &str| {
        let error = rig.fe.apply(add(Batch::new().encap(5, 666))).unwrap_err().to_string();
        assert!(error.ends_with(expected), "{error}");
        assert_eq!(probe.mark(ip("198.18.2.2")), Some(5));
    };
    refused(
        &|batch| batch.route(1, net("198.18.0.0/15"), 6),
        "another row has this prefix (E_EXISTS)",
    );
    refused(
        &|batch| batch.route(1, net("2001:db8::1/64"), 6),
        "the prefix has host bits set (E_INVALID_PARAMETERS)",
    );
    refused(
        &|batch| batch.route(1, net("::/0"), 1 << 24),
        "HopSelector exceeds 16777215 (E_VALUE_OUT_OF_RANGE)",
    );
    refused(&|batch| batch.hop(6, 6, 1500, 3), "there is no output 3 (E_VALUE_OUT_OF_RANGE)");
    refused(&|batch| batch.path(1000), "indices are from 0 to 999 (E_INVALID_ARRAY_CREATION)");
    let rule = |rule, expected| {
        refused(&|batch| batch.set_row(ExtClassifier::RuleTable, 0, &rule), expected)
    };
    rule(Rule { port: 3, ..Rule::default() }, "there is no port 3 (E_VALUE_OUT_OF_RANGE)");
    rule(Rule { meter: 1, ..Rule::default() }, "which does not exist (E_INVALID_PARAMETERS)");
    rule(
        Rule {
            family: RuleFamily::IPv4,
            source: Rule::address(ip("198.18.0.1")),
            source_length: 24,
            ..Rule::default()
        },
        "a prefix has host bits set (E_INVALID_PARAMETERS)",
    );
    refused(
        &|batch| batch.set_row(ExtMeter::MeterTable, 1, &Meter::policer(1000, 0)),
        "both bursts are zero (E_VALUE_OUT_OF_RANGE)",
    );
    refused(
        &|batch| batch.set_row(ExtEcmp::GroupTable, 0, &Group::default()),
        "from 1 to 64 members (E_VALUE_OUT_OF_RANGE)",
    );
    refused(
        &|batch| {
            batch.set_row(ExtRedirectControl::LimitTable, 0, &RedirectLimit { rate: 1, burst: 0 })
        },
        "the burst is zero (E_VALUE_OUT_OF_RANGE)",
    );
    refused(
        &|batch| batch.set(EtherMACOut::MTU, &1501),
        "the interface takes 68 to 1500 (E_VALUE_OUT_OF_RANGE)",
    );
    refused(
        &|batch| batch.set(EtherMACOut::MTU.of(3), &1500),
        "no EtherMACOut.3 (E_LFB_INSTANCE_ID_NOT_FOUND)",
    );
    refused(&|batch| batch.set(EtherPHYCop::AdminLinkSpeed, &LanSpeed::G1), "(E_NOT_SUPPORTED)");
    refused(
        &|batch| batch.set(EtherMACIn::MACInStats, &MacInStats { received: 1, dropped: 0 }),
        "a counter can only be reset (E_READ_ONLY)",
    );
    refused(
        &|batch| {
            batch.set_row(
                BasicMetadataDispatch::MetadataDispatchTable,
                9,
                &Dispatch { value: 9, output: 3 },
            )
        },
        "there is no output 3 (E_VALUE_OUT_OF_RANGE)",
    );
    refused(
        &|batch| {
            batch.set_row(
                BasicMetadataDispatch::MetadataDispatchTable,
                9,
                &Dispatch { value: 1, output: 2 },
            )
        },
        "(E_EXISTS)",
    );
    refused(
        &|batch| batch.set_row(EtherClassifier::VlanInputTable, 9, &VlanInput::default()),
        "there is no port 0 (E_VALUE_OUT_OF_RANGE)",
    );
}

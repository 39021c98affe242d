//! What other implementations have done to an FE, done to ours.

use forces_proto::Id;
use forces_testbed::{CE_ID, pcap, reference};

use crate::raw::{HIGH, LOW, RawCe, STAND_ALONE, hex, message};

#[test]
#[ignore = "needs root, reference captures"]
fn the_captured_ce_gets_the_captured_fes_answers() {
    let path = reference("captures/forces3.pcap").expect("the reference captures are absent");
    let mut ce = RawCe::unassociated(Id(0x4000_0003), false);
    ce.accept();
    let mut answers = 0;
    for captured in pcap::messages(&std::fs::read(path).unwrap()).unwrap() {
        let channel =
            |port: u16| port.checked_sub(6704).map(usize::from).filter(|channel| *channel < 3);
        if let Some(channel) = channel(captured.origin.source.port()) {
            ce.send(channel, &captured.frame);
        } else {
            // All but the flags, where that FE's priorities and unused bits differ.
            let ours = ce.receive(channel(captured.origin.destination.port()).unwrap());
            assert_eq!((&ours[..20], &ours[24..]), (&captured.frame[..20], &captured.frame[24..]));
            answers += 1;
        }
    }
    assert_eq!(answers, 15);
    // The capture ends in a Teardown, after which the FE comes back.
    ce.accept();
}

struct Tests(RawCe);

impl Tests {
    /// One operation on one path, in and out.
    fn run(
        &mut self,
        (kind, operation): (u8, u16),
        class: u32,
        ids: &[u32],
        data: &str,
    ) -> Vec<u8> {
        let path = |data: &str| {
            format!(
                "0110 {:04x} 0000 {:04x} {} {data}",
                8 + 4 * ids.len() + hex(data).len(),
                ids.len(),
                ids.iter().map(|id| format!("{id:08x}")).collect::<String>()
            )
        };
        let select = |operation: u16, path: String| {
            format!(
                "1000 {:04x} {class:08x} 00000001 {operation:04x} {:04x} {path}",
                16 + hex(&path).len(),
                4 + hex(&path).len()
            )
        };
        let response = self.0.ask(&message(kind, STAND_ALONE, &select(operation, path(data))));
        let answer = response[48 + 4 * ids.len()..].to_vec();
        let digits: String = answer.iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(
            response[24..],
            hex(&select(if operation == 5 { 6 } else { operation + 2 }, path(&digits)))
        );
        answer
    }

    fn get(&mut self, class: u32, ids: &[u32], expected: &str) {
        assert_eq!(self.run((4, 7), class, ids, ""), hex(expected), "GET {class} {ids:?}");
    }

    fn set(&mut self, class: u32, ids: &[u32], data: &str) {
        assert_eq!(
            self.run((3, 1), class, ids, data),
            hex("0114 0008 00000000"),
            "SET {class} {ids:?}"
        );
        self.get(class, ids, data);
    }

    fn delete(&mut self, class: u32, ids: &[u32]) {
        assert_eq!(
            self.run((3, 5), class, ids, ""),
            hex("0114 0008 00000000"),
            "DEL {class} {ids:?}"
        );
        self.get(class, ids, "0114 0008 09000000");
    }
}

/// RFC 6984 figure 8, by its numbers. It was run against a draft of RFC 6956; where the RFC moved
/// a component, the operation goes to its new place.
#[test]
#[ignore = "needs root"]
fn the_lfb_operations_of_the_interoperability_report() {
    let mut fe = Tests(RawCe::new());
    let (down, no, zeros) = (
        "0112 0005 02 000000",
        "0112 0005 00 000000",
        "0112 0014 0000000000000000 0000000000000000",
    );
    // 1: the first link is EtherPHYCop.1's "EtherPHYOut" to EtherMACIn.1's "EtherPktsIn".
    let link = "00000003 00000001  0112 000f 45746865725048594f7574 00  00000000  00000004 00000001  0112 000f 4574686572506b7473496e 00  00000000";
    assert!(fe.run((4, 7), 1, &[1], "")[4..].starts_with(&hex(&format!("00000000 {link}"))));
    // 2.
    let own_classes =
        forces_proto::lfb::classes().into_iter().map(|class| class.id).filter(|id| *id > 17);
    let instances = (1..=17).chain(own_classes).flat_map(|class| {
        (1..=if [3, 4, 7].contains(&class) { 2 } else { 1 }).map(move |instance| (class, instance))
    });
    let rows: String = instances
        .enumerate()
        .map(|(row, (class, instance))| format!("{row:08x} {class:08x} {instance:08x}"))
        .collect();
    fe.get(1, &[2], &format!("0112 {:04x} {rows}", 4 + hex(&rows).len()));
    // 3 to 10. The kernel reports a new link's carrier a moment late.
    assert!((0..200).any(|_| fe.run((4, 7), 3, &[8], "")[4] == 1 || {
        std::thread::sleep(std::time::Duration::from_millis(50));
        false
    }));
    for (id, value) in (1..).zip([
        "0112 0008 00000001",
        down,
        down,
        "0112 0008 0000000a",
        "0112 0008 00000004",
        "0112 0008 00000001",
        "0112 0008 00000003",
        "0112 0005 01 000000",
    ]) {
        fe.get(3, &[id], value);
    }
    // 11 to 17.
    for (id, value) in
        (1..).zip([down, "0112 000e 00000000 020000000101 0000", no, no, no, no, zeros])
    {
        fe.get(4, &[id], value);
    }
    // 18 to 22.
    for (id, value) in (1..).zip([down, "0112 0008 000005dc", no, no, zeros]) {
        fe.get(7, &[id], value);
    }
    // 23 to 25, 35 and 36: the draft's ARP and VlanOutputTable rows are now EncapTable's.
    fe.get(6, &[1], "0112 0004");
    fe.set(6, &[1, 1], "0112 0018 020000000202 020000000201 0064 0000 00000002");
    fe.delete(6, &[1, 1]);
    // 26, and 27: the MTU is now EtherMACOut's.
    fe.set(4, &[2], "0112 0018 00000000 020000000101 00000001 0200000001ff");
    fe.set(7, &[2], "0112 0008 00000578");
    // 28 to 31.
    fe.set(12, &[1, 1], "0112 0018 00000001 000005dc c6120202 00000001 00000000");
    fe.set(10, &[1, 1], "0112 0010 c6120200 18 00 00 00 00000001");
    fe.delete(12, &[1, 1]);
    fe.delete(10, &[1, 1]);
    // 32 to 34.
    fe.set(3, &[2], "0112 0005 01 000000");
    fe.set(5, &[2, 1], "0112 0010 00000001 0064 0000 00001001");
    fe.delete(5, &[2, 1]);
}

#[test]
#[ignore = "needs root"]
fn responses_keep_the_priority_and_the_order_of_pipelined_requests() {
    let mut ce = RawCe::new();
    let request = |number: u32| {
        message(
            4,
            0xc040_0000 | (4 + number % 4) << 27,
            &format!("1000 001c 00000003 {number:08x}  0007 0010  0110 000c 0000 0001 00000001"),
        )
    };
    ce.send(HIGH, &(0..500).flat_map(request).collect::<Vec<_>>());
    for number in 0..500_u32 {
        let response = ce.receive(HIGH);
        assert_eq!(
            (u32::from(response[20] >> 3), &response[32..36]),
            (4 + number % 4, &number.to_be_bytes()[..])
        );
    }
}

#[test]
#[ignore = "needs root"]
fn a_strict_fe_drops_what_deployed_peers_send() {
    let mut ce = RawCe::unassociated(CE_ID, true);
    ce.associate();
    ce.send(HIGH, &message(0x80, STAND_ALONE, ""));
    assert_eq!(
        ce.ask(&message(
            4,
            STAND_ALONE,
            "1000 001c 00000003 00000001  0007 0010  0110 000c 0000 0001 00000001"
        ))[1],
        0x14
    );
    ce.send(LOW, &[message(0x0f, 0xc000_0000, ""), message(0x0f, 0xd000_0000, "")].concat());
    assert_eq!(ce.receive(LOW)[20], 0x10, "the answer to the second");
}

#[test]
#[ignore = "needs root"]
fn a_ce_that_stops_reading_stalls_only_itself() {
    let mut ce = RawCe::new();
    // Each asks for 3,000 copies of the topology, some 8 MB.
    let query = message(
        4,
        STAND_ALONE,
        &format!(
            "1000 {:04x} 00000001 00000001  0007 {:04x} {}",
            16 + 36_000,
            4 + 36_000,
            "0110 000c 0000 0001 00000001".repeat(3000)
        ),
    );
    ce.channels[HIGH].set_write_timeout(Some(std::time::Duration::from_secs(2))).unwrap();
    let accepted = (0..10_000)
        .take_while(|_| std::io::Write::write_all(&mut ce.channels[HIGH], &query).is_ok())
        .count();
    assert!(accepted < 1000, "the FE stops reading, so responses do not pile up");
    ce.send(LOW, &message(0x0f, 0xc800_0000, ""));
    assert_eq!(ce.receive(LOW)[1], 0x0f);
    assert!(ce.testbed.router.xdp_program("p1").unwrap().is_some());
    assert_eq!(ce.receive(HIGH)[1], 0x14);
}

#[test]
#[ignore = "needs root"]
fn the_core_lfbs_cannot_be_removed() {
    let mut fe = Tests(RawCe::new());
    for (class, ids) in [(1, &[][..]), (2, &[]), (1, &[2, 0]), (1, &[2, 1])] {
        assert_eq!(fe.run((3, 5), class, ids, ""), hex("0114 0008 15000000"));
    }
}

#[test]
#[ignore = "needs root"]
fn results_are_extended_on_request() {
    let mut fe = Tests(RawCe::new());
    fe.get(2, &[32], "0112 000e 00000000 01 00000001 02 0000");
    fe.set(2, &[16], "0112 0005 02 000000");
    fe.get(6, &[1, 1], "0118 0013 00000009 6e6f207375636820726f77 00");
    assert_eq!(fe.run((3, 1), 2, &[16], "0112 0005 01 000000"), hex("0118 0008 00000000"));
    fe.get(6, &[1, 1], "0114 0008 09000000");
}

use forces_capture::Captured;
use forces_proto::wire::Message;
use forces_testbed::reference;

#[test]
#[ignore = "needs reference captures"]
fn every_captured_message_decodes_and_encodes_to_the_same_bytes() {
    // The counts are tcpdump's.
    for (name, count) in [("forces1", 10), ("forces2", 17), ("forces3", 31)] {
        let path =
            reference(&format!("captures/{name}.pcap")).expect("the reference captures are absent");
        let frames = forces_testbed::pcap::messages(&std::fs::read(path).unwrap()).unwrap();
        assert_eq!(frames.len(), count);
        for Captured { frame, .. } in frames {
            let mut expected = frame.to_vec();
            // These peers set TP without AT, where it means nothing.
            expected[21] &= !0x18;
            assert_eq!(Message::decode(&frame).unwrap().encode().unwrap(), expected, "{name}");
        }
    }
}

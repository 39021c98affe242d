use super::*;

#[test]
fn a_choice_lists_what_is_known() {
    let choices = [("a", 1), ("b", 2), ("a", 3)];
    assert_eq!(choice("a", &choices), Ok(1));
    assert_eq!(choice("c", &choices[..2]).unwrap_err(), "\"c\" is unknown; use one of: a, b");
    assert_eq!(choice("c", &choices[..0]).unwrap_err(), "\"c\" is unknown; none is defined");
}

#[test]
fn only_a_near_name_is_suggested() {
    let names = ["id", "Address", "addresses"];
    assert_eq!(suggestion("ADRESS", names.into_iter()).unwrap(), "; did you mean Address?");
    assert_eq!(suggestion("di", names.into_iter()).unwrap(), "; did you mean id?");
    assert_eq!(suggestion("xy", names.into_iter()), None);
    assert_eq!(suggestion(&"€".repeat(100), names.into_iter()), None);
}

#[test]
fn a_time_has_a_unit_and_fits_in_fepo() {
    assert_eq!(time("10ms"), Ok(Duration::from_millis(10)));
    assert_eq!(time("1m 30s"), Ok(Duration::from_secs(90)));
    assert_eq!(time("49days"), Ok(Duration::from_secs(49 * 86_400)));
    for text in ["", "60", "9ms", "50days", "-1s"] {
        assert!(time(text).is_err(), "{text}");
    }
}

#[test]
fn an_id_is_decimal_or_hexadecimal() {
    assert_eq!(id("10"), Ok(Id(10)));
    assert_eq!(id("0X4000000a"), Ok(Id(0x4000_000a)));
    for text in ["", "0x", "a", "0x100000000"] {
        assert!(id(text).is_err(), "{text}");
    }
}

#[test]
fn a_protocol_is_a_name_or_a_number() {
    assert_eq!(protocol("sctp").map(Bounded::get), Ok(132));
    assert_eq!(protocol("255").map(Bounded::get), Ok(255));
    assert!(protocol("256").unwrap_err().ends_with("udplite, or a number up to 255"));
}

#[test]
fn ports_are_one_or_a_range() {
    assert_eq!(ports("443"), Ok(PortRange { first: 443, last: 443 }));
    assert_eq!(ports("80 - 90"), Ok(PortRange { first: 80, last: 90 }));
    for text in ["", "80-", "65536", "1-2-3"] {
        assert!(ports(text).is_err(), "{text}");
    }
}

#[test]
fn dscps_have_their_usual_names() {
    for (text, number) in [("ef", 46), ("cs6", 48), ("af11", 10), ("af43", 38), ("7", 7)] {
        assert_eq!(dscp::<63>(text).map(Bounded::get), Ok(number));
    }
    for text in ["64", "cs8", "af14", "af51"] {
        assert!(dscp::<64>(text).is_err(), "{text}");
    }
}

#[test]
fn tcp_flags_are_set_or_clear() {
    assert_eq!(tcp_flags("syn, !ack"), Ok(TcpFlags { set: 0x02, mask: 0x12 }));
    assert_eq!(tcp_flags("syn !syn").unwrap_err(), "syn is given twice; remove one");
    assert_eq!(tcp_flags(" , ").unwrap_err(), "name some flags, like \"syn !ack\"");
}

#[test]
fn a_colour_is_passed_dropped_or_remarked() {
    assert_eq!(colour_action("drop"), Ok(MeterAction::Drop.into()));

    let remark = colour_action("af12").unwrap();
    assert_eq!(remark.action, MeterAction::Remark);
    assert_eq!(remark.dscp.get(), 12);

    assert!(colour_action("allow").unwrap_err().ends_with("; or write pass or drop"));
}

#[test]
fn a_rate_is_written_in_bits_and_kept_in_bytes() {
    let rates =
        [("100 mbit/s", 12_500_000), ("1.5gbps", 187_500_000), ("64 kbit", 8000), ("8bit/s", 1)];
    for (text, bytes) in rates {
        assert_eq!(rate(text), Ok(bytes));
    }
    for text in ["", "100", "-1 mbit", "1,5 mbit", "1e3 bit", "100 mb/s", "é"] {
        assert!(rate(text).is_err(), "{text}");
    }
}

#[test]
fn a_size_is_below_4_gib() {
    for (text, size) in [("1500", 1500), ("64 kib", 65_536), ("1.5mb", 1_500_000)] {
        assert_eq!(bytes(text), Ok(size));
    }
    assert!(bytes("4 gib").is_err());
}

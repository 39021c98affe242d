use super::*;

const FAN: Lfb = Lfb { class: 70001, instance: 1 };

fn example() -> Library {
    let mut library = Library::default();
    library.load(&[("example", include_str!("../../../../examples/library.xml"))]).unwrap();
    library
}

#[test]
fn names_and_numbers_resolve_alike() {
    let library = example();
    let address = library.resolve("Ext-Fan.2/Probes/3/Gain").unwrap();

    assert_eq!(address.lfb, Lfb { instance: 2, ..FAN });
    assert_eq!(address.ids, [2, 3, 2]);
    assert_eq!(address.ty.kind, Kind::Float(4));
    assert_eq!(library.resolve("70001.2 / 2 / 3 / 2"), Ok(address));
    assert_eq!(library.resolve("Ext-Fan").unwrap().lfb, FAN);
}

#[test]
fn an_unknown_part_is_named_with_what_would_do() {
    let library = example();
    for (path, message) in [
        ("Ext-Fan.x", r#"there is no "Ext-Fan.x"; use one of: Ext-Fan"#),
        ("Ext-Fan/9", r#"there is no "9"; use one of: Celsius, Probes, Password"#),
        ("Ext-Fan/Probes/Gain", r#""Gain" is not a row index"#),
        ("Ext-Fan/Celsius/1", r#"there is no "1"; the path ends before it"#),
    ] {
        assert_eq!(library.resolve(path).unwrap_err().to_string(), message);
    }
}

#[test]
fn what_the_library_lacks_is_described_by_number() {
    let library = example();
    let unknown_class = Lfb { class: 9, instance: 4 };

    assert_eq!(library.describe(unknown_class, &[1, 2]), ("9.4/1/2".into(), None));
    assert_eq!(library.describe(FAN, &[9, 1]), ("Ext-Fan.1/9/1".into(), None));
    assert_eq!(library.describe(FAN, &[2, 0, 9, 1]), ("Ext-Fan.1/Probes/0/9/1".into(), None));
}

#[test]
fn an_event_has_the_type_of_its_report() {
    let library = example();
    let celsius = library.resolve("Ext-Fan/Celsius").unwrap().ty;
    assert_eq!(library.describe(FAN, &[20, 1, 5]), ("Ext-Fan.1/Hot/5".into(), Some(celsius)));
}

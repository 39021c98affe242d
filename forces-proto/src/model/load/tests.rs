use crate::model::{Access, Kind, Library};

const BASE: &str = "<LFBLibrary provides='Base'><dataTypeDefs><dataTypeDef>
    <name>Level</name>
    <atomic>
        <baseType>uchar</baseType>
        <rangeRestriction><allowedRange min='0' max='9'/></rangeRestriction>
        <specialValues><specialValue value='0'><name>Off</name></specialValue></specialValues>
    </atomic>
</dataTypeDef></dataTypeDefs></LFBLibrary>";

/// A class that is defined ahead of its parent, in a document that needs [`BASE`].
const CLASSES: &str = "<LFBLibrary><load library='Base'/><LFBClassDefs>
<LFBClassDef LFBClassID='2'>
    <name>Child</name><version>2.0</version><derivedFrom>Parent</derivedFrom>
    <components><component componentID='2' access='read-only read-reset'>
        <name>Narrow</name>
        <atomic>
            <baseType>Level</baseType>
            <rangeRestriction><allowedRange min='0' max='3'/></rangeRestriction>
            <specialValues><specialValue value='3'><name>Full</name></specialValue></specialValues>
        </atomic>
    </component></components>
</LFBClassDef>
<LFBClassDef LFBClassID='1'>
    <name>Parent</name><version>1.0</version>
    <components>
        <component componentID='1'><name>Wide</name><typeRef>Level</typeRef></component>
    </components>
</LFBClassDef>
</LFBClassDefs></LFBLibrary>";

fn load(classes: &str) -> Result<Library, String> {
    let mut library = Library::default();
    library.load(&[("classes", classes), ("base", BASE)]).map_err(|error| error.to_string())?;
    Ok(library)
}

#[test]
fn a_class_inherits_from_a_parent_that_is_defined_later() {
    let library = load(CLASSES).unwrap();
    let child = &library.classes()[&2];

    assert_eq!(child.version, "2.0");
    assert_eq!(child.components[0], library.classes()[&1].components[0]);
    assert_eq!(child.components[0].access, Access::ReadWrite);
    assert_eq!(child.components[1].access, Access::ReadReset);
}

#[test]
fn an_atomic_type_replaces_ranges_and_adds_names() {
    let narrow = load(CLASSES).unwrap().resolve("Child/Narrow").unwrap();
    let ranges = vec![0..=3];
    let names = vec![(0, "Off".into()), (3, "Full".into())];
    assert_eq!(narrow.ty.kind, Kind::Integer { bytes: 1, signed: false, ranges, names });
}

#[test]
fn a_fault_is_reported_with_its_document_and_line() {
    for (right, wrong, message) in [
        ("From>Parent", "From>Nobody", r#"classes:2: there is no class "Nobody" to derive from"#),
        ("<version>1.0</version>", "", "classes:13: <LFBClassDef> lacks <version>"),
        (" LFBClassID='1'", "", "classes:13: <LFBClassDef> lacks LFBClassID"),
        ("ClassID='1'", "ClassID='-1'", r#"classes:13: "-1" is not a number that fits here"#),
        ("componentID='2'", "componentID='1'", "classes:4: component 1 is defined twice"),
        ("read-only read-reset", "all", r#"classes:4: there is no access mode "all""#),
        ("<typeRef>Level</typeRef>", "", "classes:16: <component> has no type"),
    ] {
        assert_eq!(load(&CLASSES.replace(right, wrong)).unwrap_err(), message);
    }
}

use crate::model::{Field, Kind, Library, Type};

#[test]
fn a_type_that_only_another_type_uses_is_defined_and_text_is_escaped() {
    let inner = Type::from(Kind::Boolean).named("Inner", "0 < 1");
    let outer = Type::from(Kind::Struct(vec![Field::new(1, "Flag", "", inner)])).named("Outer", "");
    let mut library = Library::default();
    library.metadata.insert(5, Field::new(5, "Mark", "", outer));

    let expected = r#"<?xml version="1.0" encoding="UTF-8"?>
<LFBLibrary xmlns="urn:ietf:params:xml:ns:forces:lfbmodel:1.1" provides="A&amp;&quot;B&quot;">
  <frameDefs>
    <frameDef>
      <name>Arbitrary</name>
      <synopsis>Any packet.</synopsis>
    </frameDef>
  </frameDefs>
  <dataTypeDefs>
    <dataTypeDef>
      <name>Inner</name>
      <synopsis>0 &lt; 1</synopsis>
      <typeRef>boolean</typeRef>
    </dataTypeDef>
    <dataTypeDef>
      <name>Outer</name>
      <synopsis></synopsis>
      <struct>
        <component componentID="1">
          <name>Flag</name>
          <synopsis></synopsis>
          <typeRef>Inner</typeRef>
        </component>
      </struct>
    </dataTypeDef>
  </dataTypeDefs>
  <metadataDefs>
    <metadataDef>
      <name>Mark</name>
      <synopsis></synopsis>
      <metadataID>5</metadataID>
      <typeRef>Outer</typeRef>
    </metadataDef>
  </metadataDefs>
</LFBLibrary>
"#;
    assert_eq!(library.to_xml(r#"A&"B""#), expected);
}

#[test]
fn a_key_that_is_the_whole_row_loads_again() {
    let xml = "<LFBLibrary><metadataDefs><metadataDef>
        <name>Ports</name><metadataID>1</metadataID>
        <array>
            <typeRef>uint32</typeRef>
            <contentKey contentKeyID='1'><contentKeyField>*</contentKeyField></contentKey>
        </array>
    </metadataDef></metadataDefs></LFBLibrary>";
    let mut original = Library::default();
    original.load(&[("original", xml)]).unwrap();

    let mut reloaded = Library::default();
    reloaded.load(&[("export", &original.to_xml("Export"))]).unwrap();
    assert_eq!(reloaded.metadata(), original.metadata());
}

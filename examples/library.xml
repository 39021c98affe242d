<?xml version="1.0" encoding="UTF-8"?>
<!-- A vendor's LFB library: forces decode FILE with the library option, or Library::load. -->
<LFBLibrary xmlns="urn:ietf:params:xml:ns:forces:lfbmodel:1.1" provides="Example">
  <dataTypeDefs>
    <dataTypeDef>
      <name>Probe</name>
      <synopsis>A sensor with a place.</synopsis>
      <struct>
        <derivedFrom>Sensor</derivedFrom>
        <component componentID="3">
          <name>Place</name>
          <synopsis>Where it is.</synopsis>
          <optional/>
          <union>
            <component componentID="1"><name>Slot</name><synopsis>In a slot.</synopsis><typeRef>uchar</typeRef></component>
            <component componentID="2"><name>Tag</name><synopsis>Elsewhere.</synopsis><typeRef>octetstring[8]</typeRef></component>
          </union>
        </component>
      </struct>
    </dataTypeDef>
    <dataTypeDef>
      <name>Sensor</name>
      <synopsis>A thermometer.</synopsis>
      <struct>
        <component componentID="1"><name>Label</name><synopsis>Its name.</synopsis><typeRef>string[16]</typeRef></component>
        <component componentID="2"><name>Gain</name><synopsis>Its gain.</synopsis><typeRef>float32</typeRef></component>
      </struct>
    </dataTypeDef>
  </dataTypeDefs>
  <LFBClassDefs>
    <LFBClassDef LFBClassID="70001">
      <name>Ext-Fan</name>
      <synopsis>A fan and the sensors that drive it.</synopsis>
      <version>1.0</version>
      <components>
        <component componentID="1">
          <name>Celsius</name>
          <synopsis>The temperature.</synopsis>
          <atomic>
            <baseType>int16</baseType>
            <rangeRestriction><allowedRange min="-40" max="125"/></rangeRestriction>
            <specialValues><specialValue value="-40"><name>Unknown</name><synopsis>No reading.</synopsis></specialValue></specialValues>
          </atomic>
          <defaultValue>Unknown</defaultValue>
        </component>
        <component componentID="2">
          <name>Probes</name>
          <synopsis>The sensors.</synopsis>
          <array type="fixed-size" length="4">
            <typeRef>Probe</typeRef>
            <contentKey contentKeyID="1"><contentKeyField>Label</contentKeyField></contentKey>
          </array>
        </component>
        <component componentID="3" access="write-only">
          <name>Password</name>
          <synopsis>Unlocks the fan.</synopsis>
          <typeRef>string</typeRef>
        </component>
      </components>
      <events baseID="20">
        <event eventID="1">
          <name>Hot</name>
          <synopsis>The temperature is above the threshold.</synopsis>
          <eventTarget><eventField>Celsius</eventField></eventTarget>
          <eventGreaterThan/>
          <eventReports><eventReport><eventField>Celsius</eventField></eventReport></eventReports>
        </event>
        <event eventID="2">
          <name>Cold</name>
          <synopsis>It is below the threshold.</synopsis>
          <eventTarget><eventField>Celsius</eventField></eventTarget>
          <eventLessThan/>
          <eventReports><eventReport><eventField>Celsius</eventField></eventReport></eventReports>
        </event>
        <event eventID="3">
          <name>Moved</name>
          <synopsis>It has changed.</synopsis>
          <eventTarget><eventField>Celsius</eventField></eventTarget>
          <eventChanged/>
          <eventReports><eventReport><eventField>Celsius</eventField></eventReport></eventReports>
        </event>
      </events>
    </LFBClassDef>
  </LFBClassDefs>
</LFBLibrary>

//! The links between the LFBs, which are those that the XDP program follows.

use forces_proto::lfb::*;
use forces_proto::model::{Class, Table, Text};

use super::table;

/// Every link of an FE with this many ports. `classes` supplies the names of the inputs.
pub fn links(classes: &[Class], ports: u32) -> Vec<LfbLink> {
    let one = |class| LfbSelector { class, instance: 1 };
    let mut links = Vec::new();
    let mut link = |from, output: &str, output_index, to: LfbSelector| {
        let input = classes
            .iter()
            .find(|class| class.id == to.class)
            .and_then(|class| class.inputs.first());
        let input_index = if input.is_some_and(|input| input.group) { output_index } else { 0 };
        let input = Text(input.map(|input| input.name.clone()).unwrap_or_default());
        links.push(LfbLink { from, output: output.into(), output_index, to, input, input_index });
    };
    let [classifier, encap, dispatch, injector] =
        [EtherClassifier::ID, EtherEncap::ID, BasicMetadataDispatch::ID, RedirectIn::ID].map(one);
    let [reverse_path, rules, meter, ecmp, ce, scheduler] = [
        ExtRpf::ID,
        ExtClassifier::ID,
        ExtMeter::ID,
        ExtEcmp::ID,
        ExtRedirectControl::ID,
        GenericScheduler::ID,
    ]
    .map(one);
    for instance in 1..=ports {
        let [phy, mac_in, mac_out] =
            super::ports::CLASSES.map(|class| LfbSelector { class, instance });
        link(phy, "EtherPHYOut", 0, mac_in);
        link(mac_in, "NormalPathOut", 0, classifier);
        link(dispatch, "PktsOut", instance, mac_out);
        link(injector, "PktsOut", RedirectIn::to_port(instance), mac_out);
        link(mac_out, "EtherPktsOut", 0, phy);
    }
    // In every group that has an output for each family, 0 is IPv4's and 1 is IPv6's.
    for (family, name, classes) in [
        (0, "IPv4", [IPv4Validator::ID, IPv4UcastLPM::ID, IPv4NextHop::ID]),
        (1, "IPv6", [IPv6Validator::ID, IPv6UcastLPM::ID, IPv6NextHop::ID]),
    ] {
        let [validator, lpm, hop] = classes.map(one);
        link(classifier, "ClassifyOut", family, validator);
        link(injector, "PktsOut", family, validator);
        link(validator, &format!("{name}UnicastOut"), 0, reverse_path);
        link(validator, &format!("{name}MulticastOut"), 0, reverse_path);
        link(validator, "ExceptionOut", 0, reverse_path);
        link(meter, "PassOut", family, lpm);
        link(meter, "SteeredOut", family, hop);
        link(lpm, "NormalOut", 0, hop);
        link(lpm, "ECMPOut", 0, ecmp);
        link(ecmp, "SuccessOut", family, hop);
        link(hop, "SuccessOut", hop_output::FORWARD, encap);
        link(hop, "SuccessOut", hop_output::LOCAL, ce);
    }
    link(classifier, "ClassifyOut", EtherClassifier::TO_CE, ce);
    link(reverse_path, "PassOut", 0, rules);
    link(rules, "PassOut", 0, meter);
    link(rules, "SampleOut", 0, ce);
    link(meter, "RedirectOut", 0, ce);
    link(injector, "PktsOut", RedirectIn::TO_ENCAP, encap);
    link(encap, "SuccessOut", 0, dispatch);
    for class in classes
        .iter()
        .filter(|class| class.outputs.iter().any(|output| output.name == "ExceptionOut"))
        .filter(|class| ![IPv4Validator::ID, IPv6Validator::ID].contains(&class.id))
    {
        link(one(class.id), "ExceptionOut", 0, ce);
    }
    RedirectClass::ALL.into_iter().for_each(|class| link(ce, "PktsOut", class as u32, scheduler));
    link(scheduler, "PktsOut", 0, one(RedirectOut::ID));
    links
}

/// A class's row in SupportedLFBs. The topology is fixed, so what can be is what is.
pub fn supported(class: &Class, instances: u32, links: &[LfbLink]) -> SupportedLfb {
    let outgoing = || links.iter().filter(|link| link.from.class == class.id);
    let groups = class.inputs.iter().chain(&class.outputs).filter(|port| port.group).map(|group| {
        // A next hop's discarding output has no link.
        let unlinked = u32::from([IPv4NextHop::ID, IPv6NextHop::ID].contains(&class.id));
        let count = links
            .iter()
            .filter(|link| {
                [(link.from.class, &link.output.0), (link.to.class, &link.input.0)]
                    .contains(&(class.id, &group.name))
            })
            .count() as u32
            + unlinked;
        PortGroupLimit { name: group.name.as_str().into(), least: count, most: count }
    });
    SupportedLfb {
        name: class.name.as_str().into(),
        class: class.id,
        version: class.version.as_str().into(),
        instances,
        groups: table(groups),
        after: neighbours(
            links
                .iter()
                .filter(|link| link.to.class == class.id)
                .map(|link| (link.from.class, &link.input)),
        ),
        before: neighbours(outgoing().map(|link| (link.to.class, &link.output))),
        parents: Table::new(),
    }
}

fn neighbours<'a>(ends: impl Iterator<Item = (u32, &'a Text)>) -> Table<AdjacencyLimit> {
    let mut by_class = std::collections::BTreeMap::<_, std::collections::BTreeSet<_>>::new();
    ends.for_each(|(class, port)| _ = by_class.entry(class).or_default().insert(port.0.as_str()));
    table(by_class.into_iter().map(|(class, ports)| AdjacencyLimit {
        class,
        ports: table(ports.into_iter().map(Text::from)),
    }))
}

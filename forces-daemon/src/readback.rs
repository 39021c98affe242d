//! Reads an FE's whole configuration back into an image.

use forces_ce::{Answer, Fe, Result};
use forces_image::{Image, Place};
use forces_proto::Code;
use forces_proto::model::Address;

/// What an FE with this many ports has now. The image omits an optional class that the FE lacks.
pub fn read_configuration(fe: &Fe, ports: u32) -> Result<Image> {
    let mut image = Image::default();
    for (place, setting) in Place::configured(ports) {
        let Some(ty) = place.ty() else { continue };
        let address = Address::new(place.lfb(), &[place.id], ty.clone());
        let response = fe.query(address.lfb, &address.ids)?;
        match Answer::new(response) {
            Ok(answer) => image.set_full_data(place, &answer.full_data(&address)?)?,
            Err(error) if setting.is_optional() && error.code() == Some(Code::LFB_UNKNOWN) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(image)
}

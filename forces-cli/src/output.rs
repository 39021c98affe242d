//! What commands print: text for people, or the same facts as JSON for scripts.

mod format;
mod progress;
mod table;
mod text;

pub use format::Format;
pub use progress::{progress_bar, spinner};
pub use table::Table;
pub use text::{inline, lowercase_name, printable};

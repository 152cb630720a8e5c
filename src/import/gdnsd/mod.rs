//! Converts a gdnsd config folder.
//!
//! The zones lead: each DYNA or DYNC record pulls in its resource, and that its map and service types.

mod admin_state;
mod checks;
mod classes;
mod extfile;
mod geo_map;
mod groups;
mod layout;
mod maps;
mod options;
mod places;
mod plugins;
mod resource;
mod rules;
mod syntax;
mod template;
#[cfg(test)]
mod tests;
mod value;
mod zone_entry;
mod zone_file;
mod zones;

use std::path::{Path, PathBuf};

use self::classes::{Class, Classes};
use self::layout::Layout;
use self::maps::Database;
use self::options::Options;
use self::plugins::Plugins;
use self::value::{Kind, Value};
use super::draft::{Draft, quoted};
use super::notes::Notes;
use super::{Converted, NOTES_FILE, ZONE_DIR};
use crate::config::MAX_EXACT_CHOICES;
use crate::input::{Diagnostic, Source};

/// `admin_state` is the file of that name, if it is not where gdnsd would look.
pub fn convert(folder: &Path, admin_state: Option<&Path>) -> Result<Converted, Diagnostic> {
    let mut notes = Notes::default();
    let path = folder.join("config");
    // gdnsd runs without one.
    let config = match path.symlink_metadata() {
        Ok(_) => syntax::read(&path, &mut notes)?,
        Err(_) => Value { span: Source::new(path, "").span(0..0), kind: Kind::Hash(Vec::new()) },
    };
    config.note_others(&["options", "service_types", "plugins"], &mut notes);
    let options = Options::read(config.get("options"), &mut notes);
    let state_folders = options.state_folders(folder);
    let mut classes = Classes::new(Plugins::new(&config, folder, &state_folders, &mut notes));
    let zones = zones::convert(&folder.join("zones"), &options, &mut classes, &mut notes)?;
    let Classes { plugins, mut list, .. } = classes;
    plugins.note_unused(&mut notes);
    if let Some(error) = plugins.maps.error {
        return Err(error);
    }
    list.retain(|class| !class.names.is_empty());
    let layout = Layout::new(&list, &mut notes);
    let admin_state =
        admin_state.map(Path::to_owned).or_else(|| find_state_file(&state_folders, "admin_state".as_ref()));
    let forced = admin_state.map(|path| syntax::read(&path, &mut notes)).transpose()?;
    let drains = admin_state::drains(forced.as_ref(), &layout, &mut notes);

    let mut draft = Draft::default();
    draft.comment(&format!(
        "Converted from gdnsd's {}. {NOTES_FILE} lists what was not carried over.",
        folder.display()
    ));
    draft.set_text("\nzone_dir", ZONE_DIR);
    options.write(&mut draft);
    zones::write_odd_ones(&zones, &mut draft);
    write_map(&plugins.maps.database, &list, &mut draft);
    layout.write(&mut draft);
    rules::write(&layout, &mut draft);
    Ok(Converted { config: draft.into_text(), zones, drains, notes: notes.into_list() })
}

/// The first of the `folders` that has `name`.
fn find_state_file(folders: &[PathBuf], name: &Path) -> Option<PathBuf> {
    // A file that cannot be looked at is taken, so that its drains are not lost in silence.
    folders.iter().map(|folder| folder.join(name)).find(|path| path.try_exists().unwrap_or(true))
}

fn write_map(database: &Database, classes: &[Class], draft: &mut Draft) {
    let automatic = classes.iter().filter(|class| class.orders.iter().any(|order| order.is_open));
    let nearest = automatic.filter_map(|class| Some(class.resource.map.as_ref()?.nearest)).max();
    let nearest = nearest.filter(|&count| count > 1);
    if database.path.is_some() || nearest.is_some() {
        draft.table("[map]");
    }
    match database.path.as_ref().map(|path| path.to_string_lossy()) {
        Some(path) if database.codes.is_some() => draft.set_text("geo", &path),
        Some(path) => {
            draft.comment("This database could not be read. Without one, the built-in table places clients.");
            draft.comment(&format!("geo = {}", quoted(&path)));
        }
        None => {}
    }
    nearest.inspect(|&count| draft.set("exact_choices", count.min(MAX_EXACT_CHOICES)));
}

//! Reads and checks everything that a router needs, without opening a socket or writing a file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::map_inputs::MapInputs;
use super::query_log;
use crate::config::Config;
use crate::fleet::Access;
use crate::health::Probes;
use crate::input::{Diagnostic, Diagnostics};
use crate::map::Map;
use crate::state::NamedSecrets;
use crate::state::keys::SignedZones;
use crate::system::unix_time;
use crate::tls::Identity;
use crate::zone::Catalog;

/// A config and all the files that it names, free of errors.
pub struct Setup {
    pub tables: Tables,
    pub(super) path: PathBuf,
    pub(super) inputs: MapInputs,
    pub(super) probes: Probes,
    pub(super) secrets: NamedSecrets,
    pub(super) keys: SignedZones,
    /// For encrypted DNS.
    pub(super) identity: Option<Identity>,
    pub(super) http_identity: Option<Identity>,
    /// To NATS; `None` without `[fleet]`.
    pub(super) access: Option<Access>,
}

/// The part of a setup that decides answers.
#[derive(Clone)]
pub struct Tables {
    pub config: Arc<Config>,
    pub catalog: Arc<Catalog>,
    pub map: Arc<Map>,
}

impl Setup {
    /// `None` comes with at least one error. A fault in one named file does not hide those in the others.
    pub fn load(path: &Path, diagnostics: &mut Diagnostics) -> Option<Self> {
        let errors = diagnostics.errors();
        let config = Config::load(path, diagnostics)?;
        let inputs = MapInputs::survey(&config.map);
        let map = Arc::new(Map::load(&config, diagnostics));
        Self::around(config, map, inputs, path, diagnostics).filter(|_| diagnostics.errors() == errors)
    }

    /// Reads all files but the config and those of the map.
    pub(super) fn around(
        config: Config,
        map: Arc<Map>,
        inputs: MapInputs,
        path: &Path,
        diagnostics: &mut Diagnostics,
    ) -> Option<Self> {
        let errors = diagnostics.errors();
        let probes = Probes::prepare(&config, diagnostics);
        query_log::check_paths(&config, diagnostics);
        let secrets = NamedSecrets::read(&config, diagnostics);
        let identity = config.dns.encrypted.as_ref().and_then(|it| Identity::load(&it.identity, diagnostics));
        let http_identity = config.http.identity.as_ref().and_then(|files| Identity::load(files, diagnostics));
        let access = config.fleet.as_ref().map(Access::read).transpose().unwrap_or_else(|faults| {
            faults.into_iter().for_each(|fault| diagnostics.push(fault));
            None
        });
        let catalog = Arc::new(Catalog::load(&config, diagnostics));
        if catalog.zone_count() == 0 && diagnostics.errors() == errors {
            let error = Diagnostic::error("the config gives no zone to serve").in_file(path);
            diagnostics.push(error.help("add a [[zone]] with a name and a file, or a zone_dir"));
        }
        let keys = SignedZones::read(&config, &catalog, unix_time().as_secs(), diagnostics);
        let (tables, path) = (Tables { config: Arc::new(config), catalog, map }, path.to_owned());
        (diagnostics.errors() == errors).then_some(Self {
            tables,
            path,
            inputs,
            probes,
            secrets,
            keys,
            identity,
            http_identity,
            access,
        })
    }
}

impl Tables {
    /// `None` comes with at least one error.
    pub fn load(config: Config, diagnostics: &mut Diagnostics) -> Option<Self> {
        let errors = diagnostics.errors();
        let catalog = Arc::new(Catalog::load(&config, diagnostics));
        let map = Arc::new(Map::load(&config, diagnostics));
        (diagnostics.errors() == errors).then(|| Self { config: Arc::new(config), catalog, map })
    }
}

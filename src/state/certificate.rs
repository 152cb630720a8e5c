//! Notes the certificate that the HTTP listener shows, so that commands reach it while a renewed one awaits a reload.

use std::path::PathBuf;

use super::folder::StateDir;
use crate::tls::Identity;

const FILE: &str = "http.certificate";

impl StateDir {
    pub fn note_certificate(&self, identity: &Identity) {
        if let Err(error) = self.write(FILE, identity.certificate_pem().as_bytes()) {
            tracing::warn!(%error, "after the HTTP certificate is renewed, only SIGHUP can reload");
        }
    }

    /// `None` if there is none that this user may read.
    pub fn noted_certificate(&self) -> Option<PathBuf> {
        Some(self.path_of(FILE)).filter(|path| path.is_file())
    }
}
